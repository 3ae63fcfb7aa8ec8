"""The layer's value and its gradient, from ``Fock`` or from circuits, for any equation.

``Model`` is all that lasts from one call to the next. An ``Evaluation`` is one call: first the
value, and then its derivatives. Its kind is the way of differentiating.
"""

import logging
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import torch

from ..errors import ProblemError, ToleranceWarning, warn
from ..fock.basis import Truncation
from ..lchs.grid import Grid
from ..methods.fock import Fock
from ..methods.framing import AUTO
from ..methods.quantum import Quantum
from ..numerics.arrays import plain
from ..problem import checks
from ..problem.problem import Problem
from .costs import Costs
from .quantities import Quantities
from .spsa import Spsa
from .tensors import FIRST_ONLY, first_order, tensor
from .watch import Pace, Places, Watch

if TYPE_CHECKING:
    from ..circuits.algorithms.plan import Plan
    from .running import Runner

# A gradient of this many circuits is announced.
_COSTLY = 50
_DIFF_METHODS = ("auto", "adjoint", "backprop", "parameter-shift", "spsa")
_log = logging.getLogger("pl_kolmogorian")


class Evaluation(ABC):
    """``v`` at some quantities. Values and errors have shape ``(starts, times)``."""

    #: The frames that it works in. The first is the default.
    frames: ClassVar[tuple[str, ...]]
    pace: ClassVar[Pace]
    #: Whether a noise of 0 is refused.
    needs_noise: ClassVar[bool] = False
    #: Whether a grid to train is made for the other starting values, or else for the problem's.
    grid_follows_start: ClassVar[bool] = False

    def __init__(self, model: "Model", quantities: Quantities) -> None:
        self.model, self.quantities = model, quantities

    @staticmethod
    @abstractmethod
    def rates(problem: Problem, frame: str) -> np.ndarray:
        """What a particle in each mode counts towards the cutoff."""

    @staticmethod
    @abstractmethod
    def prepare(model: "Model") -> object:
        """What every evaluation can use again. It refuses a model that is too large."""

    @abstractmethod
    def exact(self) -> torch.Tensor:
        """The value as ``Fock`` gives it."""

    @abstractmethod
    def closure(self) -> torch.Tensor:
        """What the circuits add to."""

    @property
    @abstractmethod
    def plans(self) -> list["Plan"]:
        """One for each start and time."""

    def traced(self) -> list[torch.Tensor]:
        """The tensors that need a gradient, and that torch follows into the value itself."""
        return [each for _, each in self.quantities.needing_gradients()]

    def derivative_circuits(self, is_rough: bool) -> int:
        """How many circuits the other derivatives take. A rough count plans none."""
        return 0

    def warn_if_idle(self) -> bool:
        """Whether it has warned that the value takes no circuit."""
        return False

    @abstractmethod
    def places(self, value: np.ndarray | None) -> Places:
        """Where the watch takes it to be. There is no ``value`` when a layer is made."""

    @abstractmethod
    def check(self, row: int) -> None:
        """Warn if the truncation error for this start is large or unknown."""

    @abstractmethod
    def grid(self) -> Grid:
        """The one in the quantities, or else one that serves every time and start."""

    @abstractmethod
    def costs(self) -> Costs:
        """Those that are smooth in the quantities."""


