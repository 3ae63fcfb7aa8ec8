"""Find the stationary law of variables that act on each other.

It is a density where one can be had, and else the ends of paths that have forgotten their start.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import ProblemError
from ...frames.stationary import resolved
from ...numerics.arrays import as_matrix, root
from ...problem.equation import SDE
from ...problem.observables import Observable
from ...problem.problem import STATIONARY, Problem, start_covariance
from ..lanes import LANES
from ..schemes import SPLITTING, BlowUpError, left_domain
from ..step_choice import Jacobians
from ..stepping import SECONDS_PER_TERM, Batch, Stepper
from .angles import on_circles, wrapped
from .grid import fokker_planck_law, gibbs_law
from .landmarks import UnresolvedError, function_laws
from .quadrature import Atoms, scalar_laws
from .structure import Equilibria, Well, drivers, subsystem

#: What a burn-in leaves of the start, at most, as a share of a standard deviation.
LEFT_OVER = 3e-4
# The paths that are left for a long run.
_FEWER_PATHS = 1024
# Paths have had time to settle after this many of the closure's slowest times.
_SLOW_TIMES = 30
_PATHS, _STANDARD_ERRORS, _STEP_SHARE, _MOST_WINDOWS = 4096, 5, 0.25, 200
# A mode this much thinner than the variables is rounding.
_THINNEST = 1e-6
# The rates are looked at again after this many steps. A blow-up is tried at steps so much shorter.
_STRETCH, _REFINEMENTS = 256, (1, 4, 16, 64)
# Paths that take longer than the first are thinned, and a grid is tried.
_QUICK_SECONDS, _MOST_SECONDS = 0.4, 4.0
_FIELD = 'initial="stationary"'


def _starts(equation: Equilibria, names: tuple[str, ...]) -> Iterator[tuple[np.ndarray, str]]:
    """Paths at every distance from every equilibrium, and then, if noise can stop, near the wells.

    Each comes with what a note must say of it.
    """
    found, rng, size = equation.found, np.random.default_rng(0), equation.size
    centres = np.vstack([equation.points, *(well.mean for well in equation.wells)])
    centres = centres if len(centres) else np.zeros((1, size))
    widths = [4 * np.sqrt(np.diag(well.covariance)) for well in equation.wells]
    reach = np.max([np.ptp(centres, axis=0), equation.scales, *widths], axis=0)
    offsets = rng.normal(size=(_PATHS, size)) * 10 ** rng.uniform(-2, 0.3, (_PATHS, 1))
    # A variable that is a factor of its whole equation keeps its sign.
    is_signed = np.diag(as_matrix(found.noise)) == 0
    gains = found.gains, found.gain_places[found.gains.rows, 0]
    for terms, owners in ((found.drift, found.drift.rows), gains):
        is_signed[owners[~(terms.factors == owners[:, None]).any(axis=1)]] = False
    if found.functions:
        # So does one under a root or a logarithm, if it starts on the side of the equilibria.
        edged = (size + k for k in found.functions.used if found.functions.has_edge[k])
        is_signed[list(found.functions.variables(edged))] = True
    signs = np.where(np.max(equation.stable, axis=0, initial=-np.inf) < -1e-6 * reach, -1, 1)
    signs = signs if len(equation.stable) else np.ones(size)
    sides = [f"{names[i]} {'>' if signs[i] > 0 else '<'} 0" for i in np.flatnonzero(is_signed)]
    note = f" from {', '.join(sides[:4])}{', ...' * (len(sides) > 4)}" if sides else ""

    def signed(x: np.ndarray) -> np.ndarray:
        return np.where(is_signed, signs * np.abs(x), x).T

    yield signed(np.resize(centres, offsets.shape) + reach * offsets), note
    if found.gains.degrees.any():
        near = np.resize(equation.stable if len(equation.stable) else centres, offsets.shape)
        yield signed(near + 1e-3 * reach * offsets), f"{note} near the equilibria"


class SettlingPaths:
    """Paths that run in windows of time, which double until two in a row are forgotten.

    With ``partners``, which feel the same noise from another start, they run until the two meet.
    A variable with one of ``periods`` need not forget its whole turns.
    """

    def __init__(
        self,
        sde: SDE,
        start: np.ndarray,
        partners: np.ndarray | None = None,
        periods: tuple[float, ...] = (),
    ) -> None:
        self._periods = periods
        self._stepper = Stepper(
            Problem(sde, Observable({}), np.zeros(sde.size), 0.0, 0.0), SPLITTING
        )
        self._rates, self._seconds, self._passes = Jacobians(sde, 0.0), 0.0, 0
        self.window, self.elapsed, self._retries = 0.0, 0.0, 0
        self._batches = [self._batch(x) for x in (start, partners) if x is not None]

    def _batch(self, x: np.ndarray) -> Batch:
        seed = np.random.SeedSequence(0, spawn_key=(2, x.shape[1], self._retries))
        batch = Batch(self._stepper, x.shape[1], seed)
        batch.blocks[:, :-1] = x.reshape(len(x), -1, LANES).transpose(1, 0, 2)
        return batch

    @property
    def states(self) -> np.ndarray:
        return wrapped(_states(self._batches[0]), self._periods)

    def thin(self) -> None:
        self._batches = [self._batch(self.states[:, :_FEWER_PATHS])]

    def settle(self, seconds: float) -> bool:
        """False if that would take longer than about this in all."""
        each = sum(b.paths for b in self._batches) * self._stepper.cost * SECONDS_PER_TERM
        for _ in range(_MOST_WINDOWS):
            before, rate = self.states, self._rate()
            window = left = 2 * self.window or 1 / rate
            if self._seconds + each * window * rate / _STEP_SHARE > seconds:
                break
            while left > 0:
                span = min(left, _STRETCH * _STEP_SHARE / rate)
                self._seconds += each * self._advance(span, math.ceil(span * rate / _STEP_SHARE))
                if self._seconds > 2 * seconds:
                    return False
                left, rate = left - span, self._rate()
            self.window = window
            if self._batches[1:]:
                x, partners = map(_states, self._batches)
                if np.all(np.abs(x - partners).mean(axis=1) <= LEFT_OVER / 10 * _widths(x)[:, 0]):
                    return True
                continue
            both = (on_circles(x, self._periods) for x in (before, self.states))
            self._passes = self._passes + 1 if _is_forgotten(*both) else 0
            if self._passes == 2:
                return True
        return False

    def lie_in(self, law: Atoms, equation: Equilibria) -> bool:
        """False if they have had time to reach this law, and some stay far outside it."""
        if self.elapsed * min(abs(well.slowest) for well in equation.wells) < _SLOW_TIMES:
            return True
        low, high = law.points.min(axis=1, keepdims=True), law.points.max(axis=1, keepdims=True)
        return bool(np.all(np.abs(2 * self.states - low - high) < 1.5 * (high - low)))

    def _rate(self) -> float:
        """That of all the paths, or a share of that of the furthest, which must stay stable."""
        x, blocks, rates = self.states, self._batches[0].blocks, []
        gaps = np.abs(x - x.mean(axis=1, keepdims=True))
        order = np.argsort((gaps / (gaps.mean(axis=1, keepdims=True) + 1e-300)).max(axis=0))
        furthest = np.vstack([x[:, order[-LANES:]], np.ones(LANES)])[None]
        for each in (blocks, np.ascontiguousarray(furthest)):
            self._rates.forget()
            self._rates.watch(0.0, each)
            rates.append(self._rates.fastest())
        return max(rates[0], rates[1] / 3) or 1.0

    def _advance(self, span: float, steps: int) -> int:
        """The rates may rise on the way, so a blow-up is tried again. Returns the steps taken."""
        self._stepper.times = np.array([span])
        for refinement in _REFINEMENTS:
            before = [batch.blocks.copy() for batch in self._batches]
            try:
                for batch in self._batches:
                    list(batch.run(np.array([refinement * steps])))
            except BlowUpError as error:
                if refinement == _REFINEMENTS[-1]:
                    self.elapsed += error.time
                    raise
                # Fresh streams, since a blow-up leaves those of partners out of step.
                self._retries += 1
                self._batches = [self._batch(np.hstack(list(x[:, :-1]))) for x in before]
            else:
                break
        self.elapsed += span
        return refinement * steps


def _states(batch: Batch) -> np.ndarray:
    return np.concatenate(list(batch.blocks[:, :-1]), axis=1)


def _widths(x: np.ndarray) -> np.ndarray:
    # A variable that no noise reaches settles to a point.
    floor = 1e-9 * np.abs(x.mean(axis=1, keepdims=True)) + 1e-100
    return np.maximum(x.std(axis=1, keepdims=True), floor)


def _is_forgotten(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether the modes and their squares keep their means, and lose their correlations."""
    centre, scale = after.mean(axis=1, keepdims=True), _widths(after)
    early, late = ((x - centre) / scale for x in (before, after))
    size, paths = before.shape
    # A narrow slow mode can hide behind a wide fast one in every variable.
    variances, modes = np.linalg.eigh(late @ late.T / paths)
    whitening = (modes / np.sqrt(np.maximum(variances, _THINNEST**2))).T
    first, second = (np.vstack([z := whitening @ x, z**2]) for x in (early, late))
    limit = _STANDARD_ERRORS / math.sqrt(paths)
    deviations = [np.maximum(each.std(axis=1), 1e-3) for each in (first, second)]
    shifts = np.abs(first.mean(axis=1) - second.mean(axis=1)) / np.hypot(*deviations)
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (first, second))
    correlations = first @ second.T / paths / np.outer(*deviations)
    # That of the slowest mixture of modes, less what chance gives it.
    slowest = np.linalg.norm(correlations[:size, :size], 2) - 2 * math.sqrt(size / paths)
    return bool(shifts.max() < limit and max(np.abs(correlations).max(), slowest) < 1.5 * limit)


