"""The names by which text refers to the variables, and the characters that they arrive in.

A formula may be pasted from a paper or a word processor, whose signs are not ASCII.
"""

import copy
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from ...errors import ProblemError
from .. import checks
from ..checks import located, shown, suggestion

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"

_STAND_INS = {
    "-": "−–—‐‑‒﹣－",
    "+": "＋",
    "*": "×·⋅∙•∗",
    "/": "÷⁄∕",
    " ": "\u00a0\u2002\u2003\u2007\u2009\u200a\u200b\u202f\u2060\u3000\ufeff",
}
_PLAIN = str.maketrans({odd: plain for plain, odds in _STAND_INS.items() for odd in odds})


def plain_signs(text: str) -> str:
    """``text`` with ASCII signs and spaces. Every character keeps its column."""
    return text.translate(_PLAIN)


def canonical(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu, or x₁ and x1."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    # Normalising would turn the square x² into the name x2.
    return canonical(text).isidentifier() and not any(digit in text for digit in SUPERSCRIPTS)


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


class NumberedVariables(Variables, Sequence[str]):  # type: ignore[misc]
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
