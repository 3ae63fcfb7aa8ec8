"""The law of one variable, or of a linear combination: a Hermite series, or smoothed paths.

With ``Y`` standardised by the frame, the density is ``φ(y) Σ c_n He_n(y)``, and
``c_n = E[He_n(Y)] / n!``. More particles do not reliably improve that series, so its error is its
distance from the density of paths, plus the error of that.
"""

import contextlib
import math
import secrets
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike

from ..classical.schemes import SPLITTING, BlowUpError
from ..errors import ProblemError, TooLargeError, TruncationWarning, warn
from ..fock.basis import Truncation
from ..fock.expansion import Expansion
from ..fock.states import hermite_factors
from ..fock.stationary import stationary_law
from ..frames.carleman import Carleman
from ..frames.frame import Frame, Gaussian
from ..frames.moving import Moving
from ..frames.stationary import FixedGaussian, resolved
from ..numerics import memory
from ..problem import checks
from ..problem.checks import shown
from ..problem.observables import Observable
from ..problem.problem import Problem, checked_observable
from ..problem.scales import recentred
from .calibration import Calibrations, calibrated
from .fock import Fock
from .framing import AUTO, named_frame
from .moments import Circuits, hermite_means, polynomial_in, warn_of_no_circuit
from .monte_carlo import MonteCarlo
from .quantum import Quantum

if TYPE_CHECKING:
    from ..classical.sampler import Sampler

#: The particles of the default method.
PARTICLES = 6
_POINTS, _TAIL, _GAUSSIAN_REACH = 201, 5e-4, 4.0
# The paths that check a series: at most this many, this many numbers, and about this long.
_PATHS, _FEWEST_PATHS, _NUMBERS, _PATH_SECONDS = 2**18, 2**13, 2**22, 2.0
_FEWEST_SAMPLES = 100
# A series is judged at these quantiles of the paths, whatever points were asked for.
_PROBES = np.linspace(0.005, 0.995, 34)
# Shares of a stationary covariance, for the frame. In a narrower one a density's series diverges.
_NARROWINGS = (1.0, 0.7, 0.5)
# A series that is surely off by this share of the density's peak is warned of.
_FAILED = 0.1
# What the steps of the frame may add to a covariance, as a share of it.
_STEPPING = 1e-8
# A deviation below this share of the mean is rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Density:
    """The probability density of one variable, as ``density`` returns it.

    Attributes:
        variable: the variable, or the linear combination of variables, as text.
        time: the problem's time or times.
        points: the points at which the density is given.
        values: the density at each point, with a row for each time if the problem has a list of
            times. A density from ``Fock`` or ``Quantum`` may dip below 0 in the tails.
        errors: an estimate of how far each value may be from the true density. It includes four
            standard errors of the sampled paths, and is infinite if it is unknown.
        closure: the density of the Gaussian approximation, for comparison. That is the Gaussian of
            the frame, or the one with the stationary mean and covariance. It is None if it could
            not be found.
        method: the method's name and settings, as text.
        circuits: how many circuits ran.
        is_stationary: whether this is the stationary density, which is the same at every time.

    Example:
        Brownian motion has the density ``1 / √(2πt)`` at the origin.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.SDE({"w": "0"}, noise=1.0), "w", [0.0], time=[1.0, 4.0])
        >>> found = plk.density(problem, "w", points=[0.0])
        >>> found.variable, found.values.round(4).tolist()
        ('w', [[0.3989], [0.1995]])
    """

    variable: str
    time: float | np.ndarray
    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    closure: np.ndarray | None = None
    method: str = ""
    circuits: int = 0
    is_stationary: bool = False


class _Series(NamedTuple):
    """``φ(y) Σ amplitudes[n] He_n(y) / √n!``, where ``y`` is measured in deviations."""

    mean: float
    deviation: float
    amplitudes: np.ndarray = np.ones(1)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        y, count = np.clip((points - self.mean) / self.deviation, -40, 40), len(self.amplitudes)
        series = self.amplitudes @ hermite_factors(y, -1.0, count - 1)[:count]
        return series * np.exp(-(y**2) / 2) / (self.deviation * math.sqrt(2 * math.pi))


