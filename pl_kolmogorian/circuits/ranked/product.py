"""A product formula for the generator's matrix, as gates that leave the vacuum alone."""

from functools import cache

import numpy as np
import scipy.linalg

from ...problem import memory
from ...problem.arrays import Array, common, is_traced, plain
from ..builder import Builder, equals
from ..layout import Generator
from ..routine import Controls, Value
from ..template import Template
from .formulas import Part, Split, error_bound, shortest
from .space import Numbered

# A formula can be exact where a traced number is 0 and still have the wrong derivative there. So
# it must also meet the tolerance with each traced angle raised to at least this.
_PROBE = 0.125
_BYTES_PER_GATE, _BYTES_PER_REPEAT = 2000, 100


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
        space: Numbered,
        nodes: Array,
        time: Array,
        angles: Array,
        tolerance: float,
        weights: np.ndarray | None = None,
    ) -> None:
        self._space, self._count = space, len(nodes)
        # With this level at the vacuum, the two lowest qubits need no joint phase.
        self.reference = space.levels[:3] @ [1, -1, 1] if len(space) > 2 else 0.0
        self._write_diagonal(nodes, time)
        parts = self._parts(angles)
        damping = plain(nodes) * plain(time)

        def split(rate: float, entries: np.ndarray) -> Split:
            return Split(parts, space.targets, space.sources, entries, rate * space.levels)

        splits = [split(rate, plain(angles)) for rate in damping]
        probes = []
        if is_traced(nodes, time, angles):
            # The probe is a time, so fast rates shorten it.
            least = _PROBE / max(space.levels.min(), 1.0) if len(space) else _PROBE
            # A fixed node at 0 has no diagonal, whatever else moves.
            rate = max(np.abs(damping).max(), least) * any(part is None for part in parts)
            small = is_traced(angles) & (np.abs(plain(angles)) < _PROBE)
            probes = [split(rate, np.where(small, _PROBE, plain(angles)))]
        schedule = shortest(splits + probes, tolerance, weights)
        self.errors = np.array([error_bound(each, schedule) for each in splits])
        gates = 2 * (len(self._phases) + len(angles) * space.bits)
        memory.require(
            gates * (len(schedule.formula) * _BYTES_PER_GATE + schedule.passes * _BYTES_PER_REPEAT),
            f"A circuit of about {memory.count(gates * schedule.passes)} gates",
            "Lower time, cutoff or particles, or use the slots encoding.",
        )

        @cache
        def one_pass(there: float, back: float, next_there: float) -> RankedPass:
            inner = self.wired()
            outer, *rest = parts
            sweep = [(part, there) for part in rest[:-1]]
            sweep += [(part, there + back) for part in rest[-1:]]
            sweep += [(part, back) for part in reversed(rest[:-1])]
            self._write(inner, [*sweep, (outer, back + next_there)], angles)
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

    def wired(self) -> Builder:
        """An empty builder on this operation's wires."""
        builder = Builder()
        builder.take(self._space.bits, "state")
        builder.take((self._count - 1).bit_length(), "node")
        return builder

    def _write_diagonal(self, nodes: Array, time: Array) -> None:
        """``-damping (A - reference)`` as phases, each under controls that all ask for 1."""
        registers, space = self.wired().registers, self._space
        codes, by_level = _monomials(space.codes, space.levels - self.reference)
        if len(space) == 2:
            # The codes are 01 and 11, so the first qubit tells them apart with no second control.
            codes = np.where(codes == 0b11, 0b10, codes)
        numbers, by_node = _monomials(np.arange(self._count), nodes)
        _, by_node, by_level, time = common(by_node, by_level, time)
        self._phases = (-time * by_node[:, None] * by_level).reshape(-1)
        self._controls: list[Controls] = [
            tuple(
                bit
                for bit in equals(registers["node"], number) + equals(registers["state"], code)
                if bit[1]
            )
            for number in numbers.tolist()
            for code in codes.tolist()
        ]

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
        state, codes = builder.registers["state"], self._space.codes
        phases, turns = builder.values(self._phases), builder.values(angles)
        for entries, share in factors:
            if entries is None:
                for phase, controls in zip(phases, self._controls, strict=True):
                    builder.phase(_times(share, phase), controls)
                continue
            targets = codes[self._space.targets[entries]].tolist()
            sources = codes[self._space.sources[entries]].tolist()
            mask = targets[0] ^ sources[0]
            *others, pivot = (wire for wire, bit in equals(state, mask) if bit)
            start = len(builder.steps)
            # After this, the two ends of every entry differ at the pivot alone.
            for wire in others:
                builder.x(wire, ((pivot, 1),))
            with builder.undoing(start):
                for entry, target, source in zip(entries, targets, sources, strict=True):
                    low = equals(state, min(target, source))
                    turn = _times(2 * share if source < target else -2 * share, turns[entry])
                    builder.ry(turn, pivot, tuple(bit for bit in low if bit[0] != pivot))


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
