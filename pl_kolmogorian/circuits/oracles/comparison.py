"""Compare a user's own oracles with the equation, on a few columns.

Only what an encoding uses is compared. So junk is free, as is the split of an entry between the two
drift oracles, and so are the entries that join no kept states.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...errors import ProblemError, ToleranceWarning, warn
from ...fock.basis import Truncation
from ...fock.kolmogorian import coupling_scales, hopping_rates
from ...models.numbering import Consecutive, Numbering
from ...numerics.arrays import is_traced
from ...problem.sde import QuadraticSDE
from ..gates.columns import Amplitudes, BlockColumns, OutOfReachError, key_of, value_in
from ..gates.template import Template
from .arithmetic import models
from .equation import Oracles, OracleSDE, needs_levels

#: Entries, by what the index registers hold.
_Entries = dict[tuple[int, ...], complex]

_COLUMNS = 8
# Beyond the rounding that the oracles declare, and relative to a column's largest entry: a gap that
# is refused, and one that draws a warning.
_WRONG, _ROUNDED = 1e-3, 1e-7
_UNCHECKED = "Your {} could not be checked against the equation: {}."
_SLOW = "the gates are traced, or too slow to simulate"
_DRIFT = "drift_values and drift_positions"


class _NothingKnownError(Exception):
    """The equation cannot say what an oracle must hold. The message is the reason."""


class _Column(NamedTuple):
    """What the oracles hold and what the equation has, which may differ by ``rounding``."""

    found: _Entries
    wanted: _Entries
    rounding: float = 0.0


def compare(
    oracles: Oracles,
    sde: QuadraticSDE,
    truncation: Truncation,
    has_linear: bool = False,
    is_sorted: bool = False,
) -> list[str]:
    """Raise if an oracle is seen to be wrong, and return a note for each that is not checked.

    Args:
        has_linear: whether the encoding queries ``linear_values``.
        is_sorted: whether it sums over both orders of ``j`` and ``k``, so that they may differ.
    """
    seen, notes = _Comparison(oracles, sde, truncation, is_sorted), []
    checks: dict[str, Callable[[], None]] = {"damping_rotation": seen.check_rates}
    if needs_levels(truncation):
        checks["damping_values"] = seen.check_levels
    if truncation.particles > 1:
        checks[_DRIFT] = seen.check_drift
    if has_linear and oracles.linear_values is not None:
        checks["linear_values"] = seen.check_linear
    for name, check in checks.items():
        try:
            check()
        except (OutOfReachError, _NothingKnownError) as error:
            notes.append(_UNCHECKED.format(name, str(error) or _SLOW))
    return notes


class _Comparison:
    def __init__(
        self, oracles: Oracles, sde: QuadraticSDE, truncation: Truncation, is_sorted: bool
    ) -> None:
        self._oracles, self._sde, self._truncation = oracles, sde, truncation
        self._is_sorted = is_sorted
        self._numbering: Numbering = getattr(oracles, "numbering", Consecutive(sde.size))
        self._bits = self._numbering.bits

    def check_rates(self) -> None:
        op, columns, bits = self._oracles.damping_rotation, BlockColumns(), self._bits
        rounding, alpha = op.error if isinstance(op, Template) else 0.0, _alpha(op)

        def column(value: int, rate: float) -> _Column:
            state = columns.apply(op, {key_of(value, 0, bits): 1.0})
            chance = sum(abs(a) ** 2 for key, a in state.items() if key >> bits & 1)
            return _Column({(value,): alpha * chance}, {(value,): rate}, rounding + 1e-12 * alpha)

        rates = self._truncation.rates
        pairs = [(self._numbering.value(m), float(rates[np.array(m)])) for m in self._modes()]
        self._judge("damping_rotation", "λ", itertools.starmap(column, [(0, 0.0), *pairs]), 2)

    def check_levels(self) -> None:
        """The levels are the user's choice, but must keep the states that the cutoff does."""
        op, limit, columns = self._oracles.damping_values, self._oracles.level_limit, BlockColumns()
        modes, levels = self._modes(is_kept=False), {}
        for mode, value in [(None, 0), *((mode, self._numbering.value(mode)) for mode in modes)]:
            state = columns.apply(op, {key_of(value, 0, self._bits): 1.0})
            key = max(state, key=lambda key: abs(state[key]))
            levels[mode] = value_in(key, self._bits, (limit + 1).bit_length())
        if levels[None]:
            raise ProblemError("oracles: damping_values must give the blank the level 0.")
        for count in range(1, min(self._truncation.particles, 4) + 1):
            states = list(itertools.combinations_with_replacement(modes, count))
            for held, is_kept in zip(states, self._truncation.keeps(states), strict=True):
                if ((total := sum(levels[mode] for mode in held)) <= limit) != is_kept:
                    raise ProblemError(
                        f"oracles: damping_values gives particles in the modes {list(held)} the "
                        f"level {total}, and level_limit is {limit}, but the cutoff "
                        f"{'keeps' if is_kept else 'drops'} that state."
                    )

    def check_drift(self) -> None:
        sde, columns = self._sde, BlockColumns()
        if isinstance(sde, OracleSDE) or not (sde.is_large or len(sde.values)):
            raise _NothingKnownError("it holds no quadratic drift of its own")
        rounding = getattr(self._oracles, "rounding", 0.0)
        wanted, modes = self._computed_drift() if sde.is_large else self._listed_drift()

        def column(mode: int) -> _Column:
            found = self._drift(self._oracles, mode, columns)
            return _Column(self._used(found), self._used(wanted(mode)), rounding)

        self._judge(_DRIFT, "g", map(column, modes))

    def check_linear(self) -> None:
        if isinstance(self._sde, OracleSDE) or not self._sde.is_listed:
            raise _NothingKnownError("it holds no linear drift of its own")
        op, columns, bits = self._oracles.linear_values, BlockColumns(), self._bits
        (rows, others), rates = self._sde.linear.coords, hopping_rates(self._sde)
        alpha, value = _alpha(op), self._numbering.value

        def column(mode: int) -> _Column:
            state = columns.apply(op, {key_of(value(mode), 1, bits): 1.0})
            # The overlap with the other side, whose input is |1, j, 0⟩.
            state = columns.apply(op, {key ^ 1: a for key, a in state.items()}, inverse=True)
            found: _Entries = {
                (value(mode), value_in(key, 1, bits)): alpha * a
                for key, a in state.items()
                if key & 1 and not key >> 1 + bits
            }
            own = zip(others[rows == mode].tolist(), rates[rows == mode], strict=True)
            wanted: _Entries = {(value(mode), value(other)): rate for other, rate in own}
            return _Column(self._used(found), self._used(wanted), 1e-12 * alpha)

        self._judge("linear_values", "h", map(column, self._modes(rows)))

    def _listed_drift(self) -> tuple[Callable[[int], _Entries], list[int]]:
        """The equation's ``g`` for a mode, and the modes to look at."""
        indices, values = self._sde.indices, self._sde.values
        acts = self._truncation.keeps(indices[:, :1]) & self._truncation.keeps(indices[:, 1:])

        def entries(mode: int) -> _Entries:
            own = indices[:, 0] == mode
            keys = (tuple(map(self._numbering.value, row)) for row in indices[own].tolist())
            scaled = values[own] * coupling_scales(self._sde, indices[own])
            return dict(zip(keys, scaled.tolist(), strict=True))

        return entries, self._modes(indices[acts, 0])

    def _computed_drift(self) -> tuple[Callable[[int], _Entries], list[int]]:
        """The same for a large model, from its own arithmetic oracles if those are exact."""
        if not models.obstacle(self._sde):
            arithmetic, columns = models.arithmetic_of(self._sde), BlockColumns()
            if isinstance(self._numbering, Consecutive) and arithmetic.numbering == self._numbering:
                made = arithmetic.oracles(None)
                return lambda mode: self._drift(made, mode, columns), self._modes()
        if not self._sde.is_listed:
            raise _NothingKnownError("its drift is too large to list")
        return self._listed_drift()

    def _drift(self, oracles: Oracles, mode: int, columns: BlockColumns) -> _Entries:
        """``⟨0, j, k| Pos_c† Val_c |i, 0, 0⟩``, where neither leaves junk, times their alphas."""
        values, positions, bits = oracles.drift_values, oracles.drift_positions, self._bits
        alpha, held = _alpha(values) * _alpha(positions), self._numbering.value(mode)

        def without_junk(state: Amplitudes) -> Amplitudes:
            return {key: a for key, a in state.items() if not key >> 3 * bits}

        state = without_junk(columns.apply(values, {key_of(held, 0, bits): 1.0}))
        state = without_junk(columns.apply(positions, state, inverse=True))
        return {
            (held, value_in(key, bits, bits), value_in(key, 2 * bits, bits)): alpha * a
            for key, a in state.items()
            if not value_in(key, 0, bits)
        }

    def _used(self, entries: _Entries) -> _Entries:
        """Those whose first mode, and whose others together, make kept states."""
        used: _Entries = defaultdict(complex)
        for (first, *others), entry in entries.items():
            try:
                modes = [self._numbering.mode(value) for value in others]
            except ProblemError:
                continue  # A blank, where what is left over goes.
            if self._truncation.keeps(modes):
                orders = [others, others[::-1]] if self._is_sorted else [others]
                for order in orders:
                    used[first, *order] += entry / len(orders)
        return used

    def _modes(self, coupled: np.ndarray | None = None, is_kept: bool = True) -> list[int]:
        """A few, with the first, the last, the extreme rates and some that are ``coupled``."""
        size, rates, chosen = self._sde.size, self._truncation.rates, []
        if coupled is not None and len(coupled := np.unique(coupled)):
            chosen += coupled[_spaced(len(coupled))].tolist()
        if isinstance(rates, np.ndarray) and size < 2**20:
            chosen += self._truncation.modes[[0, -1]].tolist() if self._truncation.particles else []
        # A large flow takes long to number its last modes.
        chosen += _spaced(size if isinstance(self._numbering, Consecutive) else min(size, 2**10))
        return [m for m in dict.fromkeys(chosen) if not is_kept or self._truncation.keeps([m])]

    def _judge(self, name: str, symbol: str, columns: Iterator[_Column], least: int = 1) -> None:
        """Go through ``columns`` while that is quick. At ``least`` so many must be."""
        worst, count = 0.0, 0
        try:
            for found, wanted, rounding in columns:
                count += 1
                largest = max(map(abs, [*found.values(), *wanted.values()]), default=0.0)
                for key in sorted({*found, *wanted}):
                    ours, theirs = wanted.get(key, 0.0), found.get(key, 0.0)
                    gap = abs(theirs - ours) - rounding - 1e-12
                    if gap > _WRONG * largest:
                        raise ProblemError(self._refusal(name, symbol, key, theirs, ours))
                    worst = max(worst, gap * (gap > _ROUNDED * largest))
        except OutOfReachError:
            if count < least:
                raise
        if worst:
            warn(
                f"oracles: {symbol} from {name} is off the equation's by up to {worst:.1e}, which "
                "no error counts. Give it as the rounding of an ArithmeticOracles.",
                ToleranceWarning,
            )

    def _refusal(
        self, name: str, symbol: str, key: tuple[int, ...], found: complex, wanted: complex
    ) -> str:
        modes = [str(self._numbering.mode(value)) if value else "blank" for value in key]
        shown = found.real if abs(found.imag) <= 1e-9 * abs(found) else found
        return (
            f"oracles: {symbol}[{', '.join(modes)}] is {shown:.6g} by {name}, with alpha, but "
            f"{wanted.real:.6g} by the equation. Correct the oracle or the equation."
        )


def _alpha(op: object) -> float:
    alpha = op.alpha  # type: ignore[attr-defined]
    if is_traced(alpha):
        raise OutOfReachError
    return float(alpha)


def _spaced(size: int) -> list[int]:
    """Numbers below ``size``, evenly spaced from the first to the last. They may pass 64 bits."""
    return [(size - 1) * n // (_COLUMNS - 1) for n in range(_COLUMNS)]
