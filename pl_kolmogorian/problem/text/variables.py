"""The names by which text refers to the variables."""

import copy
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ...errors import ProblemError
from .. import checks
from ..messages import located, shown, suggestion
from .characters import canonical, is_name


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
        lenient._indices = others | self._indices  # noqa: SLF001
        return lenient

    def __contains__(self, name: object) -> bool:
        return self._find(canonical(str(name))) is not None

    def index(self, name: str) -> int:
        if (found := self._find(canonical(name))) is None:
            raise ProblemError(self.unknown(name))
        return found

    def of_key(self, place: str, key: object) -> int:
        """The index that a table's key stands for, which is a name or the index itself."""
        if not isinstance(key, str):
            return checks.index(place, key, len(self.names))
        with located(f"{place}: "):
            return self.index(key)

    def _find(self, name: str) -> int | None:
        return self._indices.get(name)

    def unknown(self, name: str, parameters: Sequence[str] | None = None) -> str:
        """What to say of a name that is neither a variable nor one of ``parameters``."""
        kind = "a variable" if parameters is None else "a variable or a parameter"
        return f"{shown(name)} is not {kind}. {self._advice(name, parameters or ())}"

    def _advice(self, name: str, parameters: Sequence[str]) -> str:
        if name.lower() in ("nan", "inf", "infinity"):
            return "Numbers must be finite."
        if not self.names and not parameters:
            return "Only a number can stand here."
        for cut in range(1, min(len(name), 20)):
            if all(part in self or part in parameters for part in (name[:cut], name[cut:])):
                return f"Did you mean '{name[:cut]}*{name[cut:]}'?"
        # A number out of range is no slip of the pen, so show the range.
        if name[:1] == "x" and name[1:].isdecimal() and "x0" in self.names[:1]:
            return suggestion("", self.names)
        return suggestion(name, [*self.names, *parameters])


class Numbered(Variables, Sequence[str]):  # type: ignore[misc]
    """``x0, x1, ...``, for a model with too many variables to list."""

    def __init__(self, size: int) -> None:
        self.names, self._numbers = self, range(size)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        return f"x{self._numbers[index]}"

    def in_any_case(self) -> Variables:
        return self

    def _find(self, name: str) -> int | None:
        found = re.fullmatch("[xX](0|[1-9][0-9]{0,18})", name)
        return int(found[1]) if found and int(found[1]) in self._numbers else None

    def _advice(self, name: str, parameters: Sequence[str]) -> str:
        return f"Choose from x0 to {self[-1]}."


def declared(place: str, names: Iterable[object], kind: str = "variable") -> Variables:
    """The variables of these names, each of which must be one that text can hold."""
    with located(f"{place}: "):
        for name in names:
            if not isinstance(name, str) or not is_name(name):
                raise ProblemError(
                    f"{shown(name)} cannot name a {kind}. "
                    "Start with a letter, and go on with letters, digits or underscores."
                )
        return Variables([str(name) for name in names])