class UnsettledError(ProblemError):
    """The search gave up. ``well`` is the only one, if stiffness alone stopped the paths."""

    well: Well | None = None


class Settled(NamedTuple):
    """A law, as points with weights.

    Attributes:
        rough: the same from a coarser quadrature; None if ``atoms`` are the ends of paths.
        burn_in: a time after which paths from those ends have forgotten them.
        note: says where the law came from.
        rivals: other stationary laws, which paths from elsewhere reach.
        has_wells: whether paths had several stable equilibria to choose from.
        sources: variables that drive the rest, with their own densities. If there are any, paths
            start from those, and the burn-in is only for the rest.
    """

    atoms: Atoms
    rough: Atoms | None
    note: str
    burn_in: float = 0.0
    rivals: tuple[Atoms, ...] = ()
    has_wells: bool = False
    sources: tuple[tuple[tuple[int, ...], Atoms], ...] = ()


def settled(
    sde: SDE, marks: tuple[float, ...] = (), by_paths: bool = False, periods: tuple[float, ...] = ()
) -> Settled:
    """Raises ``UnsettledError`` if the search gives up, and ``ProblemError`` if there is no law.

    Args:
        marks: where an observable of the one variable is not smooth.
        by_paths: whether no grid will do.
        periods: of the variables that are read only as angles, and 0 for the others.
    """
    if isinstance(found := _outcome(sde, marks, by_paths, periods), ProblemError):
        raise found.with_traceback(None)
    return found


