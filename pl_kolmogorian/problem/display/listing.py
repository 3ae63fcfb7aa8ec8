"""An equation written out, with a line for each variable."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..polynomials import Polynomials
from ..rows import Row
from . import latex
from .formulas import as_text, formula_of, joins
from .latex import Formula

_ONE = [("number", "1")]
_MOST_LINES = 12


class Line(NamedTuple):
    """One line, in both forms."""

    text: str
    latex: str


def text_of(lines: Sequence[Line]) -> str:
    return "\n".join(line.text for line in lines)


def latex_of(lines: Sequence[Line]) -> str:
    return f"$${latex.array('l', ([line.latex] for line in lines))}$$"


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
        terms = [_term(formula_of(given, names), Line("dt", "dt")), *_noise(noise, i, names[i])]
        for (row, column), gain in gains.items():
            if row == i:
                process = _process("W'", names[i] if is_diagonal else str(column))
                factor = formula_of(gain, names)
                if is_stratonovich and factor != _ONE:
                    process = Line(f"o {process.text}", rf"\circ {process.latex}")
                terms.append(_term(factor, process))
        text, typeset = _joined(terms, " + ")
        lines.append(Line(f"d{names[i]} = {text}", f"d{latex.name(names[i])} = {typeset}"))
    if size > _MOST_LINES:
        lines.insert(-1, _note(f"... ({size:,} variables in all)"))
    if noise.ndim == 2:
        lines.append(_covariance(noise))
    return lines + [_note("in Stratonovich's calculus")] * (is_stratonovich and bool(gains))


def parameter_lines(parameters: Mapping[str, float]) -> list[Line]:
    settings = [
        Line(f"{name} = {value:g}", f"{latex.name(name)} = {latex.number(f'{value:g}')}")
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


def _row(drift: Polynomials, index: int) -> Row:
    own = drift.only(drift.rows == index)
    order = np.argsort(own.degrees, kind="stable")
    return Row(own.factors[order], own.weights[order])


def _noise(noise: np.ndarray, index: int, name: str) -> list[Line]:
    if not np.any(noise[index]):
        return []
    if noise.ndim == 2:
        return [_process("B", name)]
    size = "1" if noise[index] == 1 else f"sqrt({noise[index]:g})"
    return [_term(formula_of(size, ()), _process("W", name))]


def _process(letter: str, label: str) -> Line:
    return Line(f"d{letter}_{label}", f"d{letter}_{{{latex.name(label)}}}")


def _term(factor: Formula, differential: Line) -> Line:
    if factor == _ONE:
        return differential
    if joins(factor) or factor[0] in (("sign", "-"), ("sign", "+")):
        factor = [("sign", "("), *factor, ("sign", ")")]
    return _joined([Line(as_text(factor), latex.formula(factor)), differential], " ", r"\,")


def _covariance(noise: np.ndarray) -> Line:
    if len(noise) > 6:
        return _note(f"dB has the covariance noise dt, a {len(noise)} by {len(noise)} matrix")
    cells = [[f"{entry:g}" for entry in row] for row in noise]
    rows = ", ".join(f"[{', '.join(row)}]" for row in cells)
    matrix = latex.array("r" * len(noise), (list(map(latex.number, row)) for row in cells))
    return Line(f"cov(dB) = [{rows}] dt", rf"\mathrm{{cov}}(dB) = \left({matrix}\right) dt")


def _joined(parts: list[Line], separator: str, typeset: str | None = None) -> Line:
    if len(parts) > _MOST_LINES:
        parts = [*parts[:_MOST_LINES], Line("...", r"\cdots")]
    texts, forms = zip(*parts, strict=True)
    return Line(separator.join(texts), (typeset or separator).join(forms))


def _note(text: str) -> Line:
    return Line(text, latex.upright(text))
