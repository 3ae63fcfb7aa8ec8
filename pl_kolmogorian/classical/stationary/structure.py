"""What an equation's terms say of its stationary law.

They give the parts that run by themselves, where the law may lie, and how wide and how slow it is
there, in the equation's own units.
"""

import contextlib
import functools
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
import scipy  # Its parts load on first use.
import scipy.linalg

from ...frames.frame import Closure, Gaussian
from ...numerics.arrays import root
from ...numerics.caching import cached
from ...problem.equation import SDE
from ...problem.observables import Correlation, Observable
from ...problem.polynomials import Coefficients, Polynomials
from ...problem.text.functions import Functions

_ONE = np.ones(1)
# Newton's method starts this many decades to each side of the scales.
_MOST_STARTS, _DECADES, _ITERATIONS, _NEWTON_WORK = 256, 4, 150, 2e5
# A drift this small beside its terms is 0.
_ROUNDING = 1e-13
# The closure is followed from this many equilibria, and only for this many variables.
_MOST_WELLS, _MOST_VARIABLES, _CLOSURE_STEPS = 27, 30, 400
_SAMPLES = 256


class Subsystem(SDE):
    """The equations of some variables, in order. No other variable may act on them."""

    def __init__(self, whole: SDE, variables: tuple[int, ...]) -> None:
        found, kept = whole.coefficients, np.array(variables)
        # The last place stands for the -1 that pads a term.
        places = np.full(whole.size + 1, -1)
        places[kept] = np.arange(len(kept))

        def rows(of: Polynomials, is_kept: np.ndarray) -> Polynomials:
            _, old, factors, weights, time_indices = of.only(is_kept[of.rows])
            new = (np.cumsum(is_kept) - 1)[old]
            return Polynomials(int(is_kept.sum()), new, places[factors], weights, time_indices)

        has_gain = places[found.gain_places[:, 0]] >= 0
        has_noise = (places[found.covariance_places] >= 0).all(axis=1)
        targets, columns = found.gain_places[has_gain].T
        self._typed = Coefficients(
            rows(found.drift, places[:-1] >= 0),
            rows(found.stratonovich, places[:-1] >= 0),
            found.noise[np.ix_(*[kept] * found.noise.ndim)],
            rows(found.gains, has_gain),
            np.column_stack([places[targets], columns]),
            rows(found.covariance, has_noise),
            places[found.covariance_places[has_noise]],
            found.time_coefficients,
        )
        self._size, self._names = len(kept), tuple(whole.names[i] for i in variables)
        self._parameters, self._calculus = {}, whole.calculus


@functools.lru_cache(maxsize=64)
def subsystem(sde: SDE, variables: tuple[int, ...]) -> SDE:
    """The same object each time, so that what was found for it is found again."""
    return sde if len(variables) == sde.size else Subsystem(sde, variables)


def influences(found: Coefficients) -> np.ndarray:
    """Pairs of a variable and one that its drift or its noise holds."""
    owners = (found.drift, found.drift.rows), (found.gains, found.gain_places[found.gains.rows, 0])
    pairs = np.concatenate(
        [np.column_stack([np.repeat(i, p.factors.shape[1]), p.factors.ravel()]) for p, i in owners]
    )
    if found.functions:
        held = [(i, j) for i, factor in pairs.tolist() for j in found.functions.variables([factor])]
        return np.array(held, dtype=np.int64).reshape(-1, 2)
    return pairs[pairs[:, 1] >= 0]


def components(pairs: np.ndarray, size: int, connection: str) -> np.ndarray:
    """A label for each variable: its ``"weak"`` or ``"strong"`` component in this graph."""
    rows, columns = pairs.T.astype(np.int32)
    graph = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    return scipy.sparse.csgraph.connected_components(graph, connection=connection)[1]


def independent_groups(sde: SDE) -> list[tuple[int, ...]]:
    """Sets of variables with no term and no noise in common. Functions keep all in one."""
    if sde.functions:
        return [tuple(range(sde.size))]
    found = sde.coefficients
    labels = components(
        np.concatenate([influences(found), found.covariance_places]), sde.size, "weak"
    )
    return [tuple(np.flatnonzero(labels == n).tolist()) for n in range(labels.max() + 1)]


def upstream(pairs: np.ndarray, size: int, variables: set[int]) -> np.ndarray:
    """A mask of these variables, and of all that act on them however indirectly."""
    is_kept = np.isin(np.arange(size), list(variables))
    while not is_kept[causes := pairs[is_kept[pairs[:, 0]], 1]].all():
        is_kept[causes] = True
    return is_kept


