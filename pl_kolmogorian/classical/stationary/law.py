"""A stationary law that is not Gaussian, as a start for paths and as a quadrature rule."""

import collections
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from scipy.special import ndtr

from ...errors import warn
from ...frames.frame import Closure, Gaussian
from ...frames.stationary import variables_of
from ...problem.equation import SDE
from ...problem.observables import Correlation, Observable, Powers
from ...problem.problem import Problem
from ...problem.text.functions import Functions
from ..schemes import left_domain
from .angles import periods_of
from .landmarks import few, switches
from .quadrature import Atoms
from .search import Settled, settled
from .structure import Equilibria, independent_groups, influences, renumbered, subsystem, upstream

_Asked = Observable | Correlation
# A quadrature's error is this many times its distance from a rougher one, and then rounding.
_MARGIN, _ROUNDING = 3.0, 1e-12
# A variable whose mean is this many deviations from 0 is measured from its mean.
_FAR = 10
# Paths forget the points of a quadrature once the noise has added this many times their variance.
_SMOOTHING = 4
# A point of a rule with less weight may lie outside an observable's domain, or past its jump.
_NEGLIGIBLE = 1e-30
# Rounding moves a jump for both rules alike, and the mean by up to this share of the deviation.
_JUMP_ROUNDING = 1e-10


def _parts_of(asked: _Asked) -> tuple[Observable, ...]:
    parts = (asked.later, asked.earlier) if isinstance(asked, Correlation) else (asked,)
    return cast("tuple[Observable, ...]", parts)


def _functions_of(*asked: _Asked) -> list[Functions]:
    return [part.functions for u in asked for part in _parts_of(u) if part.functions]


def restricted(problem: Problem, asked: Sequence[_Asked]) -> tuple[Problem, list[_Asked]]:
    """Without the variables that act on nothing that is read, which need not even settle."""
    sde = problem.sde
    if sde.functions or _functions_of(*asked):
        return problem, list(asked)
    is_kept = upstream(influences(sde.coefficients), sde.size, variables_of(asked) or {0})
    if is_kept.all():
        return problem, list(asked)
    kept = tuple(np.flatnonzero(is_kept).tolist())
    own_asked = [renumbered(u, kept) for u in asked]
    return replace(problem, sde=subsystem(sde, kept), observable=own_asked[0]), own_asked


class Quadrature(NamedTuple):
    """An observable under the law. A correlation is taken at the time 0."""

    mean: float
    error: float
    deviation: float
    is_heavy: bool


