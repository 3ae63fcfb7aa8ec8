"""The layer's value from circuits on a device."""

import functools
import logging

import numpy as np
import pennylane as qp
import torch

from ..circuits.algorithms.plan import Plan
from ..fock.expansion import Expansion
from ..fock.states import HermiteSeries
from ..frames.centred import Steady
from ..lchs.grid import Nodes
from ..methods.framing import AUTO
from ..methods.quantum import Quantum
from ..methods.quantum.encodings import SLOTS, encoding_kind, require_support
from ..problem.problem import Problem
from .quantities import Quantities
from .running import Runner
from .spsa import Spsa
from .tensors import first_order, tensor

# A gradient of this many circuits is announced.
_COSTLY = 50
_log = logging.getLogger("pl_kolmogorian")


class CircuitModel:
    """``v`` from the device. The grid and the polynomial are made for the values at hand.

    Attributes:
        errors: by source, for the last value, each of shape ``(starts, times)``.
    """

    def __init__(self, problem: Problem, method: Quantum, diff_method: str, spsa: Spsa) -> None:
        self._runner = Runner(method, diff_method)
        name = SLOTS if method.encoding == AUTO else method.encoding
        require_support(name, problem, Steady.name, method.oracles, "a layer")
        expansion = Expansion(Steady(problem, needs_papers=True), method.cutoff, method.particles)
        encoding = encoding_kind(name)(expansion, method.oracles)
        self._runner.require_room(encoding.least_qubits)
        self._problem, self._spsa = problem, spsa
        self._layout = encoding.layout(method.accuracy)
        self._expansion = HermiteSeries(problem.observable, self._layout.truncation)
        self.diff_method = self._runner.diff_method
        self._announced = 0
        self.errors: dict[str, np.ndarray] = {}

    def remade(self, problem: Problem, method: Quantum) -> "CircuitModel":
        """A new model that takes its gradients in the same way."""
        return CircuitModel(problem, method, self.diff_method, self._spsa)

    def __call__(self, quantities: Quantities) -> torch.Tensor:
        """Shape ``(starts, times)``."""
        wanted = torch.is_grad_enabled() and any(quantities.needing_gradients())
        if wanted and self.diff_method in ("parameter-shift", "spsa"):
            count = self.gradient_circuits(quantities)
            if count >= _COSTLY and count > 1.2 * self._announced:
                self._announced = count
                _log.warning("Each %s gradient runs %d circuits.", self.diff_method, count)
        if wanted and self.diff_method == "spsa":
            again = functools.partial(self._value, record=False)
            value = self._spsa(self._value, again, quantities, self._layout.truncation)
        else:
            # Where no circuit depends on a quantity, its gradient is 0 rather than missing.
            unused = (0 * each.real.sum() for _, each in quantities.needing_gradients())
            value = self._value(quantities) + sum(unused)
        return first_order(value, "A layer over Fock has the higher ones.")

    def gradient_circuits(self, quantities: Quantities) -> int:
        """How many circuits a gradient takes, beyond those of the value."""
        plans = self._plans(quantities)
        if self.diff_method == "spsa":
            return 2 * self._spsa.directions * sum(len(each.tests) for each in plans)
        return self._runner.shifts(plans)

    def _plans(self, quantities: Quantities) -> list[Plan]:
        layout, noise = self._layout, quantities.scaled_noise
        if (coefficients := quantities.coefficients) is not None:
            layout = layout.with_drift(*coefficients)
        if quantities.softness is not None:
            layout = layout.softened(quantities.softness, readout=quantities.soft_readout)
        terms = None if quantities.nodes is None else Nodes(quantities.nodes, quantities.weights, 0)
        scale, variance = 1 / quantities.damping, self._problem.initial_variance
        accuracy = self._runner.accuracy
        with qp.QueuingManager.stop_recording():
            state = layout.observable_state(self._problem.observable, noise, quantities.observable)
            readouts = [layout.readout_state(x, noise, variance) for x in quantities.starts]
            products = [
                layout.product(state, readout, time, accuracy.for_bounds, (noise, scale))
                for readout in readouts
                for time in quantities.scaled_times
            ]
        return [Plan(each, accuracy, is_training=True, trained=terms) for each in products]

    def _value(self, quantities: Quantities, record: bool = True) -> torch.Tensor:
        sums, errors = self._runner.measure(self._plans(quantities))
        shape = (len(quantities.starts), -1)
        if record:
            self.errors = {source: error.reshape(shape) for source, error in errors.items()}
        mean = self._expansion.amplitudes(tensor(quantities.scaled_noise), quantities.observable)[0]
        return mean + sums.reshape(shape)
