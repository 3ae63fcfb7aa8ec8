"""One step of a fit of several numbers, by Levenberg and Marquardt's method."""

import contextlib
import math

import numpy as np
from scipy.special import ndtr, stdtrit

from ...errors import ProblemError, TooLargeError
from .curves import Curves, Prediction
from .linearised import Linearised
from .steps import State, Step

# A fit has settled once a whole step would take less than this off χ²: a tenth of a deviation.
_SETTLED = 0.01
# These are tried in turn, until a step lowers the loss.
_DAMPINGS = (0.0, *np.logspace(-4, 5, 10))
# A step must also do what the slopes predict, to this share, or it could leap to a far plateau.
_STRAIGHT = 0.5
# No scatter counts as less than this share of the values, to which they are solved.
_LEAST_SCATTER = 1e-8


class Search:
    """The state is plain numbers, so that a stored one resumes."""

    def __init__(self, curves: Curves) -> None:
        self._curves, measured = curves, curves.measured
        self._means = np.concatenate([each.values for each in measured])
        self._owners = np.repeat(np.arange(len(measured)), [len(each.times) for each in measured])
        self._given = np.concatenate(
            [np.nan * each.values if each.errors is None else each.errors for each in measured]
        )
        self._is_known = ~np.isnan(self._given)
        self._accepted: tuple[list[float], Prediction] | None = None

    def advance(self, state: State) -> Step:
        numbers = np.array(state["numbers"])
        is_kept = self._accepted is not None and self._accepted[0] == state["numbers"]
        here = self._accepted[1] if self._accepted and is_kept else self._curves.at(numbers)
        residuals, (slopes, slope_errors) = self._means - here.values, here.slopes()
        deviations = self._deviations(here, residuals)
        linear = Linearised(slopes, slope_errors, deviations)
        if linear.is_idle.all():
            raise ProblemError(
                f"The means do not depend on {' or '.join(self._curves.names)} at "
                f"{', '.join(f'{n:.4g}' for n in numbers)}, beyond the errors of their slopes. "
                "Start elsewhere, or measure other observables or times."
            )
        # A circuit's errors change from one point to the next, and no step can get below them.
        jitter = (here.sampling + here.biases) / deviations
        is_settled = linear.decrease(residuals) < _SETTLED + 4 * linear.leverages @ jitter**2
        move = (
            linear.step(residuals)
            if is_settled
            else self._move(numbers, linear, slopes, residuals, deviations, jitter)
        )
        is_stuck = move is None or not self._is_allowed(numbers + move)
        move = 0 * numbers if move is None or is_stuck else move
        fitted = here.values + slopes @ move
        state = {
            "numbers": (numbers + move).tolist(),
            "is_stuck": is_stuck,
            "fitted": fitted.tolist(),
            "slopes": slopes.tolist(),
            **self._spread(linear, self._means - fitted, deviations, here.biases),
        }
        row = {"loss": float(np.sum((residuals / deviations) ** 2))}
        return Step(row, state, is_settled or is_stuck)

    def _deviations(self, here: Prediction, residuals: np.ndarray) -> np.ndarray:
        """An observable without errors has the root mean square of its own residuals."""
        counts = np.bincount(self._owners)
        squares = residuals**2 + _LEAST_SCATTER**2 * (self._means**2 + here.values**2)
        scatter = np.sqrt(np.bincount(self._owners, squares) / counts + 1e-140)[self._owners]
        given = np.hypot(self._given, here.sampling)
        return np.where(self._is_known, given, np.maximum(scatter, here.sampling))

    def _move(
        self,
        numbers: np.ndarray,
        linear: Linearised,
        slopes: np.ndarray,
        residuals: np.ndarray,
        deviations: np.ndarray,
        jitter: np.ndarray,
    ) -> np.ndarray | None:
        """The least damped step that is nearly straight and lowers the loss, within the jitter."""
        misses = residuals / deviations
        allowed = misses @ misses + 2 * np.linalg.norm(misses * jitter) + jitter @ jitter
        for damping in _DAMPINGS:
            move = linear.step(residuals, damping)
            expected = slopes @ move / deviations
            # A long step may reach numbers at which the equation is refused, or blows up.
            with contextlib.suppress(ProblemError, TooLargeError):
                # The second try makes up for the bend, and so follows a curved valley.
                for _ in range(2):
                    there = self._curves.at(numbers + move)
                    left = (self._means - there.values) / deviations
                    bend = misses - left - expected
                    room = _STRAIGHT * np.linalg.norm(expected) + 3 * np.linalg.norm(jitter)
                    if left @ left < allowed and np.linalg.norm(bend) < room:
                        self._accepted = (numbers + move).tolist(), there
                        return move
                    correction = linear.step(bend * deviations, damping)
                    if linear.length(correction) > _STRAIGHT * linear.length(move):
                        break
                    move = move - correction
        return None

    def _is_allowed(self, numbers: np.ndarray) -> bool:
        try:
            self._curves.point(numbers).problem  # noqa: B018
        except ProblemError:
            return False
        return True

    def _spread(
        self, linear: Linearised, residuals: np.ndarray, deviations: np.ndarray, biases: np.ndarray
    ) -> State:
        """The covariance, with each measurement's error as the residuals bear it out."""
        squares, spare = (residuals / deviations) ** 2, 1 - linear.leverages
        known, factors = self._is_known, np.ones(len(residuals))
        misfit, freedom = float(squares[known].sum()), float(spare[known].sum())
        factors[known] = math.sqrt(max(misfit / max(freedom, 1), 1))
        for owner in np.unique(self._owners[~known]):
            own = self._owners == owner
            left = max(spare[own].sum(), 1)
            # A scatter from few values can be small by chance. Student's t allows for that.
            factors[own] = math.sqrt(own.sum() / left) * stdtrit(left, ndtr(2)) / 2
        root = linear.gains * deviations * factors
        return {
            "covariance": (root @ root.T).tolist(),
            "circuit": (np.abs(linear.gains) @ biases).tolist(),
            "gains": linear.gains.tolist(),
            "deviations": (deviations * factors).tolist(),
            "misfit": float(
                np.sum((np.maximum(abs(residuals) - biases, 0) / deviations)[known] ** 2)
            ),
            "freedom": freedom,
            "is_idle": linear.is_idle.tolist(),
            "is_lost": linear.is_lost.tolist(),
            "inflation": linear.inflation.tolist(),
            "weakest": (linear.weakest * factors.max()).tolist(),
        }
