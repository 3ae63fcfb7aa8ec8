"""Find the stationary law of variables that act on each other: by a density, or else by paths."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from ...errors import ProblemError
from ...frames.stationary import resolved
from ...numerics.arrays import as_matrix, root
from ...problem.equation import SDE
from ...problem.observables import Observable
from ...problem.problem import STATIONARY, Problem, start_covariance
from ..stepping import BlowUpError
from .atoms import Atoms
from .equilibria import Equilibria, Well
from .fokker_planck import fokker_planck_law
from .one_variable import scalar_laws
from .paths import FEWER_PATHS, SLOW_TIMES, SettlingPaths, starts
from .potential import gibbs_law
from .subsystems import drivers, subsystem

# Paths that take longer than the first are thinned, and a grid is tried.
_QUICK_SECONDS, _MOST_SECONDS = 0.4, 4.0
_FIELD = 'initial="stationary"'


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


def settled(sde: SDE) -> Settled:
    """Raises ``UnsettledError`` if the search gives up, and ``ProblemError`` if there is no law."""
    if isinstance(found := _outcome(sde), ProblemError):
        raise found.with_traceback(None)
    return found


@functools.lru_cache(maxsize=16)
def _outcome(sde: SDE) -> Settled | ProblemError:
    try:
        return _by_formula(sde) or _searched(sde)
    except ProblemError as error:
        return error


def _by_formula(sde: SDE) -> Settled | None:
    found = sde.coefficients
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
        laws = scalar_laws(found)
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


def _searched(sde: SDE) -> Settled:
    equation = Equilibria(sde.coefficients)
    if found := _by_potential(equation):
        return found
    for start, note in starts(equation, sde.names):
        paths = SettlingPaths(sde, start)
        try:
            is_quick = paths.settle(_QUICK_SECONDS)
            found = None if note else _by_collocation(equation, not is_quick)
            if found and paths.lie_in(found.atoms.positive, equation):
                return found
            if not is_quick:
                if found := _driven(sde, start):
                    return found
                paths.thin()
                if not paths.settle(_MOST_SECONDS):
                    raise _given_up(equation, paths.elapsed)
        except BlowUpError:
            continue
        note = f"The stationary law is the one that paths reach{note or ' from all around'}."
        ends = Atoms.of(paths.states, np.ones(paths.states.shape[1]))
        return Settled(ends, None, note, 2 * paths.window, has_wells=len(equation.stable) > 1)
    raise UnsettledError(
        f"{_FIELD}: the search for a stationary law gave up, since a path blew up at "
        f"t = {paths.elapsed:.4g}, however short its steps. There may be none, or one that only "
        "some starts reach. Give a start."
    )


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
        common = order[np.cumsum(law.weights[order]) < 1 - 2 / FEWER_PATHS]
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
    first, second = start[:, :FEWER_PATHS].copy(), start[:, : -FEWER_PATHS - 1 : -1].copy()
    rng = np.random.default_rng(0)
    for variables, (points, weights) in sources.items():
        drawn = points[:, rng.choice(len(weights), FEWER_PATHS, p=weights)]
        first[list(variables)] = second[list(variables)] = drawn
    paths = SettlingPaths(sde, first, second)
    if not paths.settle(_MOST_SECONDS / 2):
        return None
    ends = Atoms.of(paths.states, np.ones(FEWER_PATHS))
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
    elif len(wells) == 1 and 0 < elapsed * wells[0].slowest < SLOW_TIMES:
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