class StationaryLaw:
    """The product of the laws of an equation's independent groups of variables.

    An observable with functions needs a rule that ends its panels at each kink and jump. Only one
    variable has such a rule, so more are left to paths.

    Attributes:
        burn_in: the time that paths from ``draw`` need. It is 0 if every density is known.
    """

    def __init__(self, sde: SDE, asked: Sequence[_Asked] = ()) -> None:
        self._sde, self._groups = sde, independent_groups(sde)
        functions = _functions_of(*asked)
        by_paths = bool(functions) and sde.size > 1
        periods = periods_of(sde, [part for u in asked for part in _parts_of(u)])
        self._parts: list[Settled] = [
            settled(subsystem(sde, group), (), by_paths, periods) for group in self._groups
        ]
        if functions and not self._parts[0].burn_in:
            rules = self._parts[0].atoms, *self._parts[0].rivals
            grid = np.unique(np.concatenate([x[0, masses > _NEGLIGIBLE] for x, masses in rules]))
            marks = np.concatenate([switches(each, grid) for each in functions])
            self._parts = [settled(sde, tuple(few(marks, 'initial="stationary": the observable')))]
        self._draws = [
            ([group[i] for i in places], atoms.points, np.cumsum(atoms.weights)[:-1])
            for group, part in zip(self._groups, self._parts, strict=True)
            for places, atoms in ((range(len(group)), part.atoms.positive), *part.sources)
        ]
        self.burn_in = max(part.burn_in for part in self._parts)
        grids = (p for p in self._parts if p.rough and len(p.rough.points) > 1)
        self._gap = max((p.atoms.gap(p.rough) for p in grids if p.rough), default=0.0)
        self.has_wells = any(part.has_wells for part in self._parts)
        self.note = " ".join(list(dict.fromkeys(p.note for p in self._parts if p.note))[:3])
        self.mean, self.covariance = np.zeros(sde.size), np.zeros((sde.size, sde.size))
        for group, part in zip(self._groups, self._parts, strict=True):
            self.mean[list(group)] = part.atoms.mean
            self.covariance[np.ix_(group, group)] = part.atoms.covariance
        self._origin = np.where(self.mean**2 > _FAR**2 * np.diag(self.covariance), self.mean, 0)

    @property
    def smoothing_time(self) -> float:
        """After this long, paths from ``draw`` have a continuous law and not a few points."""
        if self._sde.functions:
            points, masses = self._parts[0].atoms
            rates = masses @ Equilibria(self._sde.extended).covariance(points.T).diagonal(0, 1, 2)
        else:
            gaussian = Gaussian(self.mean, self.covariance)
            rates = np.diag(Closure(self._sde.coefficients).means(0.0, gaussian)[2])
        times = np.diag(self.covariance)[rates > 0] / rates[rates > 0]
        return _SMOOTHING * float(times.max(initial=0.0))

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """Blocks of states, from blocks of standard normals."""
        states = np.empty_like(normals)
        for variables, points, sums in self._draws:
            picks = sums.searchsorted(ndtr(normals[:, variables[0]]))
            states[:, variables] = points[:, picks].transpose(1, 0, 2)
        return states

    def quadrature(self, asked: _Asked, as_drawn: bool = False) -> Quadrature:
        """It is no better than the paths that found the law, unless ``burn_in`` is 0."""
        u = self._centred(asked)
        fine = [part.atoms.positive if as_drawn else part.atoms for part in self._parts]
        mean, variance, size = self._moments(u, fine)
        rough, rough_variance, _ = self._moments(u, [p.rough or p.atoms for p in self._parts])
        # Far from 0, the points themselves are rounded.
        grain = np.spacing(np.abs(self._origin)) / np.sqrt(np.diag(self.covariance) + 1e-300)
        error = _MARGIN * abs(mean - rough) + _ROUNDING * size
        # Two grids can agree on one observable by chance, but hardly on every low moment.
        share = max(min(grain.max(), 1), self._gap, _JUMP_ROUNDING * bool(_functions_of(u)))
        error += _MARGIN * share * min(variance, rough_variance) ** 0.5
        # The rough rule ends sooner, so the two differ widely on a moment that is infinite.
        is_heavy = not variance <= 2 * rough_variance + (_ROUNDING * size) ** 2
        return Quadrature(mean, error if error < math.inf else math.inf, variance**0.5, is_heavy)

    def warn_of_rivals(self, asked: Sequence[_Asked]) -> None:
        """If the equation has another law, and that gives another answer."""
        fine = [part.atoms for part in self._parts]
        for n, part in enumerate(self._parts):
            for rival, u in itertools.product(
                part.rivals, map(self._centred, asked) if part.rivals else ()
            ):
                own, _, size = self._moments(u, fine)
                other = self._moments(u, [*fine[:n], rival, *fine[n + 1 :]])[0]
                if abs(own - other) > 1e-8 * size:
                    return warn(
                        "The equation has several stationary laws, since paths cannot pass where "
                        f"its noise stops. The highest is taken, which gives {own:.6g}. Another "
                        f"gives {other:.6g}. To choose, give a start and a long time.",
                        RuntimeWarning,
                    )
        return None

    def _centred(self, asked: _Asked) -> _Asked:
        """In ``x - origin``, where its terms do not cancel. A correlation is its product."""
        if _functions_of(asked):
            return asked
        origin = {i: float(x) for i, x in enumerate(self._origin) if x}
        parts = [u.about(origin) for u in _parts_of(asked)]
        return _product(*parts) if parts[1:] else parts[0]

    def _moments(self, u: _Asked, rules: list[Atoms]) -> tuple[float, float, float]:
        """The mean, the variance, and the mean size of the terms."""
        if isinstance(u, Correlation) or u.functions:
            return _pointwise(u, *rules)
        weights = np.array(list(u.terms.values()), dtype=float)
        means, sizes = np.ones((2, len(weights)))
        covariance = np.zeros((len(weights),) * 2)
        with np.errstate(all="ignore"):
            for group, (points, masses) in zip(self._groups, rules, strict=True):
                values = np.ones((len(weights), len(masses)))
                for row, powers in zip(values, u.terms, strict=True):
                    for i, power in powers:
                        if i in group:
                            row *= (points[group.index(i)] - self._origin[i]) ** power
                own, sizes = values @ masses, sizes * (np.abs(values) @ masses)
                values -= own[:, None]
                scatter = values * masses @ values.T
                covariance = covariance * (scatter + np.outer(own, own))
                covariance += scatter * np.outer(means, means)
                means = means * own
            variance = np.maximum(weights @ covariance @ weights, 0)
            return float(weights @ means), float(variance), float(np.abs(weights) @ sizes)


def _pointwise(asked: _Asked, rule: Atoms) -> tuple[float, float, float]:
    """``StationaryLaw._moments``, from the values at the points of the only rule."""
    points, masses = rule
    for functions in _functions_of(asked):
        if term := functions.undefined(functions.extend(points[:, masses > _NEGLIGIBLE])):
            raise left_domain(term, "under the stationary law")
    with np.errstate(all="ignore"):
        values = np.prod([u(points.T) for u in _parts_of(asked)], axis=0)
        values[np.isnan(values) & (masses <= _NEGLIGIBLE)] = 0
        mean = float(values @ masses)
        return mean, float((values - mean) ** 2 @ masses), float(np.abs(values) @ masses)


def _product(first: Observable, second: Observable) -> Observable:
    terms: dict[Powers, float] = collections.defaultdict(float)
    for (left, a), (right, b) in itertools.product(first.terms.items(), second.terms.items()):
        powers = collections.Counter(dict(left)) + collections.Counter(dict(right))
        terms[tuple(sorted(powers.items()))] += a * b
    return Observable(terms)