@functools.lru_cache(maxsize=16)
def _outcome(
    sde: SDE, marks: tuple[float, ...], by_paths: bool, periods: tuple[float, ...]
) -> Settled | ProblemError:
    try:
        found = None
        # An angle has a density on the line only where its noise stops, and so traps it.
        with contextlib.suppress(*(UnresolvedError, ProblemError) if periods else ()):
            found = None if by_paths else _by_formula(sde, marks)
        return found or _searched(sde, by_paths or bool(sde.functions), periods)
    except UnresolvedError as error:
        return UnsettledError(
            f"{_FIELD}: no stationary law of {sde.names[0]} was found, since {error}. There may be "
            "none, as for an angle that is not wrapped. Read its sine or cosine, or give a start."
        )
    except ProblemError as error:
        return error


def _by_formula(sde: SDE, marks: tuple[float, ...] = ()) -> Settled | None:
    found = sde.extended
    if found.is_linear:
        start = resolved(Problem(sde, Observable({((0, 1),): 1.0}), STATIONARY, 0.0))
        if sde.size > 3:
            return None
        half = root(as_matrix(start_covariance(start)))
        fine, rough = (_gauss_hermite(start.initial, half, count) for count in (32, 24))
        return Settled(fine, rough, "")
    if sde.size > 1 or not found.covariance.weights.any():
        return None
    with np.errstate(all="ignore"):
        laws = (function_laws if found.functions else scalar_laws)(found, marks)
    if not laws:
        raise ProblemError(
            f"{_FIELD}: this equation has no stationary law, since {sde.names[0]} wanders off or "
            "blows up: its density exp(∫ 2f/D) / D has no finite total, or leaks. Give a start."
        )
    note = f"The stationary law of {sde.names[0]} is a quadrature of its exact density."
    if laws[1:]:
        note += f" It has {len(laws)}, and the highest is taken."
    return Settled(*laws[0], note, rivals=tuple(fine for fine, _ in laws[1:]))


def _gauss_hermite(mean: np.ndarray, half: np.ndarray, count: int) -> Atoms:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    places = np.array(list(itertools.product(range(count), repeat=len(mean)))).T
    return Atoms.of(mean[:, None] + half @ nodes[places], weights[places].prod(axis=0))


