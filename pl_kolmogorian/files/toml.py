"""Read TOML as people type it: with Greek keys unquoted, and pasted signs and quotation marks.

Its values become numbers and polynomials, and a refusal names the key at fault.
"""

import inspect
import re
import sys
import tomllib
from collections.abc import Collection, Sequence

from ..errors import ProblemError
from ..problem import checks
from ..problem.checks import shown, suggestion
from ..problem.text.expression import Scope, parse
from ..problem.text.polynomial import Algebra, Polynomial, constant
from ..problem.text.variables import Variables, is_name, plain_signs
from .text import undecoded_byte

MAX_DEPTH = 20
#: A table of the document, whose values are not yet checked.
TomlTable = dict[str, object]

# A string may lack its end, so that a broken one is passed over once, and left to tomllib.
_PIECE = re.compile(
    r'''
      (?P<kept> """(?:\\.|"(?!"")|[^"\\])*+"{0,5} | "(?:\\.|[^"\\\n])*+"?
              | '{3}(?:'(?!'')|[^'])*+'{0,5} | '[^'\n]*'? | \#[^\n]* )
    | [“„‘](?P<curly>[^“„”‘’"'\\\n]*)[”“’]
    | (?P<bare> [^"'\#“„‘=,.\[\]{}\n]+ )
    | .
    ''',
    re.VERBOSE | re.DOTALL,
)
TOP_KEYS = ("format", "time", "observable", "model", "initial", "initial_variance")


def parse_toml(text: str) -> TomlTable:
    strict = _strict(text)
    try:
        return tomllib.loads(strict)
    except tomllib.TOMLDecodeError as error:
        raise ProblemError(_explained(str(error), text)) from None
    except ValueError:  # Python's own limit on the digits of an integer.
        raise ProblemError("a whole number in the file has thousands of digits.") from None


def _strict(text: str) -> str:
    """The same lines in strict TOML. Strings and comments are left alone."""
    pieces, depth, dots = [], 0, 0
    for match in _PIECE.finditer(text):
        piece = match[0]
        if not piece.startswith("#") and (byte := undecoded_byte(piece)):
            raise _refusal(match, f"byte 0x{byte:x} is not UTF-8 text. Save the file as UTF-8.")
        if match.lastgroup == "curly":
            piece = f'"{match["curly"]}"'
        elif match.lastgroup == "bare" and not piece.isascii():
            piece = plain_signs(piece)
            if not piece.isascii() and is_name(word := piece.strip()):
                piece = f'"{word}"'
        elif match.lastgroup is None:
            # tomllib recurses into brackets, and takes quadratic time over a dotted key.
            depth += (piece in "[{") - (piece in "]}")
            dots = dots + 1 if piece == "." else 0
            if max(depth, dots) > MAX_DEPTH:
                raise _refusal(match, f"lists and tables nest over {MAX_DEPTH} deep.")
        pieces.append(piece)
    return "".join(pieces)


def _refusal(match: re.Match[str], message: str) -> ProblemError:
    line = match.string.count("\n", 0, match.start()) + 1
    return ProblemError(f"line {line}: {message}")


def _explained(message: str, text: str) -> str:
    place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
    if not place:
        return f"this is not valid TOML: {message}."
    reason, line = place[1], text.split("\n")[int(place[2]) - 1].strip()
    advice = ""
    if reason.startswith("Cannot overwrite"):
        advice = " Give each key once."
    elif line.startswith("```"):
        advice = " Remove the Markdown fences."
    elif re.search(r"=\s*-?\d+,\d", line):
        advice = " Write decimals with a point, and lists in square brackets."
    elif re.search(r"""=\s*[^\s"'\[{]""", line):
        advice = ' Write numbers like 0.5, and put an expression in quotes, like "2*x*y".'
    return f"line {place[2]}: {shown(line)} is not valid TOML: {reason}.{advice}"


