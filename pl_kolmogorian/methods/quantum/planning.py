"""From a problem to its Hadamard tests: the frame and the encoding that ``"auto"`` takes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...circuits.ranked import Ranked
from ...circuits.ranked.space import MOST_STATES
from ...frames.stationary import resolved
from ...frames.table import AUTO
from ...problem.errors import ProblemError, TooLargeError
from ...problem.problem import Problem
from ...problem.scales import recentred
from ..framing import chosen
from ..truncated import Truncated
from .accuracy import WALK_SHARE, Accuracy
from .encodings import MULTISET, RANKED, SLOTS, Encoding
from .framed_plan import framed_plans, idle_plans
from .oracle_frames import for_multiset, for_slots
from .ordered_plan import OrderedSlots
from .plan import AmplificationError, Ends, Plan
from .share import why_idle

# A steady frame that is refused for norms beyond this starts too far out. The moving one may not.
_FAR = 1e3
_COMPILED = "The ranked encoding compiles the generator's matrix to gates, and does not scale."
_BOUNDED = "Each time step's shift is a proven bound from the terms, and no matrix is made."


class Setting:
    """A problem in the frame and the encoding that it will run in.

    Attributes:
        found: the problem in that frame.
        encoding: with no ``"auto"`` left. The paper's own problems take ``slots``, and the rest
            ``ranked`` while it fits.
        is_plain: whether it is the paper's own problem, with no frame asked for.
        ordered: its terms on the slots, where the paper's own layout does not serve.
        idle: why a circuit would add nothing, where that is known before any is planned.
    """

    ordered: OrderedSlots | None = None
    idle = ""

    def __init__(self, problem: Problem, asked: Encoding) -> None:
        if (problem := resolved(recentred(problem)[0])).is_stationary:
            raise ProblemError(
                "A circuit can start only from a Gaussian, and this stationary law is not known to "
                "be one. Use Fock or MonteCarlo, or give a start."
            )
        self._problem, self._asked = problem, asked
        name, limit = asked.name, (asked.cutoff, asked.particles)
        if name == MULTISET:
            found = Truncated(for_multiset(problem, asked.frame), *limit)
        elif asked.needs_oracles or (problem.sde.is_large and name == AUTO):
            found = for_slots(problem, asked)
        else:
            found = chosen(problem, asked.frame, *limit)
        is_papers = found.is_papers(problem)
        if name == AUTO and (is_papers or asked.needs_oracles or problem.sde.is_large):
            name = SLOTS
        elif name == AUTO and not _fits_ranked(found):
            name, found = SLOTS, found if found.is_steady else for_slots(problem, asked)
        self.found, self.is_plain = found, is_papers and asked.frame == AUTO
        self.encoding = replace(
            asked, name=RANKED if name == AUTO else name, frame=found.frame.name
        )
        self.idle = why_idle(found.frame, found.truncation)
        if name == SLOTS and not found.is_steady and not self.idle:
            self.ordered = OrderedSlots(found, asked.oracles)

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the circuit's share in the value."""
        if self.idle:
            return []
        notes = [_COMPILED] * (self.encoding.name == RANKED and not self.is_plain)
        frame = self.found.frame
        if not self.found.is_steady:
            notes.append(f"The {frame.name} frame is classical. The circuit adds value - closure.")
        return notes + [_BOUNDED] * bool(self.ordered)

    def divided(self, accuracy: Accuracy) -> Accuracy:
        """``accuracy``, with the share for the bounds that suits this encoding."""
        if self.encoding.name == RANKED or not accuracy.chooses_shots:
            return accuracy
        return replace(accuracy, share=WALK_SHARE)

    def ends(self, accuracy: Accuracy) -> Ends:
        """The layout and its two states, in the steady frame."""
        problem = self.found.problem
        layout = self.encoding.layout(problem, accuracy)
        readout = layout.start_state(problem)
        return Ends(layout, layout.observable_state(problem.later), readout)

    def planned(self, accuracy: Accuracy) -> "Planned":
        problem, asked = self._problem, self._asked
        divided = self.divided(accuracy)
        if self.idle:
            return Planned(self, idle_plans(self.found.frame, divided), self.found.closure)
        if self.ordered:
            return Planned(self, self.ordered.plans(divided), self.found.closure)
        if not self.found.is_steady:
            return Planned(self, framed_plans(self.found, accuracy), self.found.closure)
        ends, times = self.ends(divided), np.atleast_1d(problem.time)
        try:
            plans = [ends.plan(time, divided) for time in times]
        except AmplificationError as error:
            is_free = asked.frame == AUTO and not asked.needs_oracles and not problem.sde.is_large
            if not is_free or error.size < _FAR:
                raise
            return Setting(problem, replace(asked, frame="moving")).planned(accuracy)
        return Planned(self, plans, np.full(len(times), ends.layout.offset(self.found.problem)))


class Planned(NamedTuple):
    """``v = offsets + Σ alpha ⟨Z⟩``, with a plan and an offset for each time."""

    setting: Setting
    plans: list[Plan]
    offsets: np.ndarray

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
        return [each.amplification for each in self.plans]

    @property
    def errors(self) -> dict[str, list[float]]:
        """Those that the circuits have before they run, at each time."""
        sources = ("lchs", "polynomial", "rounding", "time_step")
        return {name: [float(getattr(each, name)) for each in self.plans] for name in sources}

    def by_time(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, terms, len(self.plans))


def _fits_ranked(found: Truncated) -> bool:
    if not found.is_steady:
        return found.truncation.least_dimension < MOST_STATES
    problem = found.problem
    try:
        return Ranked(problem.sde, **found.truncation.limit, observable=problem.later).bits > 0
    except TooLargeError:
        return False
