"""From an equation's parsed polynomials to its ``Coefficients``, in either calculus."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeGuard

import numpy as np

from ..errors import ProblemError
from .checks import shown
from .polynomials import Coefficients, Polynomials, signals_in
from .text.expression import Reader
from .text.functions import Functions, gradient, gradients, in_time, require_continuous
from .text.polynomial import Algebra, Polynomial, add, constant
from .text.time_coefficients import TimeCoefficients

ITO, STRATONOVICH = "ito", "stratonovich"

#: The entries of a matrix of polynomials that are not 0, by row and column.
_Matrix = dict[tuple[int, int], Polynomial]


def gains_of(
    diffusion: object, roots: Mapping[tuple[int, int], str], reader: Reader
) -> tuple[_Matrix, dict[tuple[int, int], object]]:
    """The entries of ``G`` that are not 0: parsed, and as they were given.

    ``roots`` are those of a noise that varies, and take further columns.
    """
    names = reader.variables.names
    entries: dict[tuple[int, int], tuple[str, object]] = {}
    if isinstance(diffusion, Mapping) and not any(map(_is_list, diffusion.values())):
        for i, text in reader.by_variable("diffusion", diffusion).items():
            entries[i, i] = f"diffusion.{names[i]}", text
    elif diffusion is not None:
        for i, row in _rows(diffusion, reader).items():
            for j, text in enumerate(row):
                entries[i, j] = f"diffusion.{names[i]}[{j}]", text
    by_column = sorted(entries, key=lambda place: place[::-1])
    parsed = {place: reader.polynomial(*entries[place], True) for place in by_column}
    gains = {place: entry for place, entry in parsed.items() if entry}
    first = max((column + 1 for _, column in gains), default=0)
    for (i, column), text in roots.items():
        entries[place := (i, first + column)] = f"noise.{names[i]}", text
        if entry := reader.polynomial(*entries[place], True):
            gains[place] = entry
    return gains, {place: entries[place][1] for place in gains}


def _rows(diffusion: object, reader: Reader) -> dict[int, Sequence[object]]:
    size = len(reader.variables.names)
    if isinstance(diffusion, Mapping):
        rows = reader.by_variable("diffusion", diffusion)
    else:
        rows = dict(enumerate(diffusion)) if _is_list(diffusion) and len(diffusion) == size else {}
    if not all(map(_is_list, rows.values())) or len(set(map(len, rows.values()))) != 1:
        raise ProblemError(
            f'diffusion must be given by variable, as in {{"{reader.variables.names[0]}": "0.1"}}, '
            f"or as {size} rows of one length, with a column for each Wiener process, not "
            f"{shown(diffusion)}."
        )
    return rows


def _is_list(value: object) -> TypeGuard[Sequence[object]]:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)


def tabulated(
    typed: list[Polynomial],
    noise: np.ndarray,
    gains: _Matrix,
    calculus: str,
    reader: Reader,
    added: _Matrix | None = None,
) -> Coefficients:
    """The equation as arrays. ``added`` has further terms of the covariance."""
    algebra, names = reader.algebra, reader.variables.names
    # The square of a root is its base, which may hold powers of its own, as in Cholesky's factor.
    squares = _squared(gains, algebra).items()
    covariance = {place: algebra.reduced(algebra.reduced(d)) for place, d in squares}
    entries = [*typed, *gains.values()]
    has_calls = any(algebra.call(term[-1]) for each in entries for term in each if term)
    is_shifted = calculus == STRATONOVICH or not has_calls
    shift = _shift(gains if is_shifted else {}, len(typed), algebra)
    for place in np.argwhere(np.triu(noise) if noise.ndim == 2 else noise):
        i, j = int(place[0]), int(place[-1])
        covariance[i, j] = add(covariance.get((i, j), {}), constant(noise[tuple(place)]))
    for entry, polynomial in (added or {}).items():
        covariance[entry] = add(covariance.get(entry, {}), polynomial)
    half = constant(-0.5 if calculus == ITO else 0.5)
    other = [add(algebra.multiply(half, s), dict(f)) for f, s in zip(typed, shift, strict=True)]
    places = [(f"drift.{name}", row) for name, row in zip(names, typed, strict=True)]
    places += [(f"diffusion.{names[i]}", entry) for (i, _), entry in gains.items()]
    places += [("diffusion", each) for each in (*other, *covariance.values())]
    slopes = []
    if has_calls:
        drift = typed if calculus == ITO else other
        slopes = [gradients(drift, algebra), gradients(list(gains.values()), algebra, True)]
        algebra.label("a term that the diffusion implies")
        places += [("drift", each) for matrix in slopes for each in matrix.values()]
        places += in_time(algebra)
    products: dict[tuple[int, ...], str] = {(): ""}
    for where, polynomial in places:
        for term in polynomial:
            products.setdefault(signals_in(term), where)

    def table(matrix: _Matrix) -> tuple[Polynomials, np.ndarray]:
        indices = np.array(list(matrix), dtype=np.int64).reshape(-1, 2)
        return Polynomials.of(list(matrix.values()), list(products)), indices

    ito, stratonovich = (typed, other) if calculus == ITO else (other, typed)
    used = [*ito, *stratonovich, *gains.values()]
    return Coefficients(
        Polynomials.of(ito, list(products)),
        Polynomials.of(stratonovich, list(products)),
        noise,
        *table(gains),
        *table(covariance),
        TimeCoefficients(list(algebra.signals), products),
        Functions.of(algebra, used, list(products)) if has_calls else None,
        tuple((indices, values) for values, indices in map(table, slopes)),
    )


def _squared(gains: _Matrix, algebra: Algebra) -> _Matrix:
    """``G Gᵀ``, on and above its diagonal."""
    columns = defaultdict(list)
    for (i, column), entry in gains.items():
        columns[column].append((i, entry))
    square: _Matrix = {}
    for column_entries in columns.values():
        for n, (i, first) in enumerate(column_entries):
            for j, second in column_entries[n:]:
                square[i, j] = add(square.get((i, j), {}), algebra.multiply(first, second))
    return square


def _shift(gains: _Matrix, size: int, algebra: Algebra) -> list[Polynomial]:
    """``Σ_jk G_jk ∂_j G_ik``. Itô's drift is Stratonovich's plus half of it."""
    shift: list[Polynomial] = [{} for _ in range(size)]
    for (i, column), entry in gains.items():
        require_continuous(entry, algebra)
        for j, slope in gradient(entry, algebra).items():
            if (j, column) in gains:
                product = algebra.reduced(algebra.multiply(gains[j, column], slope))
                shift[i] = add(shift[i], product)
    return shift
