"""The shortest product formula that a bound allows, as gates that leave the vacuum alone.

For a step ``S`` of the formula and the Taylor polynomial ``T`` of the same step, of degree ``d``,

    ‖S^r - exp(G)‖ <= r (‖S - T‖ + ‖G/r‖^(d+1) / (d+1)!),    G = -i diag(phases) + C.

The bound sees the generator and neither state. Only the formula and ``r`` reach the circuit.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ....errors import ProblemError
from ....numerics import memory
from ....numerics.arrays import Array, common, is_traced, plain
from ....numerics.caching import cached
from ....numerics.duration import announce
from ...algorithms.block_encoding import Generator
from ...gates.builder import Builder, Register, equals
from ...gates.gate import Controls, Value
from ...gates.template import Template
from .space import NumberedStates

# The first half of each symmetric formula: the lengths of sweeps over the parts, which go forwards
# and backwards in turn. The orders are 6 and 4 (Blanes and Moan, J. Comput. Appl. Math. 142, 313),
# then 2 (McLachlan, SIAM J. Sci. Comput. 16, 151) and 2 (Strang).
_SIXTH = (
    0.0502627644003922,
    0.0985536835006498,
    0.3149606169276942,
    -0.4473464826954782,
    0.4924263724898759,
    -0.4251187677976909,
    0.2370639139781219,
    0.1956024886000531,
    0.3463581898507269,
)
_FOURTH = (
    0.0792036964311957,
    0.1303114101821663,
    0.2228614958676077,
    -0.3667132690474257,
    0.3246481886897062,
)
FORMULAS = tuple(
    (*half, 0.5 - sum(half), 0.5 - sum(half), *reversed(half))
    for half in (_SIXTH, _FOURTH, (0.1931833275037836,), ())
)
# No formula is accurate on a longer step, and the Taylor polynomial would lose digits there.
_LONGEST_STEP = 8.0
_ROUNDING = 2e-16
# Of the sixth-order formula's bound: for each part, and for each entry times the states.
_SECONDS_PER_PART, _SECONDS_PER_TURNED = 4e-4, 6e-7

#: The entries of ``C`` that one part holds, which share no state. None is the diagonal.
Part = np.ndarray | None
#: A formula can be exact where a traced number is 0 and still have the wrong derivative there. So
#: it must also meet the tolerance with each traced angle raised to at least this.
PROBE = 0.125
_BYTES_PER_GATE, _BYTES_PER_REPEAT = 2000, 100


@dataclass(frozen=True, eq=False)
class Split:
    """``G = -i diag(phases) + C``, with ``C[targets, sources] = angles = -C[sources, targets]``."""

    parts: Sequence[Part]
    targets: np.ndarray
    sources: np.ndarray
    angles: np.ndarray
    phases: np.ndarray

    @cached
    def norm(self) -> float:
        """A bound on ``‖G‖``, from the sums of its rows."""
        sums = np.abs(_centred(self.phases))
        for ends in (self.targets, self.sources):
            sums += np.bincount(ends, np.abs(self.angles), len(sums))
        return float(sums.max())

    @cached
    def by_part(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The starts, ends, angles and phases that ``swept`` takes."""
        parts = [np.empty(0, int) if part is None else part for part in self.parts]
        starts, entries = np.cumsum([0, *map(len, parts)]), np.concatenate(parts)
        ends = np.array([self.targets[entries], self.sources[entries]], dtype=np.int64)
        return starts, ends, self.angles[entries], _centred(self.phases)


class Trotter(NamedTuple):
    """``steps`` equal steps of ``formula``."""

    formula: tuple[float, ...]
    steps: int

    @property
    def passes(self) -> int:
        """How many times the sweeps go there and back."""
        return self.steps * len(self.formula) // 2