def drivers(sde: SDE, most: int) -> list[tuple[int, ...]]:
    """Sets of a few variables that drive others, and share no noise with them. Largest first."""
    found, pairs = sde.coefficients, influences(sde.coefficients)
    masks = (upstream(pairs, sde.size, {i}) for i in range(sde.size))
    sets = {
        tuple(np.flatnonzero(mask).tolist())
        for mask in masks
        if mask.sum() <= min(most, sde.size - 1)
        and np.equal(*mask[found.covariance_places.T]).all()
    }
    return sorted(sets, key=lambda each: (-len(each), each))


def renumbered(
    asked: Observable | Correlation, variables: Sequence[int]
) -> Observable | Correlation:
    """The same function on the subsystem of ``variables``."""
    if isinstance(asked, Correlation):
        parts = cast("tuple[Observable, Observable]", (asked.later, asked.earlier))
        return Correlation(*(cast(Observable, renumbered(u, variables)) for u in parts))
    places = {i: place for place, i in enumerate(variables)}
    terms = {tuple((places[i], n) for i, n in key): w for key, w in asked.unrounded.items()}
    return Observable({key: float(weight) for key, weight in terms.items()}).exactly(terms)


class Well(NamedTuple):
    """The Gaussian that the closure reaches from an equilibrium, and its mean Jacobian."""

    mean: np.ndarray
    covariance: np.ndarray
    rates: np.ndarray

    @property
    def slowest(self) -> float:
        """The least rate of decay."""
        return float(-np.linalg.eigvals(self.rates).real.max())


