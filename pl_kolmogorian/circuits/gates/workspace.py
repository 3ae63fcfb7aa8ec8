"""A builder that lends work wires to the operations that it calls."""

from collections.abc import Callable, Hashable
from functools import lru_cache

from .builder import Builder, Register
from .template import Template


@lru_cache(maxsize=2048)
def shared(kind: Callable[..., Template], *arguments: Hashable) -> Template:
    """``kind(*arguments)``, made once, so that every caller stores the same routine."""
    return kind(*arguments)


class Workspace(Builder):
    """Wires of the role ``"work"`` start and end in 0. Those of ``"junk"`` only start in 0."""

    def __init__(self) -> None:
        super().__init__()
        self._lent: Register = ()

    def work(self, count: int) -> Register:
        return self.take(count, "work")

    def keep(self, count: int) -> Register:
        """Work wires for the caller alone. They are taken from the shared ones where possible."""
        kept, self._lent = self._lent[:count], self._lent[count:]
        return kept + self.work(count - len(kept))

    def lend(self, wires: Register) -> None:
        """Share ``wires``, which are in 0 from here on, as work wires."""
        self._lent += wires

    def apply(self, op: Template, *registers: Register, inverse: bool = False) -> None:
        """Call ``op`` on ``registers``. It gets junk wires of its own, and shares work wires."""
        wires = sum(registers, ())
        # A user's oracle has no roles, and its caller passes all of its wires.
        junk = op.routine.registers.get("junk", ()) if isinstance(op, Template) else ()
        further = range(len(wires), len(op.wires))
        self._lent += self.work(max(0, len(set(further) - set(junk)) - len(self._lent)))
        lent = iter(self._lent)
        wires += tuple(self.take(1, "junk")[0] if n in junk else next(lent) for n in further)
        call = self.include(op, wires)
        self.steps.append(call.inverse() if inverse else call)
