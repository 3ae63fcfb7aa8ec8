"""From a problem to its plans: the frame and the encoding that ``"auto"`` takes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qp

from ...circuits.algorithms.plan import Plan, Product
from ...circuits.encodings.ranked.encoding import RankedEncoding
from ...circuits.encodings.slots.states import BYTES_PER_AMPLITUDE
from ...circuits.encodings.slots.terms import Dense
from ...errors import ProblemError, TooLargeError
from ...frames.centred import Centred
from ...frames.expanding import Expanding, even_bath
from ...frames.frame import Frame
from ...frames.moving import Moving
from ...frames.stationary import resolved
from ...frames.steady import Steady
from ...frames.table import AUTO, FRAMES, named_frame
from ...lchs.accuracy import Accuracy, AmplificationError
from ...numerics import memory
from ...problem.conditions import ConditionError
from ...problem.equation import SDE
from ...problem.lazy import FEW_ENTRIES
from ...problem.problem import Problem
from ...problem.scales import recentred
from ..framing import chosen, is_close
from ..truncated import Truncated
from .encodings import RANKED, SLOTS, encoding_kind, is_tabled, require_support
from .settings import Settings
from .share import why_idle

# A steady frame that is refused for norms beyond this starts too far out. The moving one may not.
_FAR = 1e3
_NEEDS_CENTRED = (
    "Arithmetic oracles, and your own, need the steady or the expanding frame. Use "
    "oracles='table' on a smaller model, or MonteCarlo."
)
_NO_OTHER = "No other frame serves a model of this size."


class Planner:
    """A problem in the frame and the encoding that it will run in.

    Attributes:
        found: the problem in that frame.
        name: that of the encoding.
        is_plain: whether it is the paper's own problem, with no frame asked for.
        idle: why a circuit would add nothing, where that is known before any is planned.
    """

    def __init__(self, problem: Problem, method: Settings) -> None:
        if (problem := resolved(recentred(problem)[0])).is_stationary:
            raise ProblemError(
                "A circuit can start only from a Gaussian, and this stationary law is not known to "
                "be one. Use Fock or MonteCarlo, or give a start."
            )
        self._problem, self._method = problem, method
        self.name, self.found = _selected(problem, method)
        require_support(self.name, self.found.problem, self.found.frame.name, method.oracles)
        self.encoding = encoding_kind(self.name)(self.found, method.oracles)
        self.is_plain = self.found.is_as_given(problem) and method.frame == AUTO
        self.idle = why_idle(self.found.frame, self.found.truncation)

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the circuit's share in the value."""
        unchecked = list(self.encoding.unchecked)
        if self.idle or self.is_plain:
            return unchecked
        frame = f"The {self.found.frame.name} frame is classical. The circuit adds value - closure."
        return self.encoding.notes + [frame] * (not self.found.is_papers) + unchecked

    @property
    def least_qubits(self) -> int:
        return 0 if self.idle else self.encoding.least_qubits

    def plans(self, accuracy: Accuracy, is_counted: bool = False) -> "Plans":
        """One for each time. If they are only counted, they may be larger than can be built."""
        divided = replace(accuracy, share=self.encoding.share)
        try:
            with qp.QueuingManager.stop_recording():
                products, closure = self._products(divided, is_counted)
            plans = [Plan(each, divided, is_counted=is_counted) for each in products]
        except AmplificationError as error:
            problem, method = self._problem, self._method
            is_free = method.frame == AUTO and self.found.is_papers
            if not is_free or _needs_oracles(problem, method) or error.size < _FAR:
                raise
            return Planner(problem, replace(method, frame=Moving.name)).plans(accuracy, is_counted)
        return Plans(self, divided, plans, closure)

    def _products(self, accuracy: Accuracy, is_counted: bool) -> tuple[list[Product], np.ndarray]:
        if not self.idle:
            return self.encoding.products(accuracy, is_counted)
        accuracy.require_known_frame(errors := self.found.frame.step_errors)
        return [Product(time_step=error) for error in errors.tolist()], self.found.closure