def shortest(
    splits: Sequence[Split], tolerance: float, weights: np.ndarray | None = None
) -> Trotter:
    """The schedule of fewest passes that meets ``tolerance`` on each of ``splits``.

    With ``weights``, only the weighted mean of their errors must.
    """
    best = Trotter(FORMULAS[-1], 1)
    if len(splits[0].parts) < 2:
        return best
    # The largest generator nearly always decides, which leaves one check for each other.
    order = sorted(range(len(splits)), key=lambda n: splits[n].norm, reverse=True)
    splits = [splits[n] for n in order]
    fewest = max(1, math.ceil(splits[0].norm / _LONGEST_STEP))
    _announce_search(splits, fewest)

    @cache
    def enough(formula: tuple[float, ...], steps: int) -> bool:
        errors: Iterable[float] = (error_bound(split, Trotter(formula, steps)) for split in splits)
        if weights is not None:
            errors = itertools.accumulate(map(operator.mul, errors, weights[order] / weights.sum()))
        return all(error <= tolerance for error in errors)

    most = fewest
    while not enough(FORMULAS[0], most):
        most *= 2
        if _ROUNDING * Trotter(FORMULAS[0], most).passes > 2 * tolerance:
            raise ProblemError(
                f"tolerance is beyond double precision: a product formula within {tolerance:.2g} "
                "has so many steps that their rounding is larger. Raise tolerance."
            )
    best = Trotter(FORMULAS[0], most)
    for formula in FORMULAS:
        low, high = fewest - 1, 2 * best.passes // len(formula)
        if high < fewest or not enough(formula, high):
            continue
        while high - low > 1 + high // 32:
            middle = (low + high) // 2
            low, high = (low, middle) if enough(formula, middle) else (middle, high)
        best = Trotter(formula, high)
    return best


def _announce_search(splits: Sequence[Split], fewest: int) -> None:
    states, entries = len(splits[0].phases), len(splits[0].angles)
    each = len(splits[0].parts) * _SECONDS_PER_PART + states * entries * _SECONDS_PER_TURNED
    # A trial that passes checks every split, and several do. The others stop at the first.
    bounds = 5 * len(splits) + 2 * fewest.bit_length()
    what = f"Choosing a product formula on {states:,} states, for {len(splits):,} nodes,"
    announce(bounds * each, what, "Lower time, cutoff or particles, or use the slots encoding.")


def error_bound(split: Split, schedule: Trotter) -> float:
    """How far ``schedule`` can lie from ``exp(G)``, in operator norm."""
    if len(split.parts) < 2:
        return 0.0
    from .sweeps import subtract_taylor, swept  # Loads Numba.

    length, (starts, ends, angles, phases) = 1 / schedule.steps, split.by_part
    factors, shares = _factors(len(split.parts), schedule.formula)
    step = swept(factors, shares * length, starts, ends, angles, phases)
    generator = ends, length * angles, length * phases
    remainder = subtract_taylor(step, *generator, length * split.norm, _ROUNDING / 10)
    defect = np.linalg.svd(step, compute_uv=False)[0] + remainder
    return float(schedule.steps * defect + _ROUNDING * schedule.passes)


