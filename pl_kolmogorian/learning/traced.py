"""Exact derivatives in the steady frame, where torch traces the quantities to every gate.

The paper's generator is constant, and its entries are plain functions of the quantities. So
the basis and the layout are made once, and the truncation error has a proven bound.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import torch

from ..errors import warn
from ..fock.bounds import LooseBoundWarning, at_rounding, warn_if_loose
from ..fock.states import HermiteSeries
from ..frames.centred import Steady
from ..lchs.grid import Grid
from ..methods.quantum import Quantum
from ..numerics.arrays import plain
from ..numerics.caching import cached
from ..problem.problem import Problem
from .costs import Costs, PaperCosts
from .fock import TracedFock
from .model import Evaluation, Model
from .tensors import tensor
from .watch import Pace, Places, bounded, spread_out, time_marks

if TYPE_CHECKING:
    from ..circuits.algorithms.plan import Plan

# A move is far if it changes the noise, the damping or the drift's strength by this factor.
_FACTOR = 1.5
# A layer states no bound beside its value, and the error grows between checks. So it warns
# sooner than solve does: when the bound reaches this share of a start's largest value.
_SHARE = 0.25
# A curve that crosses 0 is no cause for alarm while its bound is below this share.
_HARMLESS = 0.05


class Traced(Evaluation):
    """The model keeps the observable's series, and a ``TracedFock`` or the encoding's layout."""

    frames = (Steady.name,)
    # Within one steady deviation of the origin, all starts are about as far out.
    pace = Pace(growth=1.15, calls=50, least_start=1.0)
    needs_noise = True

    @staticmethod
    def rates(problem: Problem, frame: str) -> np.ndarray:
        return problem.sde.damping

    @staticmethod
    def prepare(model: Model) -> object:
        series = HermiteSeries(model.problem.observable, model.truncation)
        series.warn_if_cut_off()
        if (runner := model.runner) is None:
            return series, TracedFock(model.problem, model.truncation)
        return series, runner.planner.encoding.layout(cast("Quantum", model.method).accuracy)

    def exact(self) -> torch.Tensor:
        _, fock = self.model.prepared
        return fock(self.quantities)

    def closure(self) -> torch.Tensor:
        (series, _), quantities = self.model.prepared, self.quantities
        return series.amplitudes(tensor(quantities.scaled_noise), quantities.observable)[0]

    @cached
    def plans(self) -> list["Plan"]:
        assert self.model.runner is not None
        _, layout = self.model.prepared
        return self.model.runner.traced_plans(layout, self.quantities)

    def places(self, value: np.ndarray | None) -> Places:
        """Starts are in units of the steady deviations, and their size is how far out they are."""
        quantities, truncation = self.quantities, self.model.truncation
        noise, lowest, space = plain(quantities.scaled_noise), truncation.lowest, quantities.space
        starts = plain(quantities.starts) * np.sqrt(2 * truncation.rates / noise)
        drift, weights, strength = np.zeros(0), list(quantities.base.later.terms.values()), 1.0
        if space is not None and (coefficients := quantities.coefficients) is not None:
            drift = plain(coefficients[1])
            strength = max(float(np.linalg.norm(drift) / (np.linalg.norm(space.start) or 1)), 0.1)
        if quantities.observable is not None:
            weights = plain(quantities.observable).tolist()
        factors = np.array([noise, plain(quantities.damping), strength])
        top = truncation.spread(1.0) + 1.5 * lowest
        cutoff = top if quantities.cutoff is None else min(float(plain(quantities.cutoff)), top)
        return Places(
            starts,
            np.linalg.norm(starts, axis=1, keepdims=True).clip(min=self.pace.least_start),
            {"drift": drift, "observable": np.array(weights)},
            np.append(np.log(factors) / math.log(_FACTOR), 2 * cutoff / lowest),
            np.unique(time_marks(plain(quantities.scaled_times) * lowest)) / 2,
        )

    def check(self, row: int) -> None:
        quantities, truncation = self.quantities, self.model.truncation
        rate = truncation.lowest * plain(quantities.damping)
        times = spread_out(plain(quantities.time).ravel(), rate)
        one = replace(quantities, initial=quantities.starts[row], time=times)
        problem = one.problem
        solution = bounded(problem, one.method(self.model.method, truncation))
        if solution.bounds is None:
            warn_if_loose(problem, solution)
            return
        sizes, bounds = np.abs(solution.values), solution.bounds
        exact = at_rounding(solution) & (bounds < 1e-10)
        allowed = np.clip(sizes, _HARMLESS * sizes.max(), _SHARE * sizes.max())
        if (loose := np.flatnonzero((bounds > allowed) & ~exact)).size:
            n = loose[bounds[loose].argmax()]
            start = np.array2string(problem.initial, precision=3, separator=", ", threshold=6)
            warn(
                f"The truncation bound is {bounds[n]:.2g}, on a value of "
                f"{solution.values[n]:.2g}, for the start {start} at t = {times[n]:g} and "
                f"noise {problem.sde.noise:.3g}. The layer's values and gradients may be far "
                "from the true ones. Raise cutoff or particles, or shrink the start.",
                LooseBoundWarning,
            )

    def grid(self) -> Grid:
        if (quantities := self.quantities).nodes is None:
            return self.costs().grid_for_all()
        spread = self.model.truncation.spread(float(plain(quantities.scaled_times).max()))
        return Grid.from_half(plain(quantities.nodes), plain(quantities.weights), spread)

    def costs(self) -> Costs:
        circuit = method if isinstance(method := self.model.method, Quantum) else Quantum
        return PaperCosts(self.quantities, self.model.truncation, circuit.tolerance, circuit.grid)
