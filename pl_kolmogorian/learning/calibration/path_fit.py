"""The parameters that fit recorded paths, by the Gaussian quasi-likelihood of their transitions.

Whiten a transition by its mean and covariance. Its residual ``e`` then has the mean 0, and ``e eᵀ``
the mean 1. A step of least squares on those two, with the whitening held, is a step of Fisher's
scoring for the quasi-likelihood. So this is the search that every fit runs.
"""

import contextlib
import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import ProblemError, TooLargeError, TruncationWarning, warn
from ...fock.basis import Truncation
from ...frames.moving import Moving
from ...methods.calibration import Calibration, noise_rate, with_numbers
from ...methods.fock import Fock
from ...methods.framing import AUTO
from ...methods.moments import Circuits, warn_of_no_circuit
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.equation import SDE
from ...problem.observables import Linear
from ...problem.problem import Problem
from .audit import known, warn_of_undetermined
from .curves import NOISE, Measured, Prediction, checked_coordinates
from .records import Record, checked_records, warn_of_contradiction
from .search import Search
from .steps import State, Step, Task, require_runnable, run
from .transitions import Moments, Resolution, Transitions

# Interpolation may move a parameter by this share of its deviation. Until the fit has settled, it
# may move each transition by the second share of its own.
_INTERPOLATION, _ROUGHLY = 0.05, 0.02
# A derivative's step is this share of the number, unless that changes the whitened moments by less
# or by more than the next two. They are solved to the last.
_SHARE, _LEAST_CHANGE, _MOST_CHANGE, _SOLVED = 1e-5, 1e-7, 1e-3, 1e-10
# From a start far off, a step aims at only this share of the way.
_REACHES = (1.0, 1e-3, 1e-6)
# The truncation error is this many times the change that one or two more particles make.
_MARGIN = 2.0
# From fewer transitions the sandwich is often too small, so it is kept above the Gaussian variance.
_FEW = 100