@functools.lru_cache(maxsize=64)
def _factors(count: int, formula: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The parts and their shares of one step, in order. Neighbours of one part are joined."""
    sweeps = (
        (part, share)
        for number, share in enumerate(formula)
        for part in range(count)[:: -1 if number % 2 else 1]
    )
    runs = itertools.groupby(sweeps, key=lambda factor: factor[0])
    parts, shares = zip(*((part, sum(s for _, s in run)) for part, run in runs), strict=True)
    return np.array(parts), np.array(shares)


def _centred(phases: np.ndarray) -> np.ndarray:
    """A constant commutes with every part, so it is no part of the error."""
    return phases - (phases.max() + phases.min()) / 2


class RankedPass(Generator):
    """A sweep over the parts of the matrix and back. It counts as one query."""

    def __init__(self, builder: Builder) -> None:
        self._finish(builder)


class RankedProduct(Template):
    """``exp(-i damping[n] (A - reference) + C)`` where the register ``"node"`` holds ``n``.

    The vacuum is left as it is, with no phase.

    Args:
        nodes, time: their product is ``damping``. May be traced.
        angles: the entries of ``C``. May be traced.
        tolerance: the error allowed at each node.
        weights: if given, only the mean error under these must meet it. No input is then traced.

    Attributes:
        reference: the level that makes the diagonal cheapest.
        errors: a bound for each node.
    """

    def __init__(
        self,
        space: NumberedStates,
        nodes: Array,
        time: Array,
        angles: Array,
        tolerance: float,
        weights: np.ndarray | None = None,
    ) -> None:
        self._write_diagonal(space, nodes, time)
        parts = self._parts(angles)
        damping = plain(nodes) * plain(time)

        def split(rate: float, entries: np.ndarray) -> Split:
            return Split(parts, space.targets, space.sources, entries, rate * space.levels)

        splits = [split(rate, plain(angles)) for rate in damping]
        probes = []
        if is_traced(nodes, time, angles):
            # The probe is a time, so fast rates shorten it.
            least = PROBE / max(space.levels.min(), 1.0) if len(space) else PROBE
            # A fixed node at 0 has no diagonal, whatever else moves.
            rate = max(np.abs(damping).max(), least) * any(part is None for part in parts)
            small = is_traced(angles) & (np.abs(plain(angles)) < PROBE)
            probes = [split(rate, np.where(small, PROBE, plain(angles)))]
        schedule = shortest(splits + probes, tolerance, weights)
        self.errors = np.array([error_bound(each, schedule) for each in splits])
        self._write_passes(schedule, parts, angles)

    def _write_passes(self, schedule: Trotter, parts: list[Part], angles: Array) -> None:
        space = self._space
        gates = 2 * (len(self._phases) + len(angles) * space.bits)
        memory.require(
            gates * (len(schedule.formula) * _BYTES_PER_GATE + schedule.passes * _BYTES_PER_REPEAT),
            f"A circuit of about {memory.count(gates * schedule.passes)} gates",
            "Lower time, cutoff or particles, or use the slots encoding.",
        )

        @cache
        def one_pass(there: float, back: float, next_there: float) -> RankedPass:
            inner = self.wired()
            self._write(inner, self._sweeps(parts, there, back, next_there), angles)
            return RankedPass(inner)

        builder = self.wired()
        shares = [share / schedule.steps for share in schedule.formula] * schedule.steps + [0.0]
        if len(parts) == 1:
            builder.call(one_pass(0.0, 1.0, 0.0), range(builder.width))
        elif parts:
            self._write(builder, [(parts[0], shares[0])], angles)
            for start in range(0, len(shares) - 1, 2):
                builder.call(one_pass(*shares[start : start + 3]), range(builder.width))
        self._finish(builder)

    def _sweeps(
        self, parts: list[Part], there: float, back: float, next_there: float
    ) -> list[tuple[Part, float]]:
        """The parts of one pass, with their shares. The outer one is joined to the next pass's."""
        outer, *rest = parts
        sweep = [(part, there) for part in rest[:-1]]
        sweep += [(part, there + back) for part in rest[-1:]]
        sweep += [(part, back) for part in reversed(rest[:-1])]
        return [*sweep, (outer, back + next_there)]

    def wired(self) -> Builder:
        """An empty builder on this operation's wires."""
        builder = Builder()
        builder.take(self._space.bits, "state")
        builder.take((self._count - 1).bit_length(), "node")
        return builder

    def _write_diagonal(self, space: NumberedStates, nodes: Array, time: Array) -> None:
        """``-damping (A - reference)`` as phases, each under controls that all ask for 1."""
        self._space, self._count = space, len(nodes)
        # With this level at the vacuum, the two lowest qubits need no joint phase.
        _, first, signs = common(space.levels[:3], [1, -1, 1])
        self.reference = first @ signs if len(space) > 2 else 0.0
        codes, by_level = _monomials(space.codes, space.levels - self.reference)
        if len(space) == 2:
            # The codes are 01 and 11, so the first qubit tells them apart with no second control.
            codes = np.where(codes == 0b11, 0b10, codes)
        numbers, by_node = _monomials(np.arange(self._count), nodes)
        _, by_node, by_level, time = common(by_node, by_level, time)
        self._phases = (-time * by_node[:, None] * by_level).reshape(-1)
        self._controls = _phase_controls(
            space.bits, self._count, tuple(numbers.tolist()), tuple(codes.tolist())
        )

    def _parts(self, angles: Array) -> list[Part]:
        """Entries between codes that differ in the same bits share no state, so they commute."""
        codes = self._space.codes
        masks = codes[self._space.targets] ^ codes[self._space.sources]
        acts = is_traced(angles) | (plain(angles) != 0)
        parts: list[Part] = [np.flatnonzero(acts & (masks == m)) for m in np.unique(masks[acts])]
        if np.any(is_traced(self._phases) | (plain(self._phases) != 0)):
            # A pass applies its outer parts once and the others twice.
            is_free = all(len(controls) == 1 for controls in self._controls)
            parts.insert(int(is_free and len(parts) > 1), None)
        return parts

    def _write(self, builder: Builder, factors: list[tuple[Part, float]], angles: Array) -> None:
        phases, turns = builder.values(self._phases), builder.values(angles)
        for entries, share in factors:
            self._write_part(builder, entries, share, phases if entries is None else turns)

    def _write_part(
        self,
        builder: Builder,
        entries: Part,
        share: float,
        values: list[Value],
        sign: int | None = None,
    ) -> None:
        """With the wire ``sign``, they are rotations about X, whose sense is that wire's Z."""
        if entries is None:
            for phase, controls in zip(values, self._controls, strict=True):
                builder.phase(_times(share, phase), controls)
            return
        state, codes = builder.registers["state"], self._space.codes
        targets = codes[self._space.targets[entries]].tolist()
        sources = codes[self._space.sources[entries]].tolist()
        mask = targets[0] ^ sources[0]
        *others, pivot = _ones(state, mask)
        start = len(builder.steps)
        # After this, the two ends of every entry differ at the pivot alone.
        for wire in others:
            builder.x(wire, ((pivot, 1),))
        if sign is not None:
            builder.phase(math.pi / 2, ((pivot, 1),))
            builder.phase(math.pi, ((sign, 1), (pivot, 1)))
        with builder.undoing(start):
            for entry, target, source in zip(entries, targets, sources, strict=True):
                sense = 2 if source < target or sign is not None else -2
                controls = _but_for(pivot, state, min(target, source))
                builder.ry(_times(sense * share, values[entry]), pivot, controls)


@functools.lru_cache(maxsize=64)
def _phase_controls(
    bits: int, count: int, numbers: tuple[int, ...], codes: tuple[int, ...]
) -> tuple[Controls, ...]:
    """For each number of a node and each code of a state, controls on the bits that are 1."""
    state, node = range(bits), range(bits, bits + (count - 1).bit_length())
    return tuple(
        tuple(bit for bit in equals(node, number) + equals(state, code) if bit[1])
        for number in numbers
        for code in codes
    )


@functools.lru_cache(maxsize=2**12)
def _ones(register: Register, code: int) -> Register:
    return tuple(wire for wire, bit in equals(register, code) if bit)


@functools.lru_cache(maxsize=2**12)
def _but_for(pivot: int, register: Register, code: int) -> Controls:
    """Controls that ask for ``code`` on every wire of ``register`` but ``pivot``."""
    return tuple(bit for bit in equals(register, code) if bit[0] != pivot)


def _times(factor: float, value: Value) -> Value:
    return Value(factor * value.factor, value.parameter)


def _monomials(codes: np.ndarray, values: Array) -> tuple[np.ndarray, Array]:
    """Some of ``codes``, with weights whose sum over those within a code's bits is its value."""
    order = np.argsort(codes)
    codes = codes[order]
    within = (codes[:, None] & codes == codes).astype(float)
    inverse = scipy.linalg.solve_triangular(within, np.eye(len(codes)), lower=True)
    _, inverse, values = common(inverse, values)
    weights = inverse @ values[order]
    if is_traced(weights):
        return codes, weights
    # Evenly spaced values leave most weights at 0, but for rounding.
    kept = np.abs(weights) > 2e-15 * np.abs(values).max(initial=0)
    return codes[kept], weights[kept]
