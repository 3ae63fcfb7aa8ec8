"""From a problem to its Hadamard tests: the frame and the encoding that ``"auto"`` takes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...circuits.layout import Layout, State
from ...circuits.ranked import Ranked
from ...frames.frame import Frame
from ...frames.steady import Steady
from ...frames.table import AUTO
from ...problem.conditions import ConditionError
from ...problem.errors import TooLargeError
from ...problem.problem import Problem
from ..framing import chosen
from ..truncated import Truncated
from .encodings import RANKED, SLOTS, layout_for
from .framed_plan import framed_plans
from .method import Quantum
from .plan import AmplificationError, Plan, plan
from .shots import for_bounds

# A steady frame that is refused for norms beyond this starts too far out. The moving one may not.
_FAR = 1e3
_COMPILED = "The ranked encoding compiles the generator's matrix to gates, and does not scale."


class Setting(NamedTuple):
    """A problem in its frame, and the method with its frame and encoding settled.

    ``is_plain`` says that it is the paper's own problem, with no frame asked for.
    """

    found: Truncated
    method: Quantum
    is_plain: bool

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the circuit's share in the value."""
        notes = [_COMPILED] * (self.method.encoding == RANKED and not self.is_plain)
        frame = self.found.frame
        if not self.found.is_steady:
            notes.append(f"The {frame.name} frame is classical. The circuit adds value - closure.")
        if frame.name == "moving" and self.found.truncation.particles < 3 and not frame.is_exact:
            notes.append("Fewer than 3 particles add nothing to the closure.")
        return notes


class Planned(NamedTuple):
    """``v = offsets + Σ alpha ⟨Z⟩``, with a plan and an offset for each time."""

    setting: Setting
    plans: list[Plan]
    offsets: np.ndarray


def settled(problem: Problem, method: Quantum) -> Setting:
    """The paper's own problems take ``slots``, and the rest ``ranked`` while it fits."""
    limit = method.cutoff, method.particles
    if _needs_oracles(method):
        found = Truncated(_steady(problem, method), *limit)
    else:
        found = chosen(problem, method.frame, *limit)
    encoding = method.encoding
    if encoding == AUTO:
        is_queried = found.is_papers(problem) or _needs_oracles(method) or not _fits_ranked(found)
        encoding = SLOTS if is_queried else RANKED
    is_plain = found.is_papers(problem) and method.frame == AUTO
    return Setting(found, replace(method, encoding=encoding, frame=found.frame.name), is_plain)


def planned(problem: Problem, method: Quantum, setting: Setting | None = None) -> Planned:
    """``setting`` is what ``settled`` gives for the same cutoff, frame and encoding, if known."""
    setting = setting or settled(problem, method)
    found, chosen_method = setting.found, replace(method, encoding=setting.method.encoding)
    if not found.is_steady:
        return Planned(setting, framed_plans(found, chosen_method), found.closure)
    problem, times = found.problem, np.atleast_1d(problem.time)
    layout, observable, readout = steady_states(problem, chosen_method)
    try:
        plans = [plan(layout, observable, readout, t, for_bounds(chosen_method)) for t in times]
    except AmplificationError as error:
        if (
            method.frame != AUTO
            or _needs_oracles(method)
            or error.size < _FAR
            or problem.sde.is_large
        ):
            raise
        return planned(problem, replace(method, frame="moving"))
    return Planned(setting, plans, np.full(len(times), layout.mean(problem.observable)))


def steady_states(problem: Problem, method: Quantum) -> tuple[Layout, State, State]:
    """The layout, with the observable's state and the readout."""
    layout = layout_for(problem, method)
    readout = layout.readout_state(problem.initial, variance=problem.initial_variance)
    return layout, layout.observable_state(problem.observable), readout


def _needs_oracles(method: Quantum) -> bool:
    is_given = not isinstance(method.oracles, str) or method.oracles == "arithmetic"
    return method.encoding not in (AUTO, RANKED) or is_given


def _steady(problem: Problem, method: Quantum) -> Frame:
    advice = (
        "Oracles and their encodings need the steady frame. Use encoding='ranked', or MonteCarlo."
    )
    if method.frame not in (AUTO, "steady"):
        raise ConditionError(f"frame={method.frame!r} does not go with these settings.", advice)
    try:
        return Steady(problem)
    except ConditionError as error:
        raise ConditionError(error.cause, advice) from None


def _fits_ranked(found: Truncated) -> bool:
    if not found.is_steady:
        return True
    problem = found.problem
    try:
        return Ranked(problem.sde, **found.truncation.limit, observable=problem.observable).bits > 0
    except TooLargeError:
        return False
