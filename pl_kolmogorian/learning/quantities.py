"""The numbers that a layer's value depends on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from ..numerics.arrays import Array, common, is_traced
from .drift import DriftSpace

NAMES = ("noise", "time", "initial", "damping", "drift", "observable", "cutoff", "grid")
#: This, before its name, makes the field of a parameter of the equation.
PARAMETER = "parameter_"
#: These fields are positive, or 0 for a time.
POSITIVE = ("noise", "time", "damping", "cutoff")


@dataclass(frozen=True)
class Quantities:
    """Each field is a tensor if it is trained or overridden, and else the problem's own number.

    Scaling the damping by ``s`` is the same as running for ``s t`` with the noise and the drift
    over ``s``. That leaves the rates, and so the basis, as they are.

    Attributes:
        soft_readout: whether ``S`` also multiplies the readout state. The value then passes
            from one hard cutoff's to the next with no bump between.
        time: any shape.
        initial: shape ``(..., N)``.
        damping: ``s``.
        drift: coefficients in ``space``, not yet projected. None is the equation's own.
        observable: the weights of its terms. None is its own.
        cutoff: the soft cutoff. None is the hard one alone.
        nodes, weights: half of a grid: the real part of their sum is taken. None leaves the
            choice to the method.
        parameters: the equation's own that move, by name. Only the moving frame has them.
        noise: ``q``. In the moving frame, None is the equation's own.
    """

    noise: Array
    time: Array
    initial: Array
    space: DriftSpace | None
    width: float
    soft_readout: bool = False
    damping: Array = 1.0
    drift: Array = None
    observable: Array = None
    cutoff: Array = None
    nodes: Array = None
    weights: Array = None
    parameters: Mapping[str, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the value: the batch of starts, then the batch of times."""
        return (*np.shape(self.initial)[:-1], *np.shape(self.time))

    @property
    def starts(self) -> Array:
        return self.initial.reshape(-1, self.initial.shape[-1])

    @property
    def scaled_times(self) -> Array:
        _, time, damping = common(self.time, self.damping)
        return time.reshape(-1) * damping

    @property
    def scaled_noise(self) -> Array:
        return self.noise / self.damping

    @property
    def coefficients(self) -> tuple[np.ndarray, Array] | None:
        """The indices and values of ``c``, unless it is the equation's own."""
        if self.drift is None or self.space is None:
            return None
        return self.space.indices, self.space.project(self.drift)

    @property
    def softness(self) -> Callable[[np.ndarray], Array] | None:
        """``S = sigmoid((k - level) / width)``, as a function of the level."""
        if self.cutoff is None:
            return None
        return lambda levels: (
            (self.cutoff - common(levels, self.cutoff)[1]) / self.width
        ).sigmoid()

    def needing_gradients(self) -> Iterator[tuple[str, Array]]:
        for each in fields(self):
            if is_traced(value := getattr(self, each.name)) and value.requires_grad:
                yield each.name, value
