"""Names, numbers, formulas and tables in LaTeX's math mode."""

import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

from ..text.characters import canonical
from ..text.clock import FUNCTIONS

#: The kind and the text of each token, as the parser splits them.
Formula = list[tuple[str, str]]

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK = {*_SMALL.split(), *_CAPITAL.split()}
_ESCAPES = str.maketrans(
    {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"< ", "\n": r"\ "}
    | {character: f"\\{character}" for character in "_$%&#{} "}
)
_OPENING, _CLOSING = ("(", "[", "{"), (")", "]", "}")
_SIGNS = {"+": " + ", "-": " - ", "...": r"\cdots"}


def upright(text: str) -> str:
    return rf"\mathrm{{{text.translate(_ESCAPES)}}}"


def name(text: str) -> str:
    r"""A name, with its Greek letter and its subscript.

    >>> print(name("x12"), name("ω_max"), name("a_b_c"))
    x_{12} \omega_{\mathrm{max}} a_{\mathrm{b\_c}}
    """
    text = canonical(text)
    if parts := re.fullmatch(r"([^\W_]+)_(\w+)", text) or re.fullmatch(r"([^\W\d_]+)(\d+)", text):
        return f"{_word(parts[1])}_{{{_word(parts[2])}}}"
    return _word(text)


def _word(text: str) -> str:
    if len(text) == 1 and (
        letter := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(text, ""))
    ):
        spelled = letter[2].lower().replace("lamda", "lambda")
        spelled = spelled if letter[1] == "SMALL" else spelled.capitalize()
        text = spelled if spelled in _GREEK else text
    if text in _GREEK:
        return f"\\{text}"
    return text if re.fullmatch("[A-Za-z]|[0-9]+", text) else upright(text)


def number(text: str) -> str:
    if parts := re.fullmatch(r"(-?[0-9.]+)[eE]([-+]?[0-9]+)", text):
        return rf"{parts[1]} \times 10^{{{int(parts[2])}}}"
    return text if re.fullmatch("-?[0-9.]+", text) else upright(text)


def formula(tokens: Formula) -> str:
    return _sum(deque(tokens)).strip()


def _sum(tokens: deque[tuple[str, str]]) -> str:
    """Up to the end, or to a closing bracket, which is taken."""
    parts: list[str] = []
    while tokens and tokens[0][1] not in _CLOSING:
        if tokens[0] == ("sign", "*"):
            tokens.popleft()
            kind, text = tokens[0]
            # Side by side, "a*-b" would read as a difference, and "1/2*x" as 1/(2x).
            is_plain = (kind == "name" or text in _OPENING) and parts[-2:-1] != ["/"]
            parts.append(r"\," if is_plain else r" \cdot ")
        elif tokens[0][0] == "sign" and tokens[0][1] not in _OPENING:
            sign = tokens.popleft()[1]
            parts.append(_SIGNS.get(sign, sign))
        else:
            parts.append(_power(tokens, is_divisor=parts[-1:] == ["/"]))
    if tokens:
        tokens.popleft()
    return "".join(parts)


def _power(tokens: deque[tuple[str, str]], is_divisor: bool = False) -> str:
    kind, text = tokens.popleft()
    if kind == "name" and text in FUNCTIONS and tokens and tokens[0][1] in _OPENING:
        tokens.popleft()
        inner = _sum(tokens)
        base = rf"\sqrt{{{inner}}}" if text == "sqrt" else rf"\{text}({inner})"
    elif kind == "name":
        base = name(text)
    else:
        base = f"({_sum(tokens)})" if text in _OPENING else number(text)
    is_raised = bool(tokens) and tokens[0] == ("sign", "^")
    if kind == "number" and "e" in text.lower() and (is_raised or is_divisor):
        base = f"({base})"
    if not is_raised:
        return base
    tokens.popleft()
    signs = ""
    while tokens[0][1] in ("+", "-"):
        signs += tokens.popleft()[1]
    return f"{base}^{{{signs}{_power(tokens)}}}"


def array(columns: str, rows: Iterable[Sequence[str]]) -> str:
    body = " \\\\\n".join(" & ".join(row) for row in rows)
    return f"\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}"


def table(columns: Mapping[str, Sequence[str]], most: int = 12) -> str:
    """Columns of numbers under their headings, without the middle rows if there are too many."""
    rows = [list(map(number, row)) for row in zip(*columns.values(), strict=True)]
    if len(rows) > most:
        rows[most - 2 : -1] = [[r"\vdots"] * len(columns)]
    rows[0][0] = rf"\hline {rows[0][0]}"
    return f"$${array('r' * len(columns), [list(map(upright, columns)), *rows])}$$"
