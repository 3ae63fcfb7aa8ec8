"""A covariance that depends on the variables or on the time, as the text of its root."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...errors import ProblemError
from .. import checks
from .expression import Reader, names_in
from .polynomial import Polynomial
from .time_coefficients import TIME

# The text of Cholesky's factor grows exponentially with the size of a full matrix.
_LONGEST = 20_000
# The matrix is looked at in so many points, which reach this many decades to either side of 1.
_POINTS, _DECADES = 256, 12
# The rounding in a term. A pivot is left out only if it is 0 to this share of its diagonal entry.
_ROUNDING, _SURE = 1e-14, 1e-9
_Entries = dict[tuple[int, int], str]


def varying_noise(noise: object, reader: Reader, is_stratonovich: bool) -> _Entries:
    """Cholesky's factor of ``noise``, by row and in order of column. Empty if it is constant."""
    words = {word for text in _texts(noise) for word in names_in(text)}
    if not any(word == TIME or word in reader.variables for word in words):
        return {}
    entries, parsed = {}, {}
    for place, where, value in _placed(noise, reader):
        if polynomial := reader.polynomial(where, value, True):
            parsed[place] = polynomial
            entries[place] = value if isinstance(value, str) else repr(checks.finite(where, value))
    for (i, j), polynomial in parsed.items():
        if reader.algebra.less(polynomial, parsed.get((j, i), {})):
            raise ProblemError(f"noise must be symmetric, but [{i}][{j}] and [{j}][{i}] differ.")
        if (i, i) not in parsed:
            raise ProblemError(f"noise must be positive semidefinite, but [{i}][{i}] is 0.")
        if i != j and is_stratonovich:
            raise ProblemError(
                "noise: in Stratonovich's calculus, a matrix that varies leaves the equation open, "
                "since each of its roots gives another. Give the root as diffusion."
            )
    if all(i == j for i, j in entries):
        return {place: f"sqrt({entries[place]})" for place in sorted(entries)}
    size = len(reader.variables.names)
    parsed = {place: reader.algebra.reduced(entry) for place, entry in parsed.items()}
    return _factor(entries, size, _pivots(parsed, size))


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | Sequence):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


def _placed(noise: object, reader: Reader) -> list[tuple[tuple[int, int], str, object]]:
    """Each entry's row and column, its name in a message, and its value."""
    names = reader.variables.names
    if isinstance(noise, Mapping):
        found = reader.by_variable("noise", noise)
        return [((i, i), f"noise.{names[i]}", value) for i, value in found.items()]
    if isinstance(noise, str):
        return [((i, i), "noise", noise) for i in range(len(names))]
    assert isinstance(noise, Sequence)
    rows = [row for row in noise if isinstance(row, Sequence) and not isinstance(row, str)]
    if {len(noise), len(rows or noise), *map(len, rows)} != {len(names)}:
        raise ProblemError(f"noise must have {len(names)} entries, or as many rows of that length.")
    if not rows:
        return [((i, i), f"noise[{i}]", value) for i, value in enumerate(noise)]
    return [
        ((i, j), f"noise[{i}][{j}]", value)
        for i, row in enumerate(rows)
        for j, value in enumerate(row)
    ]


@np.errstate(all="ignore")
def _pivots(matrix: Mapping[tuple[int, int], Polynomial], size: int) -> list[int]:
    """The columns of Cholesky's factor, less those that are 0 but for rounding at every point.

    A conserved quantity makes the matrix singular everywhere. Its pivot must be left out, since on
    a path it would be the root of a rounding error. The points are random. The first lie near 1,
    where no term hides another, and the last span many scales, as variables may.
    """
    rng, decades = np.random.default_rng(0), np.linspace(0.1, _DECADES, _POINTS)
    factors = sorted({factor for entry in matrix.values() for term in entry for factor in term})
    points = {factor: 10 ** rng.uniform(-decades, decades) for factor in factors}
    # Each entry holds its value at each point, and a bound on the rounding in that.
    rows: list[dict[int, np.ndarray]] = [
        defaultdict(lambda: np.zeros((2, _POINTS))) for _ in range(size)
    ]
    for (i, j), entry in matrix.items():
        for term, weight in entry.items():
            value = math.prod((points[k] for k in term), start=np.full(_POINTS, float(weight)))
            rows[i][j] += [value, _ROUNDING * np.abs(value)]
    diagonal, found = [np.abs(row[j][0]) for j, row in enumerate(rows)], []
    for j, row in enumerate(rows):
        (pivot, doubt), later = row[j], [i for i in row if i > j]
        is_lost = not any(np.any(np.abs(row[i][0]) > row[i][1]) for i in (j, *later))
        if is_lost and np.any(doubt <= _SURE * diagonal[j]):
            continue
        found.append(j)
        # A point at which rounding hides this pivot says nothing of those that follow from it.
        pivot = np.where(np.abs(pivot) > doubt, pivot, np.nan)
        for i, k in itertools.product(later, later):
            a, b = row[i][0] / pivot, row[k][0] / pivot
            added = np.abs(a) * row[k][1] + np.abs(b) * row[i][1] + np.abs(a * b) * doubt
            rows[i][k] += [-a * row[k][0], added]
    return found


def _factor(entries: _Entries, size: int, columns: Sequence[int]) -> _Entries:
    factor: _Entries = {}
    for j in columns:
        for i in range(j, size):
            shared = [k for k in range(j) if (i, k) in factor and (j, k) in factor]
            if not shared and (i, j) not in entries:
                continue
            left = f"({entries.get((i, j), 0)})"
            left += "".join(f" - ({factor[i, k]})*({factor[j, k]})" for k in shared)
            factor[i, j] = f"sqrt({left})" if i == j else f"({left})/{factor[j, j]}"
            if len(factor[i, j]) > _LONGEST:
                raise ProblemError(
                    "noise: this matrix varies, and is too full for its root to be written out. "
                    "Give the root as diffusion."
                )
    return factor