class Equilibria:
    """Nothing here depends on the units of a variable or of time."""

    def __init__(self, found: Coefficients) -> None:
        self.size, self.found = found.drift.count, found
        self._places, self._derivatives = (
            found.slopes[0] if found.slopes else found.drift.jacobian()
        )
        # With the calls that only the derivatives need.
        own = found.functions
        self._functions = own and Functions(self.size, own.calls, own.labels, range(found.width))

    def _factors(self, x: np.ndarray) -> np.ndarray:
        return self._functions.extend(x.T).T if self._functions else x

    def drift(self, x: np.ndarray) -> np.ndarray:
        return self.found.drift(self._factors(x), _ONE)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        matrices = np.zeros((len(x), self.size, self.size))
        matrices[:, self._places[:, 0], self._places[:, 1]] = self._derivatives(
            self._factors(x), _ONE
        )
        return matrices

    def covariance(self, x: np.ndarray) -> np.ndarray:
        matrices, (i, j) = np.zeros((len(x), self.size, self.size)), self.found.covariance_places.T
        matrices[:, i, j] = matrices[:, j, i] = self.found.covariance(self._factors(x), _ONE)
        return matrices

    @cached
    def _balance(self) -> np.ndarray:
        """Sizes of the variables, and then a rate, at which the terms are most nearly equal."""
        found, size = self.found, self.size
        # The noise decides only what the drift leaves open.
        parts = (
            (found.drift, found.drift.rows[:, None], 1.0),
            (found.covariance, found.covariance_places[found.covariance.rows], 1e-2),
        )
        matrices, logs = [], []
        for terms, owners, share in parts:
            powers, rows = np.zeros((len(owners), size + 1)), np.arange(len(owners))[:, None]
            # A function counts as a number.
            np.add.at(powers, (rows, np.where(terms.factors < size, terms.factors, -1)), 1)
            np.add.at(powers, (rows, owners), -1)
            powers[:, -1] = -1
            matrices.append(share * powers[terms.weights != 0])
            logs.append(-share * np.log(np.abs(terms.weights[terms.weights != 0])))
        return np.exp(np.linalg.lstsq(np.vstack(matrices), np.concatenate(logs))[0])

    @property
    def scales(self) -> np.ndarray:
        return self._balance[:-1]

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        """Those of the terms that the drift adds up."""
        sizes = np.abs(self._factors(x))
        sizes += 1e-3 * np.append(self.scales, np.ones(self.found.width - self.size))
        return self.found.drift.magnitudes(sizes, _ONE) + 1e-300

    def _is_root(self, x: np.ndarray, slack: float = 1.0) -> np.ndarray:
        return np.all(np.abs(self.drift(x)) < slack * _ROUNDING * self._sizes(x), axis=1)

    @cached
    def points(self) -> np.ndarray:
        """The distinct zeros of the drift that Newton's method finds, the most stable first."""
        rng, size = np.random.default_rng(0), self.size
        count = int(min(_NEWTON_WORK / size**3, _MOST_STARTS))
        x = rng.normal(size=(count, size)) * 10 ** rng.uniform(-_DECADES, _DECADES, (count, 1))
        x[::2] = rng.normal(size=x[::2].shape) * 10 ** rng.uniform(-1, 1, x[::2].shape)
        x, roots = np.vstack([np.zeros(size), x * self.scales]), []
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            for _ in range(_ITERATIONS if count else 1):
                roots += list(x[is_root := self._is_root(x)])
                if not len(x := x[~is_root & np.isfinite(x).all(axis=1)]):
                    break
                units, sizes = np.abs(x) + self.scales, self._sizes(x)[..., None]
                derivatives = self.jacobian(x) * units[:, None] / sizes - 1e-15 * np.eye(size)
                x = (
                    x
                    - units * np.linalg.solve(derivatives, self.drift(x)[..., None] / sizes)[..., 0]
                )
        left, distinct = np.reshape(roots, (-1, size)), []
        while len(left):
            distinct.append(first := left[0])
            # Two are one if the drift is 0 between them, as around a multiple root.
            left = left[1:][~self._is_root(first + 0.382 * (left[1:] - first), 30)]
        points = np.reshape(distinct, (-1, size))
        return points[np.argsort(self.growths(points), stable=True)]

    def growths(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(np.nan_to_num(self.jacobian(x))).real.max(axis=1)

    @cached
    def stable(self) -> np.ndarray:
        return self.points[self.growths(self.points) <= 0]

    @cached
    def wells(self) -> list[Well]:
        if self.size > _MOST_VARIABLES or self._functions:
            return []
        starts = self.stable if len(self.stable) else self.points
        with np.errstate(all="ignore"):
            most = max(_MOST_WELLS * 3 // max(self.size, 3), 1)
            found = map(self._relaxed, starts[:most] if len(starts) else [self.scales])
            return [self._widened(well) for well in found if well]

    def _widened(self, well: Well) -> Well:
        """With a width for each variable that is driven only through terms the closure drops.

        Those terms, as ``x²`` in ``y' = x² - y``, count as noise that lasts for the shortest time.
        """
        normals = np.random.default_rng(0).normal(size=(_SAMPLES, self.size))
        offsets = normals @ root(well.covariance).T
        forces = self.drift(well.mean + offsets) - offsets @ well.rates.T
        damping = -np.diag(well.rates)
        gains = np.where(damping > 0, forces.var(axis=0) / (damping * damping.max()), 0)
        is_missed = gains > 100 * np.diag(well.covariance)
        return well._replace(covariance=well.covariance + np.diag(np.where(is_missed, gains, 0)))

    def _relaxed(self, mean: np.ndarray) -> Well | None:
        """Damped implicit Euler steps on the closure, which grow, so that stiffness is free."""
        closure, one = Closure(self.found), np.eye(self.size)
        covariance, rate = np.zeros_like(one), self._balance[-1]
        h = 1e-6 / max(rate, np.abs(np.linalg.eigvals(self.jacobian(mean[None]))).max())
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            for _ in range(_CLOSURE_STEPS):
                force, rates, diffusion = closure.means(0.0, Gaussian(mean, covariance))
                roots, old = np.linalg.eigvals(rates), np.diag(covariance)
                if (growth := roots.real.max()) > 0:
                    h = min(h, 0.25 / growth)
                if h > 1e18 / rate:
                    return None
                units = np.where(old > 0, np.sqrt(np.abs(old)), 1e-9 * self.scales)
                areas, scaled = np.outer(units, units), h * rates * units / units[:, None]
                source = (covariance + h * diffusion) / areas
                new = areas * scipy.linalg.solve_sylvester(
                    one / 2 - scaled, one / 2 - scaled.T, source
                )
                move = np.linalg.solve(one - scaled, h * force / units)
                change = np.abs(np.diag(new)[old > 0] / old[old > 0] - 1).max(initial=0)
                if h * growth < -1e3 and change < 1e-3 and np.all(np.abs(move[old > 0]) < 1e-3):
                    break
                # A variance may be born in a leap, while the step is short beside every rate.
                if change > 3 and h * np.abs(roots).max() > 0.1:
                    share, h = 1 / change, h / 2
                else:
                    share, h = 0.3, 2 * h
                mean, covariance = (
                    mean + share * units * move,
                    covariance + share * (new - covariance),
                )
            covariance = (covariance + covariance.T) / 2
            if np.isfinite(covariance).all() and np.diag(covariance).min() >= 0:
                return Well(mean, covariance, rates)
        return None