def _searched(sde: SDE, by_paths: bool, periods: tuple[float, ...]) -> Settled:
    equation = Equilibria(sde.extended)
    if found := None if by_paths else _by_potential(equation):
        return found
    for start, note in _starts(equation, sde.names):
        # Angles start all round their circles, so that paths meet every well.
        for i in np.flatnonzero(periods):
            start[i] = np.random.default_rng(i).uniform(0, periods[i], start.shape[1])
        paths = SettlingPaths(sde, start, periods=periods)
        try:
            is_quick = paths.settle(_QUICK_SECONDS)
            found = None if note or by_paths else _by_collocation(equation, not is_quick)
            if found and paths.lie_in(found.atoms.positive, equation):
                return found
            if not is_quick:
                if found := None if by_paths else _driven(sde, start):
                    return found
                paths.thin()
                if not paths.settle(_MOST_SECONDS):
                    raise _given_up(equation, paths.elapsed)
        except BlowUpError:
            continue
        note = f"The stationary law is the one that paths reach{note or ' from all around'}."
        ends = Atoms.of(paths.states, _inside(equation, paths.states))
        return Settled(ends, None, note, 2 * paths.window, has_wells=len(equation.stable) > 1)
    raise UnsettledError(
        f"{_FIELD}: the search for a stationary law gave up, since a path blew up at "
        f"t = {paths.elapsed:.4g}, however short its steps. There may be none, or one that only "
        "some starts reach. Give a start."
    )


def _inside(equation: Equilibria, states: np.ndarray) -> np.ndarray:
    """1 for each path, or 0 if it has overshot the edge of a domain, where none may start."""
    if not (functions := equation.found.functions):
        return np.ones(states.shape[1])
    factors = functions.extend(states)
    if (is_inside := np.isfinite(factors).all(axis=0)).mean() < 0.5:
        raise left_domain(functions.undefined(factors), "and most of them settle outside it")
    return is_inside.astype(float)


def _by_potential(equation: Equilibria) -> Settled | None:
    laws = gibbs_law(equation)
    return laws and Settled(*laws, "The stationary law is a quadrature of its density, exp(-V).")


def _by_collocation(equation: Equilibria, is_needed: bool = True) -> Settled | None:
    laws = fokker_planck_law(equation, is_needed)
    return laws and Settled(
        *laws, "The stationary law solves the Fokker–Planck equation on a grid."
    )


def _has_light_well(law: Atoms) -> bool:
    """Whether most of a variance comes from places that a thousand paths may all miss."""
    for squares in (law.points - law.mean[:, None]) ** 2:
        order = np.argsort(squares)
        common = order[np.cumsum(law.weights[order]) < 1 - 2 / _FEWER_PATHS]
        if 2 * squares[common] @ law.weights[common] < squares @ law.weights:
            return True
    return False


def _driven(sde: SDE, start: np.ndarray) -> Settled | None:
    """Where variables with a known density drive the rest, only the rest must forget a start.

    They have, once two paths with the same drivers and the same noise have met.
    """
    sources: dict[tuple[int, ...], Atoms] = {}
    for variables in drivers(sde, 3):
        if not any(set(variables) & set(each) for each in sources):
            equation = Equilibria((part := subsystem(sde, variables)).coefficients)
            law = _by_formula(part) or _by_potential(equation) or _by_collocation(equation)
            if law and not law.rivals and not _has_light_well(law.atoms.positive):
                sources[variables] = law.atoms.positive
    if not sources:
        return None
    first, second = start[:, :_FEWER_PATHS].copy(), start[:, : -_FEWER_PATHS - 1 : -1].copy()
    rng = np.random.default_rng(0)
    for variables, (points, weights) in sources.items():
        drawn = points[:, rng.choice(len(weights), _FEWER_PATHS, p=weights)]
        first[list(variables)] = second[list(variables)] = drawn
    paths = SettlingPaths(sde, first, second)
    if not paths.settle(_MOST_SECONDS / 2):
        return None
    ends = Atoms.of(paths.states, np.ones(_FEWER_PATHS))
    names = ", ".join(sde.names[i] for each in sources for i in each)
    note = f"The stationary law is the one that paths reach from the density of {names}."
    return Settled(ends, None, note, paths.elapsed, (), True, tuple(sources.items()))


def _given_up(equation: Equilibria, elapsed: float) -> UnsettledError:
    wells, stable = equation.wells, equation.stable
    cause, only = "The equation may mix slowly, or have several laws, or none.", None
    if len(stable) > 1:
        cause = (
            f"The equation has {len(stable)} stable equilibria, and paths cross "
            "between them too seldom to weigh them."
        )
    elif len(wells) == 1 and 0 < elapsed * wells[0].slowest < _SLOW_TIMES:
        rates, only = np.abs(np.linalg.eigvals(wells[0].rates)), wells[0]
        cause = (
            f"The equation is stiff, with rates from {only.slowest:.2g} to {rates.max():.2g}. "
            "Fock needs no paths, and may do."
        )
    error = UnsettledError(
        f"{_FIELD}: the search for a stationary law gave up at t = {elapsed:.3g}, when paths still "
        f"remember their start. {cause} Give a start, and a time by which it is forgotten."
    )
    error.well = only
    return error