def fit_path(
    sde: SDE,
    times: Any,
    series: Mapping[str, Any],
    parameters: Sequence[str],
    method: Fock | Quantum | None = None,
    *,
    steps: int = 50,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Fit the parameters of the drift and the noise to one recorded time series, or to several.

    Each transition from one observation to the next is treated as Gaussian, with the mean and the
    covariance that the equation predicts. The search starts from the equation's own parameters, and
    maximises this quasi-likelihood. The moments come from solving the equation over each interval,
    and not from one Euler step, so the observations may be far apart. There is a warning if the
    standardised residuals contradict the equation.

    Args:
        sde: the equation. Its ``t`` is that of ``times``. If it depends on ``t``, each transition
            takes solves of its own, so a long series is slow.
        times: the increasing times of the observations, which need not be evenly spaced. For
            several series, give one list for all of them or a list for each.
        series: a dict with every variable's value at each time, or with a row of those for each
            series. The values are taken as exact. NaN marks a gap, and a time with a gap in any
            variable is left out. ``read_path`` reads ``times`` and ``series`` from a table.
        parameters: the names of the parameters to fit. The name ``"noise"`` fits the largest rate
            of the additive noise, and scales the other rates with it.
        method: the ``Fock`` or ``Quantum`` that computes the moments, in the moving frame. By
            default it is ``Fock(particles=4)``. With ``Quantum``, circuits give the moments at each
            step of the search, and their derivatives are still computed classically.
        steps: the most steps that the search may take.
        path: a JSON file in which the search is saved after every step. If the search is
            interrupted, the same call resumes from that file.
        progress: whether to draw a progress bar on standard error.

    Returns:
        A ``Calibration`` with ``values`` and ``errors`` by name, and their ``correlation``. Each
        error is one standard deviation by the sandwich formula, which does not assume Gaussian
        transitions, plus how far the truncation error can move the value.

    Example:
        One path is sampled with the rate ``a = 2``, and a fit that starts from 1 finds it again.

        >>> import numpy as np
        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"x": "-a*x"}, parameters={"a": 2}, noise=1)
        >>> data = plk.paths(plk.Problem(sde, "x", [0], np.arange(2000) / 2), samples=1, seed=0)
        >>> guess = sde.replace(parameters={"a": 1})
        >>> found = plk.calibration.fit_path(guess, data.time, {"x": data["x"]}, ["a"])
        >>> print(f"{found.values['a']:.1f} ± {found.errors['a']:.1f}")
        2.0 ± 0.1
    """
    checks.instance("sde", sde, SDE, "an SDE")
    method = Fock(particles=4) if method is None else method
    _require_supported(sde, method)
    records = [each for each in checked_records(sde, times, series) if len(each.times) > 1]
    require_runnable(steps, path)
    fit = _PathFit(sde, records, parameters, method)

    def finish(state: State) -> tuple[dict[str, float], dict[str, object]]:
        values = dict(zip(fit.names, state["numbers"], strict=True))
        return values, {"fits_noise": NOISE in fit.coordinates, "series": []}

    # Two equations may agree at the start, and differ in what a parameter does. So move each.
    moved = fit.start + np.diag(_SHARE * (np.abs(fit.start) + 1))
    equations = [fit.point(each).problem.sde for each in (fit.start, *moved)]
    inputs = "path", equations, fit.names, method, records
    task = Task(
        "parameters", inputs, {"numbers": fit.start.tolist()}, fit.advance, finish, fit.audit
    )
    return run(task, steps, path, progress)


def _require_supported(sde: SDE, method: Fock | Quantum) -> None:
    checks.instance("method", method, (Fock, Quantum), "Fock or Quantum")
    if method.cutoff is None and method.particles is None:
        raise ProblemError("A tolerance cannot choose the cutoff of a fit. Give particles.")
    if method.frame not in (AUTO, Moving.name):
        raise ProblemError(
            f"frame={method.frame!r} cannot follow each transition from its start. Leave it out."
        )
    sde.require_listed()


class _Point(NamedTuple):
    problem: Problem


class _Whitening:
    """By the moments at one point. It raises ``LinAlgError`` if a covariance is not positive.

    Attributes:
        residuals: the standardised ones, with a row for each transition.
        observed: those and their products, in the order of what a call gives.
        deviations: those of ``observed``, for a Gaussian transition.
        loss: twice the negative logarithm of the quasi-likelihood.
    """

    def __init__(self, moments: Moments, moves: np.ndarray) -> None:
        roots, size = np.linalg.cholesky(moments.covariances), moves.shape[1]
        self._shifts, self._inverses = moments.shifts, np.linalg.inv(roots)
        self._rows, self._columns = rows, columns = np.triu_indices(size)
        self.residuals = own = np.einsum("nij,nj->ni", self._inverses, moves - moments.shifts)
        self.observed = np.hstack([own, own[:, rows] * own[:, columns]]).ravel()
        self.deviations = np.tile(
            np.sqrt(np.append(np.ones(size), 1 + (rows == columns))), len(own)
        )
        logs = 2 * np.log(np.einsum("nii->ni", roots))
        self.loss = float(np.sum(own**2 + logs + math.log(2 * math.pi)))

    def __call__(self, moments: Moments) -> np.ndarray:
        """What other moments predict for ``observed``."""
        return self._whitened(self._inverses, moments.shifts - self._shifts, moments.covariances)

    def bound(self, errors: Moments) -> np.ndarray:
        """What errors in the moments can add to that."""
        return self._whitened(np.abs(self._inverses), *errors)

    def _whitened(self, by: np.ndarray, shifts: np.ndarray, covariances: np.ndarray) -> np.ndarray:
        squares = (by @ covariances @ by.transpose(0, 2, 1))[:, self._rows, self._columns]
        return np.hstack([np.einsum("nij,nj->ni", by, shifts), squares]).ravel()


class _PathFit:
    """A state has the ``numbers``, and the ``resolution`` that they have needed so far."""

    def __init__(
        self, sde: SDE, records: list[Record], parameters: Sequence[str], method: Fock | Quantum
    ) -> None:
        # A recorded time and state lie where the equation is defined.
        first = min(records, key=lambda each: each.times[0], default=None)
        time, state = (first.times[0], first.states[0]) if first else (0.0, np.zeros(sde.size))
        self._base = Problem(sde.since(float(time)), Linear({0: 1}), state, 0.0, 0.0)
        self.coordinates = checked_coordinates(self._base, parameters)
        self.names = [each.name or each.kind for each in self.coordinates]
        own = [sde.parameters[c.name] if c.name else noise_rate(sde) for c in self.coordinates]
        self.start, self._records = np.array(own), records
        if (count := sum(len(each.times) - 1 for each in records)) <= len(own):
            raise ProblemError(
                f"{len(own)} parameters need more transitions than the {count} in the series."
            )
        parts = (
            (r.states[:-1], np.diff(r.times), np.diff(r.states, axis=0), r.times[:-1] - time)
            for r in records
        )
        starts, durations, moves, beginnings = map(np.concatenate, zip(*parts, strict=True))
        is_timed = self._is_timed(sde)
        self.transitions = Transitions(starts, durations, moves, beginnings if is_timed else None)
        self._particles = Truncation(np.ones(1), method.cutoff, method.particles).particles
        self._circuits = Circuits(method, Moving.name) if isinstance(method, Quantum) else None
        self._solved = functools.lru_cache(4)(self._solve)

    def point(self, numbers: Iterable[float]) -> _Point:
        given = dict(zip(self.coordinates, map(float, numbers), strict=True))
        noise = given.pop(NOISE, None)
        return _Point(with_numbers(self._base, {c.name: n for c, n in given.items()}, noise))

    def _is_timed(self, sde: SDE) -> bool:
        """A parameter that starts at 0 may hide a term in ``t``."""
        moved = self.point(self.start + _SHARE * (np.abs(self.start) + 1)).problem.sde
        return max(len(sde.time_coefficients), len(moved.time_coefficients)) > 1

    def moments(self, numbers: np.ndarray, resolution: Resolution, more: int = 0) -> Moments:
        """The classical ones, with this many ``more`` particles."""
        return self._solved(tuple(numbers.tolist()), resolution, more)

    def _solve(self, numbers: tuple[float, ...], resolution: Resolution, more: int) -> Moments:
        particles = max(self._particles, 2 if more else 1) + more
        return self.transitions.moments(self.point(numbers).problem, resolution, particles)

    def advance(self, state: State) -> Step:
        numbers, count = np.array(state["numbers"]), len(self.transitions.durations)
        rough = max(_ROUGHLY * math.sqrt(count), _INTERPOLATION)
        resolution = Resolution(*state.get("resolution", ()))
        if "resolution" not in state or not self._is_positive(numbers, resolution):
            resolution = self._refined(numbers, resolution, rough)
        circuits, before = self._circuits, self._circuits.count if self._circuits else 0
        problem = self.point(numbers).problem
        measured = self.transitions.measured(problem, resolution, circuits) if circuits else None
        scoring = _Scoring(self, numbers, resolution, measured)
        step = scoring.step(_REACHES[0])
        for reach in _REACHES[1:] if step.state["is_stuck"] else ():
            if not (shorter := scoring.step(reach)).converged:
                step = shorter
                break
        moved = np.array(step.state["numbers"])
        # The circuits' errors change from one point to the next, and no step can get below them.
        is_settled = step.converged or np.all(np.abs(moved - numbers) <= step.state["circuit"])
        finer = self._refined(numbers, resolution, _INTERPOLATION) if is_settled else resolution
        kept = {key: step.state[key] for key in ("numbers", "is_stuck", "circuit")}
        kept["circuits"] = state.get("circuits", 0) + (circuits.count - before if circuits else 0)
        is_done = bool(is_settled and finer == resolution)
        return Step({"loss": scoring.whitening.loss}, kept | {"resolution": list(finer)}, is_done)

    def _is_positive(self, numbers: np.ndarray, resolution: Resolution) -> bool:
        return bool(np.linalg.eigvalsh(self.moments(numbers, resolution).covariances).min() > 0)

    def _refined(self, numbers: np.ndarray, resolution: Resolution, allowed: float) -> Resolution:
        """The first from this one on whose moments no finer one changes by over ``allowed``."""
        own = self.moments(numbers, resolution)
        for finer in self.transitions.finer(resolution):
            other, gap = self.moments(numbers, finer), math.inf
            with contextlib.suppress(np.linalg.LinAlgError):
                whitening = _Whitening(own, self.transitions.moves)
                changes = (whitening(other) - whitening(own)) / whitening.deviations
                gap = float(np.linalg.norm(changes))
            # Until one is positive, the fault may lie in either direction.
            if math.isinf(gap) and not self._is_positive(numbers, finer):
                *_, finer = finer, *self.transitions.finer(finer)
            if gap > allowed:
                return self._refined(numbers, finer, allowed)
        return resolution

    def audit(self, _: object, state: State) -> dict[str, object]:
        """The errors and the residuals, and warnings where they cannot be trusted."""
        numbers, names = np.array(state["numbers"]), np.array(self.names)
        resolution = Resolution(*state["resolution"])
        if not self._is_positive(numbers, resolution):
            resolution = self._refined(numbers, resolution, _INTERPOLATION)
        scoring = _Scoring(self, numbers, resolution)
        linear, residuals = scoring.step(0.0).state, scoring.whitening.residuals
        gains, is_lost = np.array(linear["gains"]), np.array(linear["is_lost"])
        covariance = scoring.sandwich(gains)
        sizes = np.where(is_lost, np.nan, np.sqrt(np.diag(covariance)))
        deviation, shift = np.hypot(sizes, state["circuit"]), scoring.truncation(gains)
        if not np.all((shift <= deviation) | is_lost):
            warn(
                "More particles move the fit by more than its standard deviation, so its errors "
                "may not hold. Raise particles, or split the series at its longest intervals.",
                TruncationWarning,
            )
        warn_of_undetermined(names, linear, deviation)
        if self._circuits and not state["circuits"]:
            warn_of_no_circuit("the transitions' moments")
        if state["is_stuck"]:
            warn(
                "The fit stopped where no step raises its likelihood, so its errors may not hold. "
                "Start elsewhere, or fit fewer parameters.",
                UserWarning,
            )
        elif state["converged"]:
            warn_of_contradiction(self._base.sde.names, self._records, residuals)
        parts = {"uncertainty": deviation + shift, "deviation": deviation, "truncation": shift}
        return {
            **{key: dict(zip(self.names, known(x), strict=True)) for key, x in parts.items()},
            "correlation": [
                known(row) for row in (covariance / np.outer(sizes, sizes)).clip(-1, 1)
            ],
            "circuits": state["circuits"],
            "times": np.concatenate([each.times[1:] for each in self._records]).tolist(),
            "residuals": dict(zip(self._base.sde.names, residuals.T.tolist(), strict=True)),
        }


class _Scoring:
    """The least squares of one step, with the whitening of its start.

    Args:
        measured: the moments there by circuits, and their errors. The classical moments then give
            only how they change.
    """

    def __init__(
        self,
        fit: _PathFit,
        numbers: np.ndarray,
        resolution: Resolution,
        measured: tuple[Moments, Moments] | None = None,
    ) -> None:
        self._fit, self._numbers, self._resolution = fit, numbers, resolution
        own = fit.moments(numbers, resolution)
        self._here = measured[0] if measured else own
        self._offsets = [a - b for a, b in zip(self._here, own, strict=True)]
        self.whitening = self._whitening(self._here)
        self._values = self.whitening(self._here)
        self._biases = self.whitening.bound(measured[1]) if measured else 0 * self._values

    def step(self, reach: float) -> Step:
        """Towards this share of the way to what was observed."""
        targets = self._values + reach * (self.whitening.observed - self._values)
        observable, deviations = Linear({0: 1}), self.whitening.deviations
        search = Search([Measured("", observable, targets, targets, deviations)], self._fit.names)
        return search.advance(self, {"numbers": self._numbers.tolist()})

    def point(self, numbers: np.ndarray) -> _Point:
        return self._fit.point(numbers)

    def at(self, numbers: np.ndarray) -> Prediction:
        """A point of lower likelihood is refused, so that the steps cannot circle."""
        moments = self._moments(numbers)
        if self._whitening(moments).loss > self.whitening.loss + 1e-9 * len(self._values):
            raise ProblemError("The likelihood falls.")
        zeros = 0 * self._values
        return Prediction(self.whitening(moments), zeros, self._biases, lambda: self._derivatives)

    def sandwich(self, gains: np.ndarray) -> np.ndarray:
        """The parameters' covariance, from what each transition adds to them."""
        count, misses = len(self.whitening.residuals), self.whitening.observed - self._values
        shares = (gains * misses).reshape(len(gains), count, -1).sum(axis=2)
        found = shares @ shares.T * count / (count - len(gains))
        if count < _FEW:
            gaussian = np.sum((gains * self.whitening.deviations) ** 2, axis=1)
            found += np.diag(np.maximum(gaussian - np.diag(found), 0))
        return found

    def truncation(self, gains: np.ndarray) -> np.ndarray:
        """How far the truncation may move each parameter. NaN if larger bases fail."""
        try:
            larger = [self._fit.moments(self._numbers, self._resolution, more) for more in (1, 2)]
        except (ProblemError, TooLargeError):
            return np.full(len(gains), np.nan)
        moves = [gains @ (self.whitening(each) - self._values) for each in larger]
        return _MARGIN * np.abs(moves).max(axis=0)

    def _moments(self, numbers: np.ndarray) -> Moments:
        own = self._fit.moments(numbers, self._resolution)
        return Moments(*(a + b for a, b in zip(own, self._offsets, strict=True)))

    def _whitening(self, moments: Moments) -> _Whitening:
        try:
            return _Whitening(moments, self._fit.transitions.moves)
        except np.linalg.LinAlgError:
            raise ProblemError(
                "The covariance of a transition is not positive. If circuits gave it, lower their "
                "tolerance or raise their shots."
            ) from None

    @functools.cached_property
    def _derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """With their errors."""
        columns = [self._derivative(unit) for unit in np.eye(len(self._numbers))]
        derivatives, errors = np.transpose(columns, (1, 2, 0))
        return derivatives, errors

    def _derivative(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = _SHARE * (abs(self._numbers @ unit) or 1.0)
        for _ in range(4):
            change = self.whitening(self._moments(self._numbers + step * unit)) - self._values
            derivative, size = change / step, math.sqrt(np.mean(change**2))
            error = _SOLVED / step + _SHARE * np.abs(derivative)
            if _LEAST_CHANGE <= size <= _MOST_CHANGE:
                break
            step *= min(_SHARE / max(size, 1e-300), 1e3)
        return derivative, error
