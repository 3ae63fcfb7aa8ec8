"""Functions of time in a coefficient, kept as data and evaluated with NumPy."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.caching import cached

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
_OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    **FUNCTIONS,
    POWER: np.power,
    "": lambda value, *_: value,
}
# Times at which a coefficient is sampled, to see that it is finite and how fast it changes.
_SAMPLES = 2**13


class Signal(NamedTuple):
    """The time, or an operation on polynomials in earlier signals.

    In a term, signal ``k`` is the factor ``-1 - k``. A polynomial is ``(term, weight)`` pairs.
    """

    operation: str
    arguments: tuple[tuple[tuple[tuple[int, ...], float], ...], ...] = ()


class _Pace(NamedTuple):
    rate: float
    stops: np.ndarray


class TimeCoefficients:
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

    def __len__(self) -> int:
        return len(self._products)

    @property
    def products(self) -> list[tuple[int, ...]]:
        """The factors of each."""
        return list(self._products)

    @property
    def content(self) -> list[object]:
        """All that its values depend on."""
        return [self._signals, list(self._products)]

    @property
    def program(self) -> list[Signal]:
        """The signals, and then each product as one more, whose operation is empty."""
        return [*self._signals, *(Signal("", (((term, 1.0),),)) for term in self._products)]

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
        return self._pace(end).rate

    def stops(self, end: float) -> np.ndarray:
        """Ascending times before ``end``. A step that passes none of them passes over no pulse.

        They are close only where a product is steep, and one lies wherever a product turns.
        """
        return self._pace(end).stops

    @cached
    def _paces(self) -> dict[float, _Pace]:
        return {}

    def _pace(self, end: float) -> _Pace:
        if len(self) == 1 or not end:
            return _Pace(0.0, np.empty(0))
        if end not in self._paces:
            for count in (_SAMPLES, 16 * _SAMPLES, 256 * _SAMPLES):
                # Unevenly spaced, so that no period can hide between the samples.
                even = np.linspace(0, 1, count + 1)
                table = np.ascontiguousarray(self(times := end * even * (3 + even) / 4).T[1:])
                changes, peaks = np.diff(table), np.abs(table).max(axis=1)
                ranges = np.maximum(np.ptp(table, axis=1), 1e-9 * peaks + 1e-300)
                rates = 2 * (np.abs(changes) / ranges[:, None]).max(axis=0) / np.diff(times)
                if not rates.max() * end > count / 4:
                    break
            places = [*_halvings(times, rates), *map(_turns, changes, peaks)]
            self._paces[end] = _Pace(float(rates.max()), times[np.unique(np.concatenate(places))])
        return self._paces[end]


def _halvings(times: np.ndarray, rates: np.ndarray) -> Iterator[np.ndarray]:
    """Where to halve ``times``, and its halves, until no part is longer than 2 over its rate."""
    width = 1
    while len(rates) > 1:
        rates, width = np.maximum(rates[::2], rates[1::2]), 2 * width
        yield width * np.flatnonzero(rates * np.diff(times[::width]) > 2) + width // 2


def _turns(changes: np.ndarray, peak: float) -> np.ndarray:
    """The samples at which a product turns. They show a pulse that is low beside its others."""
    moving = np.flatnonzero(np.abs(changes) > 1e-14 * peak)
    rising = changes[moving] > 0
    return moving[1:][rising[1:] != rising[:-1]]
