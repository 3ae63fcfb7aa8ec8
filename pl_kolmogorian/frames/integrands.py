"""The moments ``E[X^δ ∂ⁿh]`` that terms with functions need. Importing this loads Numba.

Stein's lemma takes ``X^δ`` off one factor at a time, so only ``h`` itself meets a quadrature.
"""

import functools
import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..errors import TooLargeError
from ..numerics.elementary import NAMES
from ..numerics.integration import FrameBlowUpError
from ..problem.polynomials import arguments_of
from ..problem.text.functions import Functions
from ..problem.text.time_coefficients import JUMPS, KINKS
from .kernels import MomentNumbering
from .quadrature_arrays import (
    DEGREES,
    FURTHER,
    MOST_FORMS,
    MOST_KINKED,
    Integrand,
    Integrands,
    room,
)

# The most of a frame's mass that may lie where a function is undefined.
_MOST_OUTSIDE = 0.01
_Modes = tuple[int, ...]


class FrameDomainError(FrameBlowUpError):
    """A frame has real mass where a function is undefined."""


class _Integrand(NamedTuple):
    """A product of functions. ``forms`` has a row for each linear form of its ``variables``.

    Attributes:
        hermites: by the axes of a derivative, the number of its moment.
    """

    variables: list[int]
    forms: np.ndarray
    calls: list[int]
    is_kinked: bool
    first_row: int
    hermites: dict[_Modes, int]


class FunctionMoments:
    """Numbers them among ``moments``. A product of functions is given by its factors."""

    def __init__(self, functions: Functions, moments: MomentNumbering) -> None:
        self._functions, self._moments, self.size = functions, moments, functions.size
        self._integrands: dict[_Modes, _Integrand] = {}
        self._numbers: dict[tuple[_Modes, ...], int] = {}
        self._links: list[tuple[int, int, int, int]] = []
        self._rows = 0

    def reach(self, product: _Modes) -> tuple[list[int], int]:
        """The variables that it depends on, and the highest derivative that is kept."""
        if product not in self._integrands:
            self._integrands[product] = found = self._integrand(product)
            self._rows += len(found.variables)
        found = self._integrands[product]
        return found.variables, DEGREES[len(found.forms)]

    def number(self, modes: _Modes, product: _Modes, taken: _Modes) -> int:
        """That of ``E[X^modes ∂^taken h]``."""
        if not modes:
            return self._derivative(product, taken, ())
        if (key := (modes, product, taken, ())) not in self._numbers:
            rest, (variables, degree), links = modes[1:], self.reach(product), []
            for j, count in Counter(rest).items():
                place = rest.index(j)
                links.append(
                    (j, count, self.number(rest[:place] + rest[place + 1 :], product, taken))
                )
            for j in variables if len(taken) < degree else ():
                links.append((j, 1, self.number(rest, product, tuple(sorted((*taken, j))))))
            self._numbers[key] = self._moments.add(
                modes[0], self.number(rest, product, taken), links
            )
        return self._numbers[key]

    def _derivative(self, product: _Modes, taken: _Modes, axes: _Modes) -> int:
        """That of ``E[∂_x^taken ∂_z^axes h]``."""
        if (key := ((), product, taken, axes)) not in self._numbers:
            own = self._integrands[product]
            self._numbers[key] = number = self._moments.add()
            if taken:
                row = own.first_row + own.variables.index(taken[0])
                lower = (tuple(sorted((*axes, axis))) for axis in range(len(own.forms)))
                sources = [self._derivative(product, taken[1:], each) for each in lower]
                self._links += [(number, row, *each) for each in enumerate(sources)]
            else:
                own.hermites[axes] = number
        return self._numbers[key]

    def _integrand(self, product: _Modes) -> _Integrand:
        functions = self._functions
        variables, calls = sorted(functions.variables(product)), functions.needed(product)
        is_kinked = any(functions.calls[k].operation in JUMPS + KINKS for k in calls)
        forms = linear_forms(functions, product)
        return _Integrand(variables, forms, calls, is_kinked, self._rows, {})

    def rules(self, first_coefficient: int, widths: np.ndarray | None) -> Integrands | None:
        """For the moments that were asked for. ``widths`` are the frame's largest, if known."""
        if not self._integrands:
            return None
        functions, found = self._functions, list(self._integrands.values())
        table, count = arguments_of(functions), len(functions.calls)
        program = Integrand(
            _whole([NAMES.index(call.operation) for call in functions.calls]),
            np.array(functions.has_edge),
            np.searchsorted(table.rows, np.arange(2 * count + 1)),
            np.column_stack([first_coefficient + table.time_indices, table.factors]),
            table.weights,
            *np.ones((2, functions.size + count + 1)),
            *np.zeros((2, count)),
        )
        hermites, wanted = zip(*map(_hermites, found), strict=True)
        lengths = [
            (len(own.variables), len(own.calls), len(product), len(rows))
            for (product, own), rows in zip(self._integrands.items(), hermites, strict=True)
        ]
        ranks = [len(own.forms) for own in found]
        spans = np.column_stack(
            [np.cumsum([(0,) * 4, *lengths], axis=0), [*ranks, 0], [*wanted, 0]]
        )
        fades = np.zeros((len(found), MOST_FORMS))
        for row, own in zip(fades, found, strict=True):
            if own.is_kinked and widths is not None:
                row[: len(own.forms)] = np.linalg.norm(own.forms * widths[own.variables], axis=1)
        return Integrands(
            program,
            spans,
            _whole([i for own in found for i in own.variables]),
            np.vstack([_padded(own.forms.T) for own in found]),
            np.vstack([_padded(np.linalg.pinv(own.forms)) for own in found]),
            _whole([k for own in found for k in own.calls]),
            _whole([i for product in self._integrands for i in product]),
            np.vstack(hermites),
            _whole(self._links).reshape(-1, 4),
            fades,
            False,
            *room(spans, count),
        )