class Model:
    """``v`` as a function of the quantities. Circuits are planned for the values at hand.

    Args:
        kind: the way of differentiating.
        caller: names who trains, in a refusal.

    Attributes:
        runner: None for ``Fock``.
        prepared: what ``kind`` keeps between evaluations.
        errors: a circuit's, by source, for the last value, each of shape ``(starts, times)``.
        has_warned: of a value that takes no circuit.
        costed: a method whose circuit in ``solve`` the costs describe, in place of its own.
    """

    costed: Quantum | None = None

    def __init__(
        self,
        problem: Problem,
        method: Fock | Quantum,
        kind: type[Evaluation],
        diff_method: str = "auto",
        spsa: Spsa | None = None,
        caller: str = "a layer",
    ) -> None:
        require_one_basis(method, caller)
        checks.choice(f"frame of {caller} on this problem", method.frame, (AUTO, *kind.frames))
        self.problem, self.method, self.kind = problem, method, kind
        self.frame = kind.frames[0] if method.frame == AUTO else method.frame
        self.truncation = Truncation(
            kind.rates(problem, self.frame), method.cutoff, method.particles
        )
        self.runner: Runner | None = None
        if isinstance(method, Quantum):
            from . import running  # Loads PennyLane.

            checks.choice("diff_method", diff_method, _DIFF_METHODS)
            in_frame = replace(method, frame=self.frame)
            self.runner = running.Runner(problem, in_frame, diff_method, caller)
        else:
            checks.choice("diff_method for Fock", diff_method, ["auto", "backprop"])
        self._spsa = spsa if diff_method == "spsa" else None
        self.prepared: Any = kind.prepare(self)
        self._watch, self._announced, self.has_warned = Watch(kind.pace), 0, False
        self.errors: dict[str, np.ndarray] = {}

    def at(self, quantities: Quantities) -> Evaluation:
        return self.kind(self, quantities)

    def __call__(self, quantities: Quantities, is_watched: bool = True) -> torch.Tensor:
        """Shape ``(starts, times)``."""
        here = self.at(quantities)
        value = here.exact() if self.runner is None else self._from_circuits(here)
        if is_watched:
            self.watch(here, plain(value))
        return value if self.runner is None else first_order(value, FIRST_ONLY)

    def watch(self, here: Evaluation, value: np.ndarray | None = None) -> None:
        with torch.no_grad():
            self._watch(here.places(value), here.check)

    def gradient_circuits(self, here: Evaluation, is_rough: bool = False) -> int:
        """How many circuits a gradient takes, beyond those of the value."""
        if self.runner is None:
            return 0
        count = here.derivative_circuits(is_rough)
        if not here.traced():
            return count
        if self._spsa:
            return count + 2 * self._spsa.directions * sum(len(each.tests) for each in here.plans)
        return count + self.runner.shifts(here.plans)

    def _from_circuits(self, here: Evaluation) -> torch.Tensor:
        traced = here.traced() if torch.is_grad_enabled() else []
        if torch.is_grad_enabled():
            self._announce(here)
        if traced and self._spsa:
            return self._spsa(
                lambda quantities: self._measured(self.at(quantities)),
                lambda quantities: self._measured(self.at(quantities), is_recorded=False),
                here.quantities,
                self.truncation,
            )
        # Where no circuit depends on a quantity, its gradient is 0 rather than missing.
        return self._measured(here) + sum(0 * each.real.sum() for each in traced)

    def _measured(self, here: Evaluation, is_recorded: bool = True) -> torch.Tensor:
        assert self.runner is not None
        sums, errors = self.runner.measure(here.plans)
        shape = (len(here.quantities.starts), -1)
        if is_recorded:
            self.errors = {source: error.reshape(shape) for source, error in errors.items()}
        self.has_warned = self.has_warned or here.warn_if_idle()
        return here.closure() + sums.reshape(shape)

    def _announce(self, here: Evaluation) -> None:
        count = self.gradient_circuits(here, is_rough=True)
        if count >= _COSTLY and count > 1.2 * self._announced:
            self._announced = count
            _log.warning("Each gradient runs %d circuits or more.", count)


def require_one_basis(method: Fock | Quantum, caller: str) -> None:
    checks.instance("method", method, (Fock, Quantum), "Fock(...) or Quantum(...)")
    if method.cutoff is None and method.particles is None:
        raise ProblemError(f"method: {caller} keeps one basis. Give it a cutoff or particles.")


def count_rounding(
    errors: dict[str, np.ndarray], value: torch.Tensor, dtype: torch.dtype, tolerance: float
) -> None:
    """Add what a circuit's ``value`` loses in a coarser dtype to its ``errors``."""
    if dtype == value.dtype:
        return
    lost = plain((tensor(value.to(dtype)) - value).abs())
    before = sum(error for source, error in errors.items() if source != "sampling")
    errors["rounding"] = errors["rounding"] + lost
    # A value that was outside the tolerance already has had its own warning.
    if np.any((before <= tolerance) & (before + lost > tolerance)):
        warn(
            f"The value is rounded to {dtype}, which takes it past the tolerance of "
            f"{tolerance:g}: layer.errors has its bound. Use float64 for the layer and "
            "for the tensors that it is given, or raise tolerance.",
            ToleranceWarning,
        )
