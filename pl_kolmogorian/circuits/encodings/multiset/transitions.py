"""The paper's transition operators ``T`` and ``T'``.

Their registers are ``"state"``, ``"copy"``, ``"i"``, ``"j"``, ``"l"`` and ``"flag"``. Where the
transition does not exist, the flag is set and the copy holds junk. If the cutoff is more than a
limit on particles, each queries ``Val_λ`` once for each register, and undoes those queries.
"""

from ...gates.builder import Register
from ...gates.template import Template, WiresLike
from ...gates.workspace import Workspace, shared
from .registers import Insertion, LevelSum, Removal, apply_recorded
from .sorted import SortedRegisters


class ForwardTransition(Template):
    """``T``: ``|m, 0, i, j, l, 0⟩ → |m, n, i, j, l, 0⟩``, if ``n = m - e_i + e_j + e_l`` is kept.

    It also needs ``m_i >= 1``.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        self._finish(_transition(multiset, removed="i", inserted="jl"), wires)


class BackwardTransition(Template):
    """``T'``: ``|n, 0, i, j, l, 0⟩ → |n, m, i, j, l, 0⟩``, if ``m = n + e_i - e_j - e_l`` is kept.

    It also needs ``m_i >= 1``.
    """

    def __init__(self, multiset: SortedRegisters, wires: WiresLike = None) -> None:
        self._finish(_transition(multiset, removed="jl", inserted="i"), wires)


def _transition(multiset: SortedRegisters, removed: str, inserted: str) -> Workspace:
    """Change the state in place, copy the result out, and change the state back."""
    space = Workspace()
    state, copy, *indices = multiset.take_transition(space)
    (flag,) = space.take(1, "flag")
    valid = []
    for kind, names in ((Removal, removed), (Insertion, inserted)):
        for name in names:
            op = shared(kind, multiset.count, multiset.bits)
            valid.append((apply_recorded(space, op, state, indices["ijl".index(name)])[-1], 1))
    if multiset.truncation.cuts_levels:
        valid.append((mark_outside(space, multiset, state), 0))
    with space.undoing(0):
        space.copy(state, copy)
        space.x(flag)
        space.x(flag, tuple(valid))
    return space


def mark_outside(space: Workspace, multiset: SortedRegisters, state: Register) -> int:
    """A work wire that is 1 where ``Σ λ m > k``."""
    count, oracles = multiset.count, multiset.oracles
    beyond = oracles.level_limit + 1
    total = space.work((count * beyond).bit_length() + 1)
    # Starting here, the sum reaches the highest wire just when it passes the limit.
    space.write(2 ** (len(total) - 1) - beyond, total)
    op = LevelSum(count, multiset.bits, oracles.damping_values, beyond.bit_length(), len(total))
    apply_recorded(space, op, state, total)
    return total[0]
