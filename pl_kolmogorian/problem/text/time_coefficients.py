"""Functions of time in a coefficient, kept as data and evaluated with NumPy."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.caching import cached

#: What text may call. ``min`` and ``max`` take two arguments or more.
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "tanh": np.tanh,
    "log": np.log,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
#: ``STEP`` is 1 where its argument is above 0, and else 0. Every comparison is made of it.
TIME, POWER, STEP = "t", "^", ">"
OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    **FUNCTIONS,
    POWER: np.power,
    STEP: lambda value: np.heaviside(value, 0.0),
    "": lambda value, *_: value,
}
#: These jump or have a kink, where their first argument passes the second, or passes 0.
JUMPS, KINKS = ("sign", STEP), ("abs", "min", "max")
#: These have a domain. Each is written with roots, so that it follows their rules at its edges.
ROOTED = ("asin", "acos", "acosh", "atanh")
# An ODE step across a break is this share of its time, either way.
_BESIDE = 2e-14
# Times at which a coefficient is sampled, to see that it is finite and how fast it changes.
_SAMPLES = 2**13
#: A polynomial, as ``(term, weight)`` pairs.
Argument = tuple[tuple[tuple[int, ...], float], ...]


class Signal(NamedTuple):
    """The time, or an operation on polynomials in earlier signals.

    In a term, signal ``k`` is the factor ``-1 - k``.
    """

    operation: str
    arguments: tuple[Argument, ...] = ()


class _Pace(NamedTuple):
    rate: float
    stops: np.ndarray
    breaks: np.ndarray = np.empty(0)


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
        with np.errstate(all="ignore"):
            values = self._values(time)
            for column, term in enumerate(self._products):
                table[..., column] = _product(values, term)
        return table

    def _values(self, time: np.ndarray, count: int | None = None) -> list[np.ndarray]:
        """Those of the first ``count`` signals."""
        values: list[np.ndarray] = []
        for operation, arguments in self._signals[:count]:
            sums = _sums(values, arguments)
            values.append(time if operation == TIME else OPERATIONS[operation](*sums))
        return values

    def largest(self, edges: np.ndarray) -> np.ndarray:
        """A bound on each product's magnitude between each two ``edges``, by interval arithmetic.

        It is infinite where none is found.
        """
        spans: list[np.ndarray] = []
        with np.errstate(all="ignore"):
            for operation, arguments in self.program:
                ends = [_sum_span(spans, each, len(edges) - 1) for each in arguments]
                spans.append(_span(operation, ends) if ends else np.array([edges[:-1], edges[1:]]))
        found = np.abs(spans[len(self._signals) :]).max(axis=1).T
        return np.where(np.isnan(found), np.inf, found)

    def breaks(self, end: float) -> np.ndarray:
        """The ascending times up to ``end`` at which a product may jump or have a kink."""
        return self._pace(end).breaks

    def _find_breaks(self, times: np.ndarray) -> np.ndarray:
        """By bisection. Those of one signal join the ``times`` at which the next is looked at."""
        found = np.empty(0)
        for number, (operation, _) in enumerate(self._signals):
            if operation in JUMPS + KINKS:
                looks = np.union1d(times, _beside(found, times[-1]))
                sides = self._side(number, looks)
                cells = np.flatnonzero(np.abs(np.diff(sides)) > 0)
                low, high = looks[cells], looks[cells + 1]
                for _ in range(64 if len(cells) else 0):
                    is_before = self._side(number, middle := (low + high) / 2) == sides[cells]
                    low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
                found = np.union1d(found, low)
        return found[np.diff(found, prepend=-np.inf) > _BESIDE * found]

    def _side(self, number: int, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            first, *second = _sums(self._values(times, number), self._signals[number].arguments)
            return np.sign(first - sum(second) + 0 * times)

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
        Each of the ``breaks`` has one on either side, which rounding hardly tells apart.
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
                breaks = self._find_breaks(times)
                # A break has stops of its own, so its jump is no slope.
                beside = _beside(breaks, end)
                cells = np.append(times.searchsorted(breaks, "right"), times.searchsorted(beside))
                changes[:, (cells - 1).clip(0, count - 1)] = 0.0
                ranges = np.maximum(np.ptp(table, axis=1), 1e-9 * peaks + 1e-300)
                rates = 2 * (np.abs(changes) / ranges[:, None]).max(axis=0) / np.diff(times)
                if not rates.max() * end > count / 4:
                    break
            places = [*_halvings(times, rates), *map(_turns, changes, peaks)]
            stops = np.union1d(times[np.concatenate(places)], beside)
            self._paces[end] = _Pace(float(rates.max()), stops, breaks)
        return self._paces[end]


def _product(values: list[np.ndarray], term: tuple[int, ...], weight: float = 1.0) -> np.ndarray:
    total = np.asarray(weight)
    for factor in term:
        total = total * values[-1 - factor]
    return total


def _sums(values: list[np.ndarray], arguments: Sequence[Argument]) -> list[np.ndarray]:
    return [sum((_product(values, *pair) for pair in each), np.zeros(())) for each in arguments]


def _sum_span(spans: list[np.ndarray], argument: Argument, count: int) -> np.ndarray:
    """The least and the most that a polynomial can be, given those of the signals."""
    total = np.zeros((2, count))
    for term, weight in argument:
        span = np.full((2, count), weight)
        for factor in term:
            span = np.sort((span[:, None] * spans[-1 - factor]).reshape(4, -1), axis=0)[[0, -1]]
        total += span
    return total


def _span(operation: str, arguments: list[np.ndarray]) -> np.ndarray:
    """The same for an operation, given those of its arguments."""
    function, (low, high) = OPERATIONS[operation], arguments[0]
    if operation in ("sin", "cos"):
        return np.clip(function((low + high) / 2) + np.outer([-0.5, 0.5], high - low), -1, 1)
    if operation == "tan":
        return np.where(
            np.round(low / np.pi) == np.round(high / np.pi), np.tan([low, high]), np.nan
        )
    if operation in ("sqrt", "log"):
        return function(np.maximum([low, high], 0))
    # Any other is monotonic in each argument, on either side of the first one's 0.
    corners = itertools.product([low, high, np.clip(0, low, high)], *arguments[1:])
    values = np.sort([function(*corner) for corner in corners], axis=0)[[0, -1]]
    return np.where(np.isfinite(values).all(axis=0), values, np.nan)


def _beside(breaks: np.ndarray, end: float) -> np.ndarray:
    """A time just before each break, and one just after it, that lie between 0 and ``end``."""
    margins = _BESIDE * (breaks + 1e-8 * end)
    times = np.append(breaks - margins, breaks + margins)
    return times[(times > 0) & (times < end * (1 - _BESIDE / 2))]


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
