"""Functions of time in a coefficient, kept as data and evaluated with NumPy."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

#: What a coefficient may call.
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "log": np.log,
}
TIME, POWER = "t", "^"
_OPERATIONS: dict[str, Callable[..., np.ndarray]] = {**FUNCTIONS, POWER: np.power}
# Times at which a coefficient is sampled, to see that it is finite and how fast it changes.
_SAMPLES = 2**13


class Signal(NamedTuple):
    """The time, or an operation on polynomials in earlier signals.

    In a term, signal ``k`` is the factor ``-1 - k``. A polynomial is ``(term, weight)`` pairs.
    """

    operation: str
    arguments: tuple[tuple[tuple[tuple[int, ...], float], ...], ...] = ()


class Clock:
    """The products of signals that an equation's terms are multiplied by. The first is 1.

    Args:
        signals: each refers only to those before it.
        products: the factors of each product, and where it was typed.
    """

    def __init__(
        self, signals: Sequence[Signal] = (), products: Mapping[tuple[int, ...], str] | None = None
    ) -> None:
        self._signals = tuple(signals)
        self._products: Mapping[tuple[int, ...], str] = products or {(): ""}
        self._rates: dict[float, float] = {}

    def __len__(self) -> int:
        return len(self._products)

    @property
    def content(self) -> list[object]:
        """All that its values depend on."""
        return [self._signals, list(self._products)]

    def __call__(self, time: float | np.ndarray) -> np.ndarray:
        """Each product, along a new last axis."""
        time = np.asarray(time, dtype=float)
        table = np.ones((*time.shape, len(self)))
        if len(self) == 1:
            return table
        values: list[np.ndarray] = []

        def product(term: tuple[int, ...], weight: float = 1.0) -> np.ndarray:
            total = np.asarray(weight)
            for factor in term:
                total = total * values[-1 - factor]
            return total

        with np.errstate(all="ignore"):
            for operation, arguments in self._signals:
                sums = (sum((product(*pair) for pair in each), 0.0) for each in arguments)
                values.append(time if operation == TIME else _OPERATIONS[operation](*sums))
            for column, term in enumerate(self._products):
                table[..., column] = product(term)
        return table

    def fault(self, end: float) -> tuple[str, float] | None:
        """Where a coefficient was typed that is not finite before ``end``, and when."""
        times = np.linspace(0, end, _SAMPLES + 1 if len(self) > 1 else 0)
        for row, column in np.argwhere(~np.isfinite(self(times))):
            return list(self._products.values())[column], float(times[row])
        return None

    def rate(self, end: float) -> float:
        """How fast the products change up to ``end``: the steepest slope over the range."""
        if len(self) == 1 or not end:
            return 0.0
        if end not in self._rates:
            for count in (_SAMPLES, 16 * _SAMPLES, 256 * _SAMPLES):
                # Unevenly spaced, so that no period can hide between the samples.
                even = np.linspace(0, 1, count + 1)
                table = self(times := end * even * (3 + even) / 4)
                slopes = np.abs(np.diff(table, axis=0)) / np.diff(times)[:, None]
                ranges = np.maximum(np.ptp(table, axis=0), 1e-9 * np.abs(table).max(axis=0))
                rate = float(np.max(2 * slopes.max(axis=0) / np.maximum(ranges, 1e-300)))
                if not rate * end > count / 4:
                    break
            self._rates[end] = rate
        return self._rates[end]
