"""An equation written out as text and in LaTeX's math mode, with a line for each variable.

Each right-hand side is a list of tokens, which is cut short if it is long.
"""

import itertools
import re
import unicodedata
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from . import checks
from .polynomials import DriftRow, Polynomials
from .text.expression import tokens_in
from .text.time_coefficients import FUNCTIONS
from .text.variables import canonical

#: The kind and the text of each token, as the parser splits them.
_Formula = list[tuple[str, str]]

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
_COMPARISONS = {"<": " < ", ">": " > "} | dict.fromkeys(("<=", "≤"), r" \le ")
_COMPARISONS |= dict.fromkeys((">=", "≥"), r" \ge ")
_SIGNS = {"+": " + ", "-": " - ", "...": r"\cdots", ",": ", ", **_COMPARISONS}
_CALLS = {"sqrt": r"\sqrt{%s}", "abs": "|%s|", "sign": r"\mathrm{sign}(%s)"}
_CALLS |= {f"a{name}": rf"\arc{name}(%s)" for name in ("sin", "cos", "tan")}
_CALLS |= {f"a{name}": rf"\mathrm{{ar{name}}}(%s)" for name in ("sinh", "cosh", "tanh")}
_MOST_TERMS = 12
_MORE = [("sign", "+"), ("sign", "...")]
_ONE = [("number", "1")]
_MOST_LINES = 12


def _upright(text: str) -> str:
    return rf"\mathrm{{{text.translate(_ESCAPES)}}}"


