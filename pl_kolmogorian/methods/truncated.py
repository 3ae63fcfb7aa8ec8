"""A problem in a frame, on a truncated basis: its exact value there, and that value's error."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import ProblemError, TruncationWarning, warn
from ..fock.bounds import is_tight, is_worth_sharpening, sharpened, warn_if_loose, warn_unknown
from ..fock.evolution import Solution
from ..fock.expansion import Expansion
from ..frames.carleman import Carleman
from ..numerics.caching import cached
from ..problem.observables import as_polynomial

if TYPE_CHECKING:
    from ..classical.reference import ReferenceEstimate

_PROVEN = "The truncation error is a proven bound."
UNKNOWN = "The truncation error is unknown."
# A frame has failed once its error is surely over this share of the standard deviation.
_FAILED = 0.1
# Heavy tails matter once the paths' doubt is this share of the error.
_UNSURE = 0.01
# What the steps of the expansion may add to a value, relative to its distance from the closure.
_STEPPING = 1e-7


class Answer(NamedTuple):
    """Each array has one number for each of the problem's times.

    Attributes:
        errors: the truncation error, or None if it is unknown.
        note: says whether that is a bound or an estimate.
        failure: what to warn of.
    """

    values: np.ndarray
    errors: np.ndarray | None
    note: str
    failure: str = ""

    def notes(self, is_plain: bool) -> tuple[str, ...]:
        """A bound goes without saying for the paper's own problem, if no frame was asked for."""
        return () if is_plain and self.note == _PROVEN else (self.note,)

    @property
    def worst(self) -> float:
        return np.inf if self.errors is None else float(self.errors.max())