def density(
    problem: Problem,
    variable: str | Observable,
    method: Fock | Quantum | MonteCarlo | None = None,
    points: ArrayLike | None = None,
    *,
    calibration: Calibrations = None,
) -> Density:
    """Compute the probability density of a variable, or of a linear combination, at each time.

    ``Fock`` and ``Quantum`` give a Gaussian times a series of Hermite polynomials, with one term
    for each particle. That suits a density with one peak and a mild skew. The series is compared
    with sampled paths, and a ``TruncationWarning`` says if it is surely off by more than a tenth of
    the peak. ``MonteCarlo`` smooths its paths instead, and suits any shape.

    Args:
        problem: the equation, the start and the times. Its observable is not used. With
            ``initial="stationary"`` the result is the stationary density.
        variable: the name of a variable, text such as ``"x - 2*v"``, or a ``Linear``.
        method: a ``Fock``, a ``Quantum`` or a ``MonteCarlo``. The default is ``Fock(particles=6)``.
            Here ``frame="auto"`` means the moving frame. ``Quantum`` measures each term of the
            series with a circuit of its own.
        points: the points at which to give the density. By default there are 201, which cover the
            distribution at every time.
        calibration: a ``Calibration``, the path of a saved one, or a list of those. Each replaces
            the parameters, the noise, the cutoff or the grid before the work starts.

    Returns:
        A ``Density``. ``save_result`` writes it to a file, and ``plot`` draws it.

    Raises:
        ProblemError: ``variable`` is not linear, or it has no spread at one of the times.

    Example:
        The stationary density of ``dx = -x dt + √2 dW`` is the standard normal one.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.SDE({"x": "-x"}, noise=2), "x", "stationary", time=0)
        >>> plk.density(problem, "x", points=[0, 1]).values.round(4)
        array([0.3989, 0.242 ])
    """
    checks.instance("problem", problem, Problem, "a Problem")
    method = Fock(particles=PARTICLES) if method is None else method
    problem, method = calibrated(problem, _checked_method(method), calibration)
    problem.sde.require_listed()
    asked = _checked_variable(problem, variable)
    given = None if points is None else _checked_points(points, np.size(problem.time))
    marginal = _Marginal(replace(problem, observable=asked), _label(variable, problem))
    if isinstance(method, MonteCarlo):
        found = marginal.by_paths(method, given)
    else:
        found = marginal.by_series(method, given)
    rows = np.searchsorted(marginal.times, problem.time) * (not problem.is_stationary)
    return replace(
        found,
        time=problem.time,
        values=found.values[rows],
        errors=found.errors[rows],
        closure=None if found.closure is None else found.closure[rows],
        method=repr(method),
        is_stationary=problem.is_stationary,
    )


