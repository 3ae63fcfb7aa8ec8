"""A flow's velocity at a point, which has a term for every mode."""

from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING

from ..problem import checks, memory
from ..problem.errors import TooLargeError
from ..problem.observables import Linear, Observable, Powers

if TYPE_CHECKING:
    from ._flow import Flow


@dataclass(eq=False, repr=False)
class Velocity(Linear):
    """``factor`` times what ``Flow.velocity_at`` describes. Its terms are listed on demand."""

    flow: "Flow"
    point: tuple[float, ...]
    component: int
    filtered: bool
    factor: float = 1.0

    is_implicit = True

    def __post_init__(self) -> None:
        self._lengths = frozenset({self.flow.size})

    @cached_property
    def _terms(self) -> dict[Powers, float]:  # type: ignore[override]
        if not self.flow.is_listed:
            if not self.factor:
                return {}
            raise TooLargeError(
                f"The velocity has {memory.count(self.flow.size)} terms, too many to list. Lower "
                "max_wavenumber, or use it alone or times a number, with arithmetic oracles."
            )
        waves = self.flow._waves(checks.finite_array("point", self.point), self.filtered)
        weights = self.factor * waves * self.flow.directions[:, self.component]
        return {((i, 1),): b for i, b in enumerate(weights.tolist())}

    @property
    def _filter(self) -> tuple[float, float, float]:
        """``max_wavenumber``, and the ``alpha`` and ``beta`` that weight the modes."""
        flow = self.flow
        return flow.max_wavenumber, *((flow.alpha, flow.beta) if self.filtered else (0.0, 0.0))

    def __mul__(self, factor: float) -> Observable:
        if not isinstance(factor, Real):
            return NotImplemented
        return replace(self, factor=checks.finite("observable", self.factor * factor))

    __rmul__ = __mul__

    def __repr__(self) -> str:
        factor = "" if self.factor == 1 else f"{self.factor:g} * "
        return f"{factor}velocity_at({self.point}, {self.component}, filtered={self.filtered})"