class Plans(NamedTuple):
    """``v = closure + Σ alpha ⟨Z⟩``, with a plan and a closure for each time."""

    planner: Planner
    accuracy: Accuracy
    plans: list[Plan]
    closure: np.ndarray

    @property
    def alphas(self) -> np.ndarray:
        """Those of the tests, time by time and then node by node."""
        return np.array([alpha for each in self.plans for alpha in each.alphas])

    @property
    def owners(self) -> np.ndarray:
        """The number of each test's time."""
        return np.repeat(np.arange(len(self.plans)), [len(each.tests) for each in self.plans])

    @property
    def amplification(self) -> list[float]:
        return [each.product.amplification for each in self.plans]

    @property
    def errors(self) -> dict[str, list[float]]:
        """Those that the circuits have before they run, at each time."""
        by_time = [each.errors for each in self.plans]
        return {source: [each[source] for each in by_time] for source in by_time[0]}

    def by_time(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, terms, len(self.plans))


def _needs_oracles(problem: Problem, method: Settings) -> bool:
    if method.encoding != AUTO:
        return encoding_kind(method.encoding).has_oracles
    return problem.sde.is_large or not is_tabled(method.oracles)


def _selected(problem: Problem, method: Settings) -> tuple[str, Truncated]:
    """The paper's own problems take ``slots``, and the rest ``ranked`` while it fits."""
    name, frame, limit = method.encoding, method.frame, (method.cutoff, method.particles)
    if name != AUTO:
        require_support(name, problem, frame, method.oracles)
        if len(frames := encoding_kind(name).frames) == 1:
            return name, Truncated(named_frame(problem, frames[0]), *limit)
    if _needs_oracles(problem, method):
        return SLOTS if name == AUTO else name, _sparse_frame(problem, method)
    found = chosen(problem, frame, *limit)
    if name != AUTO:
        return name, found
    if not found.is_as_given(problem) and RankedEncoding(found, method.oracles).fits:
        return RANKED, found
    return SLOTS, found if found.is_papers else _sparse_frame(problem, method)


def _sparse_frame(problem: Problem, asked: Settings) -> Truncated:
    """A frame at 0 keeps the terms sparse, so it is taken wherever the solution stays near it."""
    sde, limit = problem.sde, (asked.cutoff, asked.particles)
    has_tables = is_tabled(asked.oracles)
    if asked.frame == Moving.name and not has_tables:
        raise ConditionError("frame='moving' does not go with these oracles.", _NEEDS_CENTRED)
    if asked.frame != AUTO:
        return Truncated(named_frame(problem, asked.frame), *limit)
    options, causes = [], {}
    for name in (Steady.name, Expanding.name):
        try:
            options.append(Truncated(FRAMES[name](problem), *limit))
        except ConditionError as error:
            causes[error.cause] = name
    if options and options[0].is_as_given(problem) and _has_room(options[0]):
        return options[0]
    # A start at the frame's own variance needs no table.
    options.sort(key=lambda option: not _fits_start(option.frame))
    degree = sde.stand_in.coefficients.drift.factors.shape[1]
    is_dense = sde.is_large or sde.size ** (degree + 1) > FEW_ENTRIES
    for option in options:
        has_few_forces = not isinstance(option.frame, Centred) or option.frame.bath.has_few_forces
        if not has_tables or (has_few_forces and (is_dense or is_close(option.frame))):
            return option
    reasons = " ".join(f"For the {name} frame: {cause}" for cause, name in causes.items())
    if not has_tables:
        raise ConditionError(reasons, _NEEDS_CENTRED)
    if sde.is_large:
        try:
            Dense.require_room(sde.size**3)
        except TooLargeError as error:
            if _lacks_only_a_start(sde):
                raise ConditionError(reasons, _NO_OTHER) from None
            reasons = reasons or "The equation is forced on every variable."
            raise TooLargeError(f"{error} {_NO_OTHER} {reasons}") from None
    return chosen(problem, AUTO, *limit)


def _lacks_only_a_start(sde: SDE) -> bool:
    try:
        return even_bath(sde).has_few_forces
    except ConditionError:
        return False


def _fits_start(frame: Frame) -> bool:
    if isinstance(frame, Centred):
        return frame.fits_start
    return frame.problem.initial_variance is None


def _has_room(found: Truncated) -> bool:
    """Whether the paper's readout can be made. For another variance it lists every state."""
    problem = found.problem
    if problem.initial_variance is None or not problem.sde.is_large:
        return True
    needed = found.truncation.least_dimension * BYTES_PER_AMPLITUDE
    return problem.sde.is_listed and needed < memory.available()