class _Marginal:
    """The law of a problem's linear observable. Its results have a row for each of ``times``."""

    def __init__(self, problem: Problem, label: str) -> None:
        from ..classical.stationary.law import restricted  # Loads Numba.

        self.times = np.zeros(1) if problem.is_stationary else np.unique(problem.time)
        near = resolved(recentred(replace(problem, time=self.times))[0])
        if near.is_stationary:
            # The variables that are left may have a Gaussian law.
            near = resolved(restricted(near, [near.later])[0])
        self._is_gaussian = not self.times.any() and not near.is_stationary
        self._problem = near
        terms, self._label = dict(self._problem.later.terms), label
        self._offset, self._weights = terms.pop((), 0.0), np.zeros(self._problem.sde.size)
        self._weights[[powers[0][0] for powers in terms]] = list(terms.values())
        # For each time: a few points, and the density of paths there with its errors.
        self._probes: list[np.ndarray] = []

    def by_paths(self, method: MonteCarlo, points: np.ndarray | None) -> Density:
        sampler = self._sampler(method.scheme)
        found, closure = self._smoothed(sampler, method, points), None
        with contextlib.suppress(ProblemError, TooLargeError):
            closure = self._closure(self._frame(AUTO, sampler), found.points)
        return replace(found, closure=closure)

    def by_series(self, method: Fock | Quantum, points: np.ndarray | None) -> Density:
        if self._problem.is_stationary and (isinstance(method, Quantum) or method.frame != AUTO):
            raise ProblemError(
                "This stationary law is not known to be Gaussian, so no circuit and no named frame "
                "can start from it. Use Fock with no frame, or MonteCarlo, or give a start."
            )
        sampler = self._sampler(SPLITTING) if self._problem.is_stationary else None
        frame = self._frame(AUTO if self._is_gaussian else method.frame, sampler)
        gaussians = [self._gaussian(frame, time) for time in self.times]
        if frame.is_exact or self._is_gaussian:
            if isinstance(method, Quantum):
                warn_of_no_circuit("this density")
            return self._exact(frame, gaussians, points)
        limit = method.cutoff, method.particles
        circuits = Circuits(method, frame.name) if isinstance(method, Quantum) else None
        # Before any circuit, so that a refusal comes before a bill.
        paths = self._reference(sampler or self._sampler(SPLITTING), gaussians, points)
        if sampler:
            options = self._stationary_series(frame, Truncation(frame.cutoff_rates, *limit))
            series = [min(options, key=self._distance)]
        elif circuits:
            series = self._measured_series(Expansion(frame, *limit), circuits)
        else:
            expansion = Expansion(frame, *limit)
            expansion.announce()
            laws = zip(self.times, expansion.laws(), strict=True)
            series = [self._series(expansion, time, law) for time, law in laws]
        values = np.array([each(paths.points) for each in series])
        self._warn_if_failed(series)
        return replace(
            paths,
            values=values,
            errors=np.abs(values - paths.values) + paths.errors,
            closure=self._closure(frame, paths.points),
            circuits=circuits.count if circuits else 0,
        )

    def _sampler(self, scheme: str) -> "Sampler":
        from ..classical.sampler import Sampler  # Loads Numba.

        return Sampler(self._problem, [self._problem.later], scheme, is_recorded=True)

    def _frame(self, name: str, sampler: "Sampler | None") -> Frame:
        if sampler and sampler.law:
            return FixedGaussian(self._problem, Gaussian(sampler.law.mean, sampler.law.covariance))
        return named_frame(self._problem, Moving.name if name == AUTO else name)

    def _gaussian(self, frame: Frame, time: float) -> _Series:
        (mean, covariance), weights = frame.at(time), self._weights
        variance = float(weights @ covariance @ weights)
        if not variance > _ROUNDING * (np.abs(weights) @ _deviations(frame, time)) ** 2:
            raise ProblemError(
                f"The frame gives {self._label} no variance at t = {time:g}, so it has no density "
                "there. Leave that time out, or give initial_variance. If noise reaches it only "
                "through a square, use MonteCarlo."
            )
        return _Series(float(weights @ mean) + self._offset, math.sqrt(variance))

    def _closure(self, frame: Frame, points: np.ndarray) -> np.ndarray:
        return np.array([self._gaussian(frame, time)(points) for time in self.times])

    def _exact(self, frame: Frame, gaussians: list[_Series], points: np.ndarray | None) -> Density:
        points = _covering(gaussians) if points is None else points
        values = self._closure(frame, points)
        means, deviations = np.array([each[:2] for each in gaussians]).T
        # A mean that is off moves the density by less than that share of a deviation.
        moves = frame.step_errors + np.spacing(np.abs(means))
        # A combination's variance may be what is left of far larger ones.
        sizes = [np.abs(self._weights) @ _deviations(frame, time) for time in self.times]
        shares = _STEPPING * (sizes / deviations) ** 2 + moves / deviations
        errors = np.where(frame.is_lost, np.inf, shares / deviations)
        return Density(
            self._label, self.times, points, values, errors[:, None] + 0 * values, values
        )

    def _series(self, expansion: Expansion, time: float, law: np.ndarray) -> _Series:
        gaussian = self._gaussian(expansion.frame, time)
        amplitudes = hermite_means(expansion, law, self._weights / gaussian.deviation)
        return gaussian._replace(amplitudes=amplitudes)

    def _stationary_series(self, frame: Frame, truncation: Truncation) -> list[_Series]:
        """One in each of a few frames, no wider than the law."""
        mean, covariance = frame.at(0.0)
        frames = (FixedGaussian(self._problem, Gaussian(mean, s * covariance)) for s in _NARROWINGS)
        laws = (stationary_law(each, truncation) for each in frames)
        return [self._series(expansion, 0.0, law) for expansion, _, law in laws]

    def _measured_series(self, expansion: Expansion, circuits: Circuits) -> list[_Series]:
        frame, found = expansion.frame, []
        for time in self.times:
            gaussian, amplitudes = self._gaussian(frame, time), [1.0]
            weights, mean = self._weights / gaussian.deviation, frame.at(time).mean
            for n in range(1, expansion.truncation.particles + 1):
                series = hermite_e.herme2poly([0] * n + [1 / math.sqrt(math.factorial(n))])
                observable = polynomial_in(weights, mean, series.tolist())
                amplitudes.append(circuits.mean(self._problem, observable, time)[0])
            found.append(gaussian._replace(amplitudes=np.array(amplitudes)))
        if not circuits.count:
            warn_of_no_circuit("this density")
        return found

    def _reference(
        self, sampler: "Sampler", gaussians: list[_Series], points: np.ndarray | None
    ) -> Density:
        """The density of paths. Its errors are infinite if they blow up."""

        try:
            affordable = _PATH_SECONDS / (4 * sampler.seconds(sampler.pilot[0]))
            samples = np.clip(min(affordable, _NUMBERS / len(self.times)), _FEWEST_PATHS, _PATHS)
            return self._smoothed(sampler, MonteCarlo(int(samples), seed=0), points)
        except BlowUpError as error:
            if error.term:
                raise
            warn(
                f"The density's error is unknown: a path blew up at t = {error.time:.4g}, so the "
                "equation itself may diverge. Shorten time.",
                TruncationWarning,
            )
        points = _covering(gaussians) if points is None else points
        nothing = np.zeros((len(self.times), len(points)))
        return Density(self._label, self.times, points, nothing, nothing + np.inf)

    def _smoothed(
        self, sampler: "Sampler", method: MonteCarlo, points: np.ndarray | None
    ) -> Density:
        from ..classical.recording import counts_for, record, require_room  # These load Numba.
        from ..classical.smoothing import smoothed
        from ..classical.step_choice import unresolved_rate

        require_room(method.samples, len(self.times), 2)
        counts = counts_for(sampler, method.samples, method.step)
        counts += counts % 2
        seed = secrets.randbits(63) if method.seed is None else method.seed
        both = record(
            sampler, counts, method.samples, seed, with_coarse=True, workers=method.workers
        )[..., 0]
        for time, own in zip(self.times, both[0].T, strict=True):
            if own.std() <= _ROUNDING * abs(own.mean()):
                raise ProblemError(
                    f"{self._label} is {own[0]:g} on every path at t = {time:g}, so it has no "
                    "density there. Leave that time out, or give noise or initial_variance."
                )
        if points is None:
            lows, highs = np.quantile(both[0], [_TAIL, 1 - _TAIL], axis=0)
            margins = (highs - lows) / 10
            points = np.linspace((lows - margins).min(), (highs + margins).max(), _POINTS)
        order, rows = sampler.stepper.order, []
        for fine, coarse in both.transpose(2, 0, 1):
            places = np.append(points, np.quantile(fine, _PROBES))
            found = np.array([places, *smoothed(fine, coarse, order, places)])
            rows.append(found[1:, : len(points)])
            self._probes.append(found[:, len(points) :])
        values, errors = np.transpose(rows, (1, 0, 2))
        if method.step and (rate := unresolved_rate(sampler.problem, sampler.stepper, counts)):
            errors += np.inf
            warn(
                "The density's error is unknown: the steps are too long for the equation's "
                f"fastest rate, {rate:.3g}. Leave out step, and it will be chosen.",
                RuntimeWarning,
            )
        return Density(self._label, self.times, points, values, errors)

    def _distance(self, series: _Series) -> float:
        """From the paths, at the first time."""
        gaps = [np.abs(series(points) - values).max() for points, values, _ in self._probes[:1]]
        return float(np.nan_to_num(sum(gaps), nan=np.inf))

    def _warn_if_failed(self, series: list[_Series]) -> None:
        for time, own, probes in zip(self.times, series, self._probes, strict=False):
            points, values, errors = probes
            proven = np.nan_to_num(np.abs(own(points) - values), nan=np.inf) - errors
            if proven[n := proven.argmax()] > _FAILED * values.max():
                when = "" if self._problem.is_stationary else f" by t = {time:g}"
                warn(
                    f"The expansion of the density has failed{when}: it gives "
                    f"{own(points)[n]:.3g} where paths give {values[n]:.3g}. The law is far from "
                    "Gaussian, and more particles can make it worse. Use MonteCarlo.",
                    TruncationWarning,
                )
                return