def _latex_name(text: str) -> str:
    r"""A name, with its Greek letter and its subscript.

    >>> print(_latex_name("x12"), _latex_name("ω_max"), _latex_name("a_b_c"))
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
    return text if re.fullmatch("[A-Za-z]|[0-9]+", text) else _upright(text)


def _latex_number(text: str) -> str:
    if parts := re.fullmatch(r"(-?[0-9.]+)[eE]([-+]?[0-9]+)", text):
        return rf"{parts[1]} \times 10^{{{int(parts[2])}}}"
    return text if re.fullmatch("-?[0-9.]+", text) else _upright(text)


def _latex_formula(tokens: _Formula) -> str:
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
        base = _CALLS.get(text, rf"\{text}(%s)") % inner
    elif kind == "name":
        base = _latex_name(text)
    else:
        base = f"({_sum(tokens)})" if text in _OPENING else _latex_number(text)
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


def _latex_array(columns: str, rows: Iterable[Sequence[str]]) -> str:
    body = " \\\\\n".join(" & ".join(row) for row in rows)
    return f"\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}"


def latex_table(columns: Mapping[str, Sequence[str]], most: int = 12) -> str:
    """Columns of numbers under their headings, without the middle rows if there are too many."""
    rows = [list(map(_latex_number, row)) for row in zip(*columns.values(), strict=True)]
    if len(rows) > most:
        rows[most - 2 : -1] = [[r"\vdots"] * len(columns)]
    rows[0][0] = rf"\hline {rows[0][0]}"
    return f"$${_latex_array('r' * len(columns), [list(map(_upright, columns)), *rows])}$$"


def _formula_of(value: object, names: Sequence[str]) -> _Formula:
    """Of checked text, of a number or of a ``DriftRow``."""
    if isinstance(value, DriftRow):
        return _of_row(value, names)
    tokens = _of_text(value if isinstance(value, str) else f"{checks.finite('value', value):g}")
    cuts = _joins(tokens)
    return tokens if len(cuts) < _MOST_TERMS else tokens[: cuts[_MOST_TERMS - 1]] + _MORE


def _joins(tokens: _Formula) -> list[int]:
    """The places of the signs between the terms of the outermost sum."""
    depth, places = 0, []
    for place, (kind, text) in enumerate(tokens):
        if kind == "sign":
            depth += (text in "([{") - (text in ")]}")
            if not depth and (_is_join(tokens, place) or text in _COMPARISONS):
                places.append(place)
    return places


def _as_text(tokens: _Formula) -> str:
    return "".join(
        f" {text} " if _is_join(tokens, n) or text in _COMPARISONS else text + " " * (text == ",")
        for n, (_, text) in enumerate(tokens)
    )


def _is_join(tokens: _Formula, place: int) -> bool:
    if not place or tokens[place] not in (("sign", "+"), ("sign", "-")):
        return False
    kind, text = tokens[place - 1]
    return kind != "sign" or text in ")]}"


def _of_text(text: str) -> _Formula:
    tokens: _Formula = []
    for kind, word in tokens_in(text):
        if kind == "superscript":
            tokens += _of_text(f"^{canonical(word)}")
        elif kind == "fraction":
            tokens.append(("number", f"{unicodedata.numeric(word):g}"))
        else:
            tokens.append((kind, "^" if word == "**" else word))
    return tokens


def _of_row(row: DriftRow, names: Sequence[str]) -> _Formula:
    tokens: _Formula = []
    for factors, weight in zip(row.factors[:_MOST_TERMS], row.weights, strict=False):
        term = [("number", f"{abs(weight):g}")]
        for index, repeats in itertools.groupby(factors[factors >= 0]):
            term += [("sign", "*"), ("name", names[index])]
            if (power := len(list(repeats))) > 1:
                term += [("sign", "^"), ("number", str(power))]
        is_bare = np.abs(weight) == 1 and len(term) > 1
        tokens += [("sign", "-" if weight < 0 else "+"), *term[2 * int(is_bare) :]]
    if not tokens:
        return [("number", "0")]
    return tokens[tokens[0][1] == "+" :] + _MORE * (len(row.weights) > _MOST_TERMS)


class Line(NamedTuple):
    """One line, in both forms."""

    text: str
    latex: str


def latex_of(lines: Sequence[Line]) -> str:
    return f"$${_latex_array('l', ([line.latex] for line in lines))}$$"


def equation_lines(
    names: Sequence[str],
    drift: Sequence[object] | Polynomials,
    noise: np.ndarray,
    gains: Mapping[tuple[int, int], object],
    is_stratonovich: bool = False,
) -> list[Line]:
    """``gains`` are the entries of ``G`` as they were given, by row and column."""
    size = len(names)
    shown = range(size) if size <= _MOST_LINES else (0, 1, 2, size - 1)
    is_diagonal = all(i == j for i, j in gains)
    lines = []
    for i in shown:
        given = _row(drift, i) if isinstance(drift, Polynomials) else drift[i]
        terms = [_term(_formula_of(given, names), Line("dt", "dt")), *_noise(noise, i, names[i])]
        for (row, column), gain in gains.items():
            if row == i:
                process = _process("W'", names[i] if is_diagonal else str(column))
                factor = _formula_of(gain, names)
                if is_stratonovich and factor != _ONE:
                    process = Line(f"o {process.text}", rf"\circ {process.latex}")
                terms.append(_term(factor, process))
        text, typeset = _joined(terms, " + ")
        lines.append(Line(f"d{names[i]} = {text}", f"d{_latex_name(names[i])} = {typeset}"))
    if size > _MOST_LINES:
        lines.insert(-1, _note(f"... ({size:,} variables in all)"))
    if noise.ndim == 2:
        lines.append(_covariance(noise))
    return lines + [_note("in Stratonovich's calculus")] * (is_stratonovich and bool(gains))


def parameter_lines(parameters: Mapping[str, float]) -> list[Line]:
    settings = [
        Line(f"{name} = {value:g}", f"{_latex_name(name)} = {_latex_number(f'{value:g}')}")
        for name, value in parameters.items()
    ]
    return [_joined(settings, ", ", r",\quad ")] if settings else []


def general_lines(description: str) -> list[Line]:
    """The form of a model that is too large to write out."""
    form = Line(
        "dx_i = (-damping_i*x_i + sum_jk c_ijk*x_j*x_k + forcing_i) dt + sqrt(noise) dW_i",
        r"dx_i = (-\mathrm{damping}_i\,x_i + \sum_{jk} c_{ijk}\,x_j\,x_k + \mathrm{forcing}_i)\,dt"
        r" + \sqrt{\mathrm{noise}}\,dW_i",
    )
    return [form, _note(description)]


def _row(drift: Polynomials, index: int) -> DriftRow:
    own = drift.only(drift.rows == index)
    order = np.argsort(own.degrees, kind="stable")
    return DriftRow(own.factors[order], own.weights[order])


def _noise(noise: np.ndarray, index: int, name: str) -> list[Line]:
    if not np.any(noise[index]):
        return []
    if noise.ndim == 2:
        return [_process("B", name)]
    size = "1" if noise[index] == 1 else f"sqrt({noise[index]:g})"
    return [_term(_formula_of(size, ()), _process("W", name))]


def _process(letter: str, label: str) -> Line:
    return Line(f"d{letter}_{label}", f"d{letter}_{{{_latex_name(label)}}}")


def _term(factor: _Formula, differential: Line) -> Line:
    if factor == _ONE:
        return differential
    if _joins(factor) or factor[0] in (("sign", "-"), ("sign", "+")):
        factor = [("sign", "("), *factor, ("sign", ")")]
    return _joined([Line(_as_text(factor), _latex_formula(factor)), differential], " ", r"\,")


def _covariance(noise: np.ndarray) -> Line:
    if len(noise) > 6:
        return _note(f"dB has the covariance noise dt, a {len(noise)} by {len(noise)} matrix")
    cells = [[f"{entry:g}" for entry in row] for row in noise]
    rows = ", ".join(f"[{', '.join(row)}]" for row in cells)
    matrix = _latex_array("r" * len(noise), (list(map(_latex_number, row)) for row in cells))
    return Line(f"cov(dB) = [{rows}] dt", rf"\mathrm{{cov}}(dB) = \left({matrix}\right) dt")


def _joined(parts: list[Line], separator: str, typeset: str | None = None) -> Line:
    if len(parts) > _MOST_LINES:
        parts = [*parts[:_MOST_LINES], Line("...", r"\cdots")]
    texts, forms = zip(*parts, strict=True)
    return Line(separator.join(texts), (typeset or separator).join(forms))


def _note(text: str) -> Line:
    return Line(text, _upright(text))