def linear_forms(functions: Functions, product: _Modes) -> np.ndarray:
    """A row for each that this product depends on, with a column for each of its variables."""
    variables, calls = sorted(functions.variables(product)), functions.needed(product)
    kinked = [k for k in calls if functions.calls[k].operation in JUMPS + KINKS]
    candidates, units = [], np.eye(len(variables))
    # A kink's own form comes first, so that it lies across one axis.
    for k in functions.needed(functions.size + k for k in kinked) + calls:
        for argument in functions.calls[k].arguments:
            form = np.zeros(len(variables))
            for term, weight in argument:
                bare = [variables.index(i) for i in term if 0 <= i < functions.size]
                if len(bare) == len(term) == 1:
                    form[bare] = weight
                else:
                    candidates += list(units[bare])
            candidates += [form / np.abs(form).max()] if form.any() else []
    forms, most = np.empty((0, len(variables))), MOST_KINKED if kinked else MOST_FORMS
    for form in candidates:
        if np.linalg.matrix_rank(more := np.vstack([forms, form])) > len(forms):
            forms = more
        if len(forms) > most:
            labels = " times ".join(
                dict.fromkeys(functions.labels[i - functions.size] for i in product)
            )
            raise TooLargeError(
                f"The term {labels} depends on too many variables for quadrature. It takes "
                f"{MOST_FORMS} linear combinations of them, or {MOST_KINKED} across a kink or "
                "a jump. Use MonteCarlo, with no control."
            )
    return forms


def require_defined(rules: Integrands, functions: Functions, time: float | None) -> None:
    """Raise if a Gaussian that ``rules`` have met has real mass outside a function's domain."""
    for k in np.flatnonzero(rules.program.outside > _MOST_OUTSIDE):
        when = "" if time is None else f" at t = {time:.4g}"
        raise FrameDomainError(
            f"The frame has {rules.program.outside[k]:.0%} of its mass{when} beyond the edge or "
            f"the pole of {functions.labels[k]}. Use MonteCarlo, or a variable with no edge, such "
            "as a logarithm."
        )


def _hermites(integrand: _Integrand) -> tuple[np.ndarray, int]:
    """Its rows of ``Integrands.hermites``, and how many of them are wanted."""
    degree = max(map(len, integrand.hermites), default=0)
    places, rows = _graded(len(integrand.forms), degree + FURTHER)
    numbers = [integrand.hermites.get(axes, -1) for axes in places]
    return np.column_stack([numbers, rows]), sum(len(axes) <= degree for axes in places)


@functools.cache
def _graded(rank: int, degree: int) -> tuple[dict[_Modes, int], np.ndarray]:
    """Each derivative's place, and its row but for the moment. A missing neighbour is 0 away."""
    choices = (itertools.combinations_with_replacement(range(rank), n) for n in range(degree + 1))
    places = {axes: n for n, axes in enumerate(itertools.chain(*choices))}
    orders, raised, lowered = np.zeros((3, len(places), MOST_FORMS), np.int64)
    for axes, place in places.items():
        for axis in set(axes):
            at = axes.index(axis)
            below = places[axes[:at] + axes[at + 1 :]]
            orders[place, axis] = axes.count(axis)
            raised[below, axis], lowered[place, axis] = place - below, below - place
    return places, np.hstack([orders, raised, lowered])


def _whole(numbers: list[int] | list[tuple[int, int, int, int]]) -> np.ndarray:
    return np.array(numbers, dtype=np.int64)


def _padded(matrix: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(matrix), MOST_FORMS))
    padded[:, : matrix.shape[1]] = matrix
    return padded
