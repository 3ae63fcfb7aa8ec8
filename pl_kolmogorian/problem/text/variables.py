"""The names by which a file refers to the variables."""

import copy
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..errors import ProblemError
from ..messages import shown, suggestion
from .characters import canonical


class Variables:
    """Finds a variable's index from its name.

    Args:
        names: one for each variable, in order.
        numbered: whether ``x0, x1, ...`` work too.
    """

    def __init__(self, names: Sequence[str], *, numbered: bool = False) -> None:
        self.names: Sequence[str] = tuple(names)
        self._indices: dict[str, int] = {}
        for index, name in enumerate(names):
            if (first := self._indices.setdefault(canonical(name), index)) != index:
                raise ProblemError(
                    f"{shown(names[first])} and {shown(name)} are two spellings of one name. "
                    "Rename one of them."
                )
        aliases = {f"x{index}": index for index in range(len(names))}
        # Beside names such as x1, x2, x3, the aliases would be off by one.
        if numbered and aliases.keys().isdisjoint(self._indices):
            self._indices |= aliases

    def in_any_case(self) -> "Variables":
        """The same names in upper and lower case too, but for those that only case tells apart."""
        counts = Counter(name.lower() for name in self._indices)
        others = {
            spelling: index
            for name, index in self._indices.items()
            if counts[name.lower()] == 1
            for spelling in (name.lower(), name.upper(), name.capitalize())
        }
        lenient = copy.copy(self)
        lenient._indices = others | self._indices
        return lenient

    def __contains__(self, name: str) -> bool:
        return canonical(name) in self._indices

    def index(self, name: str) -> int:
        if name not in self:
            raise ProblemError(f"{shown(name)} is not a variable. {self._advice(name)}")
        return self._indices[canonical(name)]

    def _advice(self, name: str) -> str:
        if name.lower() in ("nan", "inf", "infinity"):
            return "Numbers must be finite."
        if not self.names:
            return "Only a number can stand here."
        for cut in range(1, min(len(name), 20)):
            if name[:cut] in self and name[cut:] in self:
                return f"Did you mean '{name[:cut]}*{name[cut:]}'?"
        # A number out of range is no slip of the pen, so show the range.
        if name[:1] == "x" and name[1:].isdecimal() and self.names[0] == "x0":
            return suggestion("", self.names)
        return suggestion(name, self.names)


class Numbered(Variables, Sequence[str]):
    """``x0, x1, ...``, for a model with too many variables to list."""

    def __init__(self, size: int) -> None:
        self.names, self._numbers = self, range(size)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        return f"x{self._numbers[index]}"

    def in_any_case(self) -> Variables:
        return self

    def __contains__(self, name: Any) -> bool:
        found = re.fullmatch("[xX](0|[1-9][0-9]{0,18})", canonical(name))
        return found is not None and int(found[1]) in self._numbers

    def index(self, name: str) -> int:  # type: ignore[override]
        if name not in self:
            raise ProblemError(f"{shown(name)} is not a variable. Choose from x0 to {self[-1]}.")
        return int(canonical(name)[1:])