class Truncated(Expansion):
    """Nothing is solved until ``answer`` is read, so this is made at once at any size.

    Attributes:
        is_final: whether ``bounded`` is sharp enough as it is.
    """

    is_final = False

    def settled(self, solution: Solution) -> "Truncated":
        """Itself, with a solution that a search has found sharp enough."""
        self.bounded, self.is_final = solution, True
        return self

    @cached
    def answer(self) -> Answer:
        if self.bounded and self.bounded.bounds is not None:
            return self._proven(self.bounded)
        if self.frame.is_exact:
            note = "The solution is Gaussian, so the frame is exact and truncation loses nothing."
            return Answer(self.closure, np.zeros(len(self.closure)), note)
        return self._estimated()

    @cached
    def step_errors(self) -> np.ndarray:
        """An estimate of what the classical steps add: those of the frame and of the expansion."""
        if self.bounded:
            return np.zeros(np.size(self.problem.time))
        return self.frame.step_errors + _STEPPING * np.abs(self.answer.values - self.closure)

    def warn(self) -> None:
        """Of an error that is large or unknown."""
        if self.bounded and self.bounded.bounds is not None:
            warn_if_loose(self.problem, self.bounded._replace(bounds=self.answer.errors))
        elif self.frame.is_lost.any():
            first = np.atleast_1d(self.problem.time)[self.frame.is_lost].min()
            warn(
                f"By t = {first:g} the equation has magnified rounding until no digit of the value "
                "can be trusted. It is chaotic, or comes nearer to an unstable state than a float "
                "can tell. Shorten time.",
                TruncationWarning,
            )
        elif self.answer.errors is None:
            warn_unknown(self.answer.failure)
        elif self.answer.failure:
            warn(self.answer.failure, TruncationWarning)

    def _proven(self, solution: Solution) -> Answer:
        """The bound. On a large problem it is sharpened, by paths if no higher cutoff will do."""
        problem = self.problem
        if self.is_final or not is_worth_sharpening(problem, self.truncation, solution):
            return Answer(solution.values, solution.bounds, _PROVEN)
        solution = sharpened(problem, self.truncation, solution)
        proven = Answer(solution.values, solution.bounds, _PROVEN)
        estimated = proven if is_tight(solution) else self._estimated()
        if estimated.failure or not 1.5 * estimated.worst < proven.worst:
            return proven
        assert estimated.errors is not None
        assert solution.bounds is not None
        return estimated._replace(errors=np.minimum(estimated.errors, solution.bounds))

    def _estimated(self) -> Answer:
        from ..classical.rare_events import untamed
        from ..classical.reference import reference_estimate
        from ..classical.schemes import BlowUpError
        from ..numerics.integration import FrameBlowUpError  # These load Numba.

        times, first, order = np.unique(self.problem.time, return_index=True, return_inverse=True)
        if self.bounded:
            values = self.bounded.values[first]
        else:
            self.announce()
            values = self.values()
        order = order.ravel()
        try:
            reference = reference_estimate(self.frame, self.truncation, values)
        except BlowUpError as error:
            if error.term:
                raise
            cause = f"a path blew up at t = {error.time:.4g}, so the equation itself may diverge"
            return Answer(values[order], None, UNKNOWN, cause)
        except FrameBlowUpError as error:
            when = str(error).partition(". ")[0].rpartition(" at ")[2]
            return Answer(values[order], None, UNKNOWN, f"the solution itself blows up at {when}")
        except ProblemError as error:
            cause = f"the paths that estimate it were refused ({str(error).partition('. ')[0]})"
            return Answer(values[order], None, UNKNOWN, cause)
        errors, gaps = reference.errors(values), np.abs(values - reference.value)
        sizes = reference.deviation
        if isinstance(self.frame, Carleman):
            # It carries the whole value, and not only what the noise adds.
            sizes = np.maximum(sizes, self.frame.sizes(reference.value))
        failed = reference.is_wild | (gaps - reference.doubt > _FAILED * sizes)
        failed &= errors > _STEPPING * np.abs(values)
        failure = ""
        if name := untamed(self.problem):
            failure = (
                f"The noise on {name} grows faster than linearly, so far paths can carry off part "
                "of the mean. The expansion and its error both leave that out. Check the value "
                "with MonteCarlo, with no control."
            )
        for n in np.flatnonzero(failed)[: not failure]:
            spread = f" and the observable's standard deviation {reference.deviation[n]:.2g}"
            failure = (
                f"The {self.frame.name} frame has failed by t = {times[n]:g}: the truncation error "
                f"is about {errors[n]:.2g}, where the value is {values[n]:.3g}"
                f"{spread * bool(reference.paths)}. {self.frame.advice(self.truncation.particles)}"
            )
        if not failure and isinstance(self.frame, Carleman):
            failure = self._divergence(reference, gaps - reference.doubt - _STEPPING * sizes)
        if not failure and np.any(
            reference.is_heavy & (reference.doubt > _UNSURE * errors + 1e-6 * np.abs(values))
        ):
            failure = (
                "The observable has heavy tails, which paths miss, so the truncation error may be "
                "far larger than its estimate. Raise particles, and see whether the value moves."
            )
        if not failure and np.any(reference.escapes > errors):
            failure = (
                "With a little more noise, paths escape to another well. The expansion and its "
                "error leave out such rare events, which may add up to about "
                f"{np.max(reference.escapes):.0e}. Use MonteCarlo with many samples to see them."
            )
        source = f"the residual along {reference.paths:,} paths"
        if not reference.paths:
            source = "an accurate solve of the equation's mean and covariance"
        note = f"The truncation error is an estimate, from {source}."
        return Answer(values[order], errors[order], note, failure)

    def _divergence(self, reference: "ReferenceEstimate", least: np.ndarray) -> str:
        """What to warn of, if errors that are surely ``least`` are above those of smaller bases.

        Two are asked, since an error may pass through 0, and a symmetry may skip a level.
        """
        particles = self.truncation.particles
        degree = max([1, *map(len, as_polynomial(self.problem.later))])
        fewer = [n for n in (particles - 2, particles - 3) if n >= degree]
        if len(fewer) < 2 or not np.any(least > 0):
            return ""
        others = np.array([Expansion(self.frame, particles=n).values() for n in fewer])
        before = np.abs(others - reference.value).max(axis=0) + reference.doubt
        if not (grown := np.flatnonzero(least > before)).size:
            return ""
        n = grown[0]
        return (
            f"The {self.frame.name} frame seems to diverge by t = {self.times[n]:g}: its error has "
            f"grown from {before[n]:.2g} at {fewer[1]} or {fewer[0]} particles to {least[n]:.2g} "
            f"at {particles}. Lower particles, shorten time, or use frame='moving' or MonteCarlo."
        )