class Values:
    """Reads the values of one file, which share one limit on expansion.

    ``scope`` is what their expressions may use beside variables. Format 1 has none.
    """

    def __init__(self, scope: Scope | None = None) -> None:
        self._algebra, self.scope = Algebra(), scope

    def polynomial(
        self, place: str, value: object, variables: Variables, algebra: Algebra | None = None
    ) -> Polynomial:
        if isinstance(value, str):
            return parse(place, value, variables, algebra or self._algebra, self.scope)
        return constant(_bare_number(place, value, "an expression in quotes, or a number"))

    def number(self, place: str, value: object) -> float:
        """A number, which may be written as an expression such as ``"1/3"``."""
        if isinstance(value, str):
            return self.polynomial(place, value, Variables(())).get((), 0.0)
        return _bare_number(place, value, "a number")

    def numbers(self, place: str, value: object) -> float | list[float]:
        """A number or a list of them."""
        if isinstance(value, list):
            return [self.number(f"{place}[{n}]", item) for n, item in enumerate(value)]
        return self.number(place, value)

    def rows(self, place: str, value: object) -> float | Sequence[float | list[float]]:
        """``numbers``, or a list of such lists."""
        if isinstance(value, list) and value and isinstance(value[0], list):
            return [self.numbers(f"{place}[{n}]", row) for n, row in enumerate(value)]
        return self.numbers(place, value)

    def argument(self, place: str, parameter: inspect.Parameter, table: TomlTable) -> object:
        """Text is an expression, unless the function asks for text. It checks the rest."""
        place, value = f"{place}.{parameter.name}", table[parameter.name]
        if parameter.annotation is bool or isinstance(parameter.default, bool):
            checks.instance(place, value, bool, "true or false, without quotes")
            return value
        is_text = parameter.annotation in (str, Sequence[str] | None)
        if is_text or isinstance(parameter.default, str):
            return value
        numbers = self.rows(place, value)
        return value if isinstance(value, int) else numbers

    def for_each(
        self, place: str, value: object, known: Variables, noun: str
    ) -> float | list[float]:
        """One number for all, a list, or a table by variable that leaves none out."""
        if not isinstance(value, dict):
            return self.numbers(place, value)
        numbers = self.by_variable(place, value, known)
        for index, name in enumerate(known.names):
            if index not in numbers:
                raise ProblemError(f"{place} has no {noun} for {name}. Give every variable one.")
            checks.nonnegative(f"{place}.{name}", numbers[index])
        return [numbers[index] for index in range(len(numbers))]

    def by_variable(self, place: str, table: TomlTable, known: Variables) -> dict[int, float]:
        """``{index: number}``, from a table whose keys are names or indices."""
        numbers: dict[int, float] = {}
        for key, value in table.items():
            if key not in known:
                refuse_top_key(place, key)
            index = known.of_key(place, int(key) if re.fullmatch("[0-9]{1,18}", key) else key)
            if index in numbers:
                raise ProblemError(f"{place}.{key}: {known.names[index]} is given twice.")
            numbers[index] = self.number(f"{place}.{key}", value)
        return numbers


def require_table(place: str, value: object) -> TomlTable:
    if not isinstance(value, dict):
        raise ProblemError(f"{place} must be a table, headed [{place}], not {shown(value)}.")
    return value


def require_known(place: str, table: TomlTable, keys: Collection[str]) -> None:
    """Raise at the first key of ``table`` that is not among ``keys``. The top's place is ""."""
    for key in table:
        if key not in keys:
            refuse_top_key(place, key)
            where = f"{place}: " if place else ""
            raise ProblemError(f"{where}unknown key {shown(key)}. {suggestion(key, keys)}")


def refuse_top_key(place: str, key: str) -> None:
    """In TOML, a line that is added at the end of the file falls into the last table."""
    if key in TOP_KEYS:
        raise ProblemError(f"{place}: {key} belongs at the top, above the first [table].")


def _bare_number(place: str, value: object, expected: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ProblemError(f"{place} must be {expected}, not {shown(value)}.")
    if not abs(value) <= sys.float_info.max:
        raise ProblemError(f"{place} must be finite, not {shown(value)}.")
    return float(value)
