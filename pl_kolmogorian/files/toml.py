"""Read TOML as people type it: with Greek keys unquoted, and pasted signs and quotation marks."""

import re
import tomllib

from ..errors import ProblemError
from ..problem.messages import shown
from ..problem.text.characters import is_name, plain_signs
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
