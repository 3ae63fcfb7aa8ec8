"""Stationary densities in a few variables, on a grid whose box and spacing are fitted to them.

An equation that has a potential has the density ``exp(-V)``. Any other in two variables gets its
density from the Fokker–Planck equation.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np
import scipy  # Its parts load on first use.

from ...problem.polynomials import Coefficients, Polynomials
from .quadrature import Atoms
from .structure import Equilibria

# From the nodes along each axis and the points, the weight of each point.
_Density = Callable[[list[np.ndarray], np.ndarray], np.ndarray]

# A box is fitted on about this many nodes.
_PILOT = 12_000
# This much mass may lie on the edge of a box.
_EDGE = 1e-10
# Two grids that agree on the means and covariances to this share of the deviations are sharp.
_SHARP = 1e-4
# With this much in its shortest waves, a density is too thin for any grid that fits.
_HOPELESS = 0.02
# Two grids that agree less well than this are of no use.
_AGREEMENT = 3e-3
# A first box reaches this many deviations from each well. No axis has fewer nodes than this.
_REACH, _FEWEST = 7.0, 20
_MOST_REFINEMENTS = 12
_MOST_NODES, _FITS = 600_000, 12
# A well this far above the lowest holds no mass.
_DEEPEST = 50
# The solve is dense.
_MOST_UNKNOWNS = 3600
# The width across a curve grows along it, so its tails are long, and the edge may hold more.
_WIDE_EDGE = 1e-6


class FittedGrid:
    """The points ``centre + axes z``, for ``z`` in a box that holds every well.

    Unless ``is_sheared``, the axes are those of the variables.
    """

    def __init__(self, equation: Equilibria, is_sheared: bool) -> None:
        means, covariances, rates = map(np.array, zip(*equation.wells, strict=True))
        self.centre = means.mean(axis=0)
        offsets = means - self.centre
        pooled = covariances.mean(axis=0) + offsets.T @ offsets / len(means)
        units = np.sqrt(np.diag(pooled))
        # The first coordinate is the slowest, so that a fast flow runs along the grid.
        scaled = rates[0] * units / units[:, None]
        forms = order = np.eye(len(units))[np.argsort(np.abs(np.diag(scaled)), stable=True)]
        roots, modes = np.linalg.eig(scaled.T)
        if len(units) == 2 and np.abs(roots).max() > 10 * np.abs(roots).min():
            slow = modes[:, np.abs(roots).argmin()].real
            forms = np.array([slow, np.eye(2)[np.abs(slow).argmin()]])
        lower = np.linalg.cholesky(forms @ (pooled / np.outer(units, units)) @ forms.T)
        if not is_sheared:
            forms, lower = order, np.eye(len(units))
        self.axes = units[:, None] * np.linalg.solve(forms, lower)
        self.inverse = np.linalg.solve(lower, forms) / units
        middles = offsets @ self.inverse.T
        widths = np.sqrt(np.einsum("ij,njk,ik->ni", self.inverse, covariances, self.inverse))
        # The law may lie away from a lone well, but several must all be weighed.
        self._stable = (equation.stable - self.centre) @ self.inverse.T
        self._held = np.vstack([middles, self._stable])
        if max(len(middles), len(self._stable)) == 1:
            self._stable = self._held = self._held[:0]
        reached = np.vstack([middles - _REACH * widths, middles + _REACH * widths, self._held])
        self._low, self._high = reached.min(axis=0), reached.max(axis=0)
        self._spacing = 0.5 * widths.min(axis=0)
        self._weights = np.ones((1,) * len(units))

    def enclose(self, density: _Density, most: int, tries: int, edge: float = _EDGE) -> bool:
        """Fit the box to a density that is never negative. False if that keeps spreading."""
        for _ in range(tries):
            least = _PILOT ** (1 / len(self._low))
            counts = np.maximum((self._high - self._low) / self._spacing, least)
            if not self._tried(density, _within(counts, most)):
                return False
            is_fitted = True
            for k, z in enumerate(self._nodes):
                masses = np.moveaxis(self._weights, k, 0).reshape(len(z), -1).sum(axis=1)
                used, span = np.append(z[masses > edge], self._held[:, k]), z[-1] - z[0]
                margins = np.where(masses[[0, -1]] > edge, 0.3 * span, z[1] - z[0])
                self._low[k], self._high[k] = used.min() - margins[0], used.max() + margins[1]
                is_fitted &= masses[[0, -1]].max() <= edge and np.ptp(used) > 0.5 * span
            if is_fitted:
                return True
        return False

    def counts_for(self, curvatures: np.ndarray) -> np.ndarray:
        """The fewest nodes between which no well with one of these inverse covariances can hide."""
        squares = np.einsum("ji,njk,ki->ni", self.axes, curvatures, self.axes)
        return (self._high - self._low) * np.sqrt(squares.max(axis=0))

    def resolve(
        self, density: _Density, most: int, smooth: float, least: np.ndarray | float = 0.0
    ) -> tuple[Atoms, Atoms] | None:
        """A fine and a rough rule, once the shortest waves hold no more than ``smooth``."""
        counts, gap = np.zeros(len(self._low)), np.inf
        for k, (waves, z) in enumerate(zip(self._spectra(), self._nodes, strict=True)):
            share = (self._high[k] - self._low[k]) / (z[-1] - z[0])
            counts[k] = max(2.4 * share * np.flatnonzero(waves > 10 * smooth).max(), _FEWEST)
        for attempt in range(_MOST_REFINEMENTS):
            is_full = (counts := np.maximum(counts, least)).prod() > most
            if not (found := self._tried(density, counts := _within(counts, most))):
                if attempt:
                    return None
                # A pilot smears a law along a variable with no noise, and so asks for too few.
                counts[counts.argmax()] *= 3
                continue
            is_rough = np.array([waves[-1] > smooth for waves in self._spectra()])
            # A pilot can overrate what one axis needs, at the cost of the other.
            needs = np.array([2 * np.sum(waves > smooth) + 4 for waves in self._spectra()])
            if is_rough.any() and np.any(needs < 0.8 * counts) and attempt < 3:
                counts = np.where(is_rough, 1.35 * counts, np.minimum(needs, counts))
                continue
            if is_full or not is_rough.any():
                edges = (np.take(self._weights, [0, -1], k).sum() for k in range(len(counts)))
                if max(map(abs, edges)) > _SHARP or self.ripple > _HOPELESS / 4:
                    return None
                if not (finer := self._tried(density, 1.1 * counts + 2, 0.03)):
                    return None
                last, gap = gap, finer.gap(found)
                is_cheap = counts.prod() < most / 3 and gap < last / 3
                if is_full or gap < (10 * _EDGE if is_cheap else _SHARP / 10):
                    return (finer, found) if gap < _AGREEMENT else None
            counts = counts * np.where(is_rough, 1.35, 1 if is_rough.any() else 1.3)
        return None

    @property
    def ripple(self) -> float:
        """What the shortest waves hold of the last density."""
        return max(float(waves[-1]) for waves in self._spectra())

    def _spectra(self) -> list[np.ndarray]:
        """For each axis, the largest amplitude at each wavenumber."""
        waves = np.abs(np.fft.fftn(self._weights))
        rows = (np.moveaxis(waves, k, 0).reshape(n, -1) for k, n in enumerate(waves.shape))
        return [each[: len(each) // 2 + 1].max(axis=1) for each in rows]

    def _tried(self, density: _Density, counts: np.ndarray, margin: float = 0.0) -> Atoms | None:
        # An odd count leaves no wave that a derivative misses.
        shape, extra = 2 * (counts // 2).astype(int) + 1, margin * (self._high - self._low)
        if shape.min() < _FEWEST / 2:
            return None
        self._nodes = list(map(np.linspace, self._low - extra, self._high + extra / 2, shape))
        z = np.stack(np.meshgrid(*self._nodes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        weights = density(self._nodes, points := self.centre + z @ self.axes.T)
        if not np.isfinite(weights).all() or not weights.max() > -10 * weights.min():
            return None
        self._weights = weights.reshape(shape) / weights.sum()
        return Atoms.of(points.T, weights)

    def joins_wells(self) -> bool:
        """Whether the density between them stands clear of its error, as their weights need."""
        floor = max(-100 * self._weights.min(), 1e-12 * self._weights.max())
        labels, _ = scipy.ndimage.label(self._weights > floor, np.ones((3, 3)))
        places = [
            np.abs(z - self._stable[:, [k]]).argmin(axis=1) for k, z in enumerate(self._nodes)
        ]
        return bool(np.all(labels[tuple(places)] == labels.flat[self._weights.argmax()]))


def _within(counts: np.ndarray, most: int) -> np.ndarray:
    return counts * min(1, most / counts.prod()) ** (1 / len(counts))


def gibbs_law(equation: Equilibria) -> tuple[Atoms, Atoms] | None:
    """``exp(-V)``, if the drift is ``-(D/2 + A) ∇V`` with constant ``D`` and ``A = -Aᵀ``.

    That takes in gradient flows and Langevin equations, however deep their wells or stiff.
    """
    if equation.size > 3 or equation.found.covariance.degrees.any() or not equation.wells:
        return None
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if (inverse := _inverse_mobility(equation)) is None:
            return None
        centre, degree = equation.wells[0].mean, int(equation.found.drift.degrees.max())
        shares, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)

        def potential(points: np.ndarray) -> np.ndarray:
            parts = []
            for offsets in np.array_split(points - centre, 1 + len(points) // 2**14):
                forces = (equation.drift(centre + (1 + s) / 2 * offsets) for s in shares)
                mean = sum(w / 2 * force for w, force in zip(weights, forces, strict=True))
                parts.append(-np.sum(mean @ inverse.T * offsets, axis=1))
            return np.concatenate(parts)

        def density(_: list[np.ndarray], points: np.ndarray) -> np.ndarray:
            return np.exp((heights := potential(points)).min() - heights)

        grid = FittedGrid(equation, True)
        # A potential that falls away far out has no law, however deep its wells are.
        rays = np.random.default_rng(0).normal(size=(2048, equation.size))
        rays = np.vstack([rays, np.eye(equation.size), -np.eye(equation.size)])
        far = [rays * np.abs(equation.points - centre).max(axis=0, initial=0), rays @ grid.axes.T]
        if np.all(potential(centre + 1e3 * (far[0] + far[1])) > _DEEPEST) and grid.enclose(
            density, _MOST_NODES, _FITS
        ):
            # The closure gives a flat well its width, and the curvature of V any other.
            means, covariances, _ = map(np.array, zip(*equation.wells, strict=True))
            curvatures = [np.linalg.inv(covariances), -inverse @ equation.jacobian(equation.stable)]
            heights = potential(np.vstack([means, equation.stable]))
            least = grid.counts_for(np.vstack(curvatures)[heights < heights.min() + _DEEPEST])
            if least.prod() <= _MOST_NODES:
                return grid.resolve(density, _MOST_NODES, 1e-4, least)
    return None


def _inverse_mobility(equation: Equilibria) -> np.ndarray | None:
    """The inverse of ``M = D/2 + A``. ``J Mᵀ`` is symmetric everywhere, which is linear in A."""
    size, well = equation.size, equation.wells[0]
    units = np.sqrt(np.diag(well.covariance))
    rng = np.random.default_rng(0)
    points = well.mean + rng.normal(size=(12, size)) * (units + equation.scales)
    rates = equation.jacobian(points) * units / units[:, None]
    mobility = equation.covariance(points[:1])[0] / 2 / np.outer(units, units)

    def asymmetry(matrix: np.ndarray) -> np.ndarray:
        return (rates @ matrix.T - matrix @ rates.transpose(0, 2, 1)).ravel()

    turns = np.zeros((size * (size - 1) // 2, size, size))
    for turn, (i, j) in zip(turns, itertools.combinations(range(size), 2), strict=True):
        turn[i, j], turn[j, i] = 1, -1
    columns = np.column_stack([asymmetry(turn) for turn in turns])
    if not np.isfinite(columns).all():
        return None
    mobility += np.tensordot(np.linalg.lstsq(columns, -asymmetry(mobility))[0], turns, 1)
    sizes = np.abs(rates) @ (np.abs(mobility) + 1e-4 * np.abs(mobility).max()).T
    if np.any(np.abs(asymmetry(mobility)) > 1e-11 * (sizes + sizes.transpose(0, 2, 1)).ravel()):
        return None
    if not np.linalg.cond(mobility) < 1e12:
        return None
    return np.linalg.inv(mobility) / np.outer(units, units)


def fokker_planck_law(equation: Equilibria, is_needed: bool = True) -> tuple[Atoms, Atoms] | None:
    """The null vector of the Fokker–Planck operator in two variables, by Fourier collocation.

    Unless it ``is_needed``, one grid is tried, and kept only if it is sharp.
    """
    if equation.size != 2 or not equation.wells:
        return None
    if not is_needed:
        first = next(_in_each_frame(equation))
        return first if first and Atoms.gap(*first) < _SHARP else None
    found = []
    for laws in filter(None, _in_each_frame(equation)):
        found.append(laws)
        if Atoms.gap(*laws) < _SHARP:
            break
    return min(found, key=lambda laws: Atoms.gap(*laws), default=None)


def _in_each_frame(equation: Equilibria) -> Iterator[tuple[Atoms, Atoms] | None]:
    # One well's shape says little of the way to another.
    for is_sheared in (True, False) if len(equation.stable) < 2 else (False, True):
        yield _collocated(equation, is_sheared)
    # A fast variable may hold the law to a thin curve, which other coordinates make straight.
    for j, curve in _nullclines(equation):
        if laws := _collocated(
            Equilibria(_straightened(equation.found, j, curve)), False, _WIDE_EDGE
        ):
            for points, _ in laws:
                points[j] += np.polynomial.polynomial.polyval(points[1 - j], curve)
            yield laws


def _tables(terms: Polynomials) -> np.ndarray:
    """For each polynomial, its coefficients by the powers of the two variables."""
    tables = np.zeros((terms.count, *[terms.factors.shape[1] + 1] * 2))
    powers = ((terms.factors == i).sum(axis=1) for i in range(2))
    np.add.at(tables, (terms.rows, *powers), terms.weights)
    return tables


def _nullclines(equation: Equilibria) -> Iterator[tuple[int, np.ndarray]]:
    """Each ``j`` and curved ``φ`` such that the fast variable rests on ``x_j = φ(x_other)``."""
    row = _tables(equation.found.drift)[np.abs(np.diag(equation.wells[0].rates)).argmax()]
    for j, table in enumerate((row, row.T)):
        if table[0, 2:].any() and table[1, 0] and np.count_nonzero(table[1:]) == 1:
            yield j, np.polynomial.polynomial.polytrim(-table[0] / table[1, 0])


def _straightened(found: Coefficients, j: int, curve: np.ndarray) -> Coefficients:
    """The drift and ``D`` with ``x_j - φ(x_other)`` in place of ``x_j``, by Itô's formula."""
    product, k = scipy.signal.convolve2d, 1 - j

    def total(*tables: np.ndarray) -> np.ndarray:
        sums = np.zeros(np.max([table.shape for table in tables], axis=0))
        for table in tables:
            sums[: len(table), : table.shape[1]] += table
        return sums

    def substituted(table: np.ndarray) -> np.ndarray:
        """With the powers of the new variable down the rows."""
        old = total(curve[None], np.array([[0.0], [1.0]]))
        rows = (table.T if j else table)[::-1, None]
        return functools.reduce(lambda so_far, row: total(product(so_far, old), row), rows)

    def listed(*tables: np.ndarray) -> Polynomials:
        return Polynomials.of(
            [
                {tuple(sorted((j,) * a + (k,) * b)): table[a, b] for a, b in np.argwhere(table)}
                for table in tables
            ]
        )

    f, d = list(map(substituted, _tables(found.drift))), [np.zeros((1, 1))] * 3
    for place, table in zip(
        found.covariance_places.sum(axis=1), _tables(found.covariance), strict=True
    ):
        d[place] = substituted(table)
    derivative, bend = (np.polynomial.polynomial.polyder(curve, n)[None] for n in (1, 2))
    f[j] = total(f[j], -product(derivative, f[k]), -product(bend, d[2 * k]) / 2)
    mixed = total(d[1], -product(derivative, d[2 * k]))
    d[2 * j], d[1] = total(d[2 * j], -product(derivative, total(d[1], mixed))), mixed
    places = np.array([[0, 0], [0, 1], [1, 1]])
    return found._replace(drift=listed(*f), covariance=listed(*d), covariance_places=places)