def _deviations(frame: Frame, time: float) -> np.ndarray:
    return np.sqrt(np.abs(np.diag(frame.at(time).covariance)))


def _covering(gaussians: list[_Series]) -> np.ndarray:
    ends = [g.mean + side * _GAUSSIAN_REACH * g.deviation for g in gaussians for side in (-1, 1)]
    return np.linspace(min(ends), max(ends), _POINTS)


def _checked_method(method: Fock | Quantum | MonteCarlo) -> Fock | Quantum | MonteCarlo:
    checks.instance("method", method, (Fock, Quantum, MonteCarlo), "Fock, Quantum or MonteCarlo")
    if isinstance(method, MonteCarlo):
        for name in ("control", "tolerance", "checkpoint", "executor"):
            if getattr(method, name) is not None:
                raise ProblemError(f"A density by MonteCarlo takes no {name}. Leave it out.")
        checks.integer("samples", method.samples, least=_FEWEST_SAMPLES)
    elif method.cutoff is None and method.particles is None:
        raise ProblemError("A density's series takes no tolerance for its length. Give particles.")
    elif method.frame == Carleman.name:
        raise ProblemError("frame='carleman' has no Gaussian to expand a density around.")
    return method


def _checked_variable(problem: Problem, variable: str | Observable) -> Observable:
    try:
        asked = checked_observable(variable, problem.sde)
    except ProblemError as error:
        raise ProblemError(f"variable{str(error).removeprefix('observable')}") from None
    terms = {} if asked.functions else {key: w for key, w in asked.terms.items() if w}
    if max((sum(power for _, power in powers) for powers in terms), default=0) != 1:
        raise ProblemError(
            f"variable must be one variable or a linear combination, not {shown(variable)}. For "
            "the law of anything else, apply it to the values of paths."
        )
    return Observable(terms)


def _label(variable: str | Observable, problem: Problem) -> str:
    if isinstance(variable, str):
        return variable.strip()
    terms = checked_observable(variable, problem.sde).terms.items()
    names = problem.sde.names
    parts = (f"{w:g}*{names[key[0][0]]}" if key else f"{w:g}" for key, w in terms if w)
    return " + ".join(part.removeprefix("1*") for part in parts).replace("+ -", "- ")


def _checked_points(points: ArrayLike, times: int) -> np.ndarray:
    found = checks.finite_array("points", points)
    if found.ndim != 1 or not found.size:
        raise ProblemError(f"points must be a list of numbers, not shape {found.shape}.")
    memory.require(len(found) * (2000 + 64 * times), "This many points", "Ask for fewer.")
    return found
