"""Weighted least squares: the steps of a fit, its covariance, and what is undetermined.

``Search`` weighs the measurements and linearises the curves. It takes Levenberg and Marquardt's
steps in any numbers, or steps of limited length in the logarithm of the noise.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, stdtrit

from ...errors import ProblemError, TooLargeError
from .curves import Measured, Prediction
from .steps import LONGEST, State, Step

# No singular value below this is trusted, however exact the derivatives claim to be.
_LEAST = 1e-7
# A fit has settled once a whole step would take less than this off χ²: a tenth of a deviation.
_SETTLED = 0.01
# These are tried in turn, until a step lowers the loss.
_DAMPINGS = (0.0, *np.logspace(-4, 5, 10))
# A step must also do what the derivatives predict, to this share, or it could leap to a plateau.
_STRAIGHT = 0.5
# No scatter counts as less than this share of the values, to which they are solved.
_LEAST_SCATTER = 1e-8


class Predictor(Protocol):
    """What a search fits. Both raise ``ProblemError`` at numbers that are not allowed."""

    def at(self, numbers: np.ndarray) -> Prediction: ...

    def point(self, numbers: np.ndarray) -> Any:
        """Something with the ``problem`` at these numbers."""


class _Linearised:
    """The least squares about one point.

    Directions in which the derivatives are within their own errors are left out.

    Args:
        derivatives, errors: shape ``(measurements, parameters)``.
        residuals, deviations: of each measurement.

    Attributes:
        is_idle: for each parameter, whether nothing depends on it.
        is_lost: whether it takes part in a direction that was left out.
        covariance: that of the parameters, within the other directions.
        gains: their derivatives in the measurements.
        leverages: the share of each measurement's own scatter that the fit absorbs.
        inflation: by what factor each variance exceeds that of a parameter fitted alone.
        weakest: a move of one deviation, in the direction that is determined least.
    """

    def __init__(
        self,
        derivatives: np.ndarray,
        errors: np.ndarray,
        residuals: np.ndarray,
        deviations: np.ndarray,
    ) -> None:
        self.derivatives, self.residuals, self.deviations = derivatives, residuals, deviations
        weighted = derivatives / deviations[:, None]
        sizes = np.linalg.norm(weighted, axis=0)
        doubts = np.linalg.norm(errors / deviations[:, None], axis=0)
        self.is_idle = sizes <= doubts
        units = np.where(self.is_idle, 0.0, 1 / np.where(self.is_idle, 1.0, sizes))
        # A NaN is left to show in the loss, where it stops the run.
        left, singular, right = np.linalg.svd(np.nan_to_num(weighted * units), full_matrices=False)
        floors = np.abs(right) @ (doubts * units) + _LEAST
        kept = singular > floors
        # An error in the derivatives turns a direction by its ratio to the next singular value.
        turn = min(10 * floors.max() / singular[kept].min(initial=np.inf), 0.1)
        self.is_lost = self.is_idle | (np.linalg.norm(right[~kept], axis=0) > turn)
        self._left, self._singular = left[:, kept] / deviations[:, None], singular[kept]
        self._right = right[kept].T * units[:, None]
        root = self._right / self._singular
        self.covariance, self.gains = root @ root.T, root @ self._left.T
        self.leverages = np.sum(left[:, kept] ** 2, axis=1)
        self._sizes = sizes
        self.inflation = np.diag(self.covariance) * sizes**2
        self.weakest = root[:, -1:].sum(axis=1)

    def step(self, residuals: np.ndarray, damping: float = 0.0) -> np.ndarray:
        """That of Levenberg and Marquardt. With no damping it is that of Gauss and Newton."""
        shares = self._singular / (self._singular**2 + damping)
        return self._right @ (shares * (residuals @ self._left))

    def length(self, move: np.ndarray) -> float:
        """In units where each parameter alone has a deviation of 1."""
        return float(np.linalg.norm(move * self._sizes))

    @property
    def decrease(self) -> float:
        """What the whole step would take off the loss."""
        return float(np.sum((self.residuals @ self._left) ** 2))

    @property
    def loss(self) -> float:
        return float(np.sum((self.residuals / self.deviations) ** 2))


class Search:
    """The state is plain numbers, so that a stored one resumes."""

    def __init__(self, measured: Sequence[Measured], names: Sequence[str]) -> None:
        self._names = names
        self._means = np.concatenate([each.values for each in measured])
        self._owners = np.repeat(np.arange(len(measured)), [len(each.times) for each in measured])
        self._given = np.concatenate(
            [np.nan * each.values if each.errors is None else each.errors for each in measured]
        )
        self._is_known = ~np.isnan(self._given)
        self._accepted: tuple[list[float], Prediction] | None = None

    def advance(self, curves: Predictor, state: State) -> Step:
        """A step of Levenberg and Marquardt's method."""
        numbers = np.array(state["numbers"])
        is_kept = self._accepted is not None and self._accepted[0] == state["numbers"]
        here = self._accepted[1] if self._accepted and is_kept else curves.at(numbers)
        linear = self._linearised(here, numbers)
        # A circuit's errors change from one point to the next, and no step can get below them.
        jitter = (here.sampling + here.biases) / linear.deviations
        is_settled = linear.decrease < _SETTLED + 4 * linear.leverages @ jitter**2
        move = (
            linear.step(linear.residuals)
            if is_settled
            else self._move(curves, numbers, linear, jitter)
        )
        is_stuck = move is None or not _is_allowed(curves, numbers + move)
        move = 0 * numbers if move is None or is_stuck else move
        fitted = here.values + linear.derivatives @ move
        state = {
            "numbers": (numbers + move).tolist(),
            "is_stuck": is_stuck,
            "fitted": fitted.tolist(),
            "slopes": linear.derivatives.tolist(),
            **self._spread(linear, self._means - fitted, here.biases),
        }
        return Step({"loss": linear.loss}, state, is_settled or is_stuck)

    def advance_in_log(self, predict: Callable[[float], Prediction], state: State) -> Step:
        """A step of Gauss and Newton's method in ``log q``, which takes one prediction."""
        here, noise = predict(state["log_noise"]), math.exp(state["log_noise"])
        linear = self._linearised(here, [noise])
        spread = self._spread(linear, linear.residuals, here.biases)
        deviation = math.hypot(math.sqrt(spread["covariance"][0][0]), *spread["circuit"])
        move = float(np.clip(linear.step(linear.residuals)[0], -LONGEST, LONGEST))
        # Halving a step that turns back keeps the fit from jumping to and fro.
        move /= 2 if move * state["move"] < 0 else 1
        loss = linear.loss if self._is_known.all() else float(linear.residuals @ linear.residuals)
        state = {
            "log_noise": state["log_noise"] + move,
            "move": move,
            "deviation": deviation,
            "fitted": (here.values + move * linear.derivatives[:, 0]).tolist(),
            "gains": spread["gains"][0],
        }
        is_settled = abs(move) < min(max(0.2 * deviation, 1e-6), 0.01)
        return Step({"loss": loss, "noise": noise}, state, is_settled)

    def _linearised(self, here: Prediction, numbers: Iterable[float]) -> _Linearised:
        residuals = self._means - here.values
        linear = _Linearised(*here.derivatives(), residuals, self._deviations(here, residuals))
        if linear.is_idle.all():
            raise ProblemError(
                f"The means do not depend on {' or '.join(self._names)} at "
                f"{', '.join(f'{n:.4g}' for n in numbers)}, beyond the errors of their "
                "derivatives. Start elsewhere, or measure other observables or times."
            )
        return linear

    def _deviations(self, here: Prediction, residuals: np.ndarray) -> np.ndarray:
        """An observable without errors has the root mean square of its own residuals."""
        counts = np.bincount(self._owners)
        squares = residuals**2 + _LEAST_SCATTER**2 * (self._means**2 + here.values**2)
        scatter = np.sqrt(np.bincount(self._owners, squares) / counts + 1e-140)[self._owners]
        given = np.hypot(self._given, here.sampling)
        return np.where(self._is_known, given, np.maximum(scatter, here.sampling))

    def _move(
        self, curves: Predictor, numbers: np.ndarray, linear: _Linearised, jitter: np.ndarray
    ) -> np.ndarray | None:
        """The least damped step that is nearly straight and lowers the loss, within the jitter."""
        residuals, deviations = linear.residuals, linear.deviations
        misses = residuals / deviations
        allowed = misses @ misses + 2 * np.linalg.norm(misses * jitter) + jitter @ jitter
        for damping in _DAMPINGS:
            move = linear.step(residuals, damping)
            expected = linear.derivatives @ move / deviations
            # A long step may reach numbers at which the equation is refused, or blows up.
            with contextlib.suppress(ProblemError, TooLargeError):
                # The second try makes up for the bend, and so follows a curved valley.
                for _ in range(2):
                    there = curves.at(numbers + move)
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

    def _spread(self, linear: _Linearised, residuals: np.ndarray, biases: np.ndarray) -> State:
        """The covariance, with each measurement's error as the residuals bear it out."""
        deviations = linear.deviations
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


def _is_allowed(curves: Predictor, numbers: np.ndarray) -> bool:
    try:
        curves.point(numbers).problem  # noqa: B018
    except ProblemError:
        return False
    return True