def _collocated(
    equation: Equilibria, is_sheared: bool, edge: float = _EDGE
) -> tuple[Atoms, Atoms] | None:
    if not equation.wells:
        return None
    with contextlib.suppress(np.linalg.LinAlgError, RuntimeError), np.errstate(all="ignore"):
        grid = FittedGrid(equation, is_sheared)
        # Upwinding widens a law, so a box that the pilot overflows may still hold the true one.
        grid.enclose(functools.partial(_upwind_law, equation, grid), _PILOT, 2, edge)
        if grid.ripple < _HOPELESS:
            laws = grid.resolve(
                functools.partial(_null_vector, equation, grid), _MOST_UNKNOWNS, 1e-5
            )
            return laws if laws and grid.joins_wells() else None
    return None


def _fields(
    equation: Equilibria, grid: FittedGrid, nodes: list[np.ndarray], points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The drift and ``D`` at each node, along the grid's axes."""
    inverse, counts = grid.inverse, [len(each) for each in nodes]
    drift = (equation.drift(points) @ inverse.T).reshape(*counts, 2)
    return drift, (inverse @ equation.covariance(points) @ inverse.T).reshape(*counts, 2, 2)


def _upwind_law(
    equation: Equilibria, grid: FittedGrid, nodes: list[np.ndarray], points: np.ndarray
) -> np.ndarray:
    """That of hops between neighbours at Scharfetter and Gummel's rates: rough, but never wild."""
    drift, diffusion = _fields(equation, grid, nodes, points)
    steps = np.array([z[1] - z[0] for z in nodes])
    drift, diffusion = drift / steps, diffusion / np.outer(steps, steps) / 2
    most = np.minimum(diffusion[..., 0, 0], diffusion[..., 1, 1])
    mixed = np.clip(diffusion[..., 0, 1], -most, most)
    hops = {(a, b): np.maximum(a * b * mixed, 0) for a in (-1, 1) for b in (-1, 1)}
    for k, sign in itertools.product(range(2), (-1, 1)):
        own = np.maximum(diffusion[..., k, k] - np.abs(mixed), np.abs(drift[..., k]) / 20 + 1e-300)
        hops[sign * (1 - k), sign * k] = own / scipy.special.exprel(-sign * drift[..., k] / own)
    i, j = np.indices(mixed.shape)
    ends = [np.ravel_multi_index((i + a, j + b), i.shape, "clip").ravel() for a, b in hops]
    starts, rates = np.tile(np.arange(i.size), len(hops)), np.ravel(list(hops.values()))
    flows = scipy.sparse.csc_array((rates, (np.concatenate(ends), starts)), (i.size,) * 2)
    leaving = flows.sum(axis=0)
    # Two steps of inverse iteration.
    matrix = scipy.sparse.diags_array(leaving * (1 + 1e-14)) - flows
    solver = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    return np.abs(solver.solve(leaving * solver.solve(leaving)))


def _null_vector(
    equation: Equilibria, grid: FittedGrid, nodes: list[np.ndarray], points: np.ndarray
) -> np.ndarray:
    (drift, diffusion), counts = _fields(equation, grid, nodes, points), [len(z) for z in nodes]
    first, second = (
        scipy.linalg.circulant(np.fft.ifft(2j * np.pi * np.fft.fftfreq(len(z), z[1] - z[0])).real)
        for z in nodes
    )
    operator = first[:, None, :, None] * second[None, :, None, :]
    operator *= diffusion[..., 0, 1]
    slow = (first @ first)[..., None] * diffusion[..., 0, 0] / 2 - first[..., None] * drift[..., 0]
    for j in range(counts[1]):
        operator[:, j, :, j] += slow[..., j]
    for i in range(counts[0]):
        operator[i, :, i, :] += (
            second @ second * diffusion[i, :, 1, 1] / 2 - second * drift[i, :, 1]
        )
    # The sum along the fast axis holds no fast term. Written so, it escapes their rounding.
    operator[:, 0] = slow
    # Those sums add up to 0, so one makes way for the total mass.
    matrix, mass = operator.reshape(len(points), -1), np.eye(1, len(points))[0]
    matrix[0] = 1
    matrix /= np.abs(matrix).max(axis=1, keepdims=True)
    factors = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    return scipy.linalg.lu_solve(factors, mass, trans=1, check_finite=False)
