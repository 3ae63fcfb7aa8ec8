"""From ``control=Fock(...)`` to the controls of a run. Importing this loads Numba."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..classical.ensemble import Ensemble, stable_counts
from ..classical.rounds import Settings
from ..classical.schemes import STANDARD_ERRORS
from ..classical.stepping import BlowUpError
from ..classical.tails import Tails
from ..classical.tameness import untamed
from ..classical.trial import Choice, Offer, trial_seconds, tried
from ..classical.walk import Walk
from ..frames.moving import Moving
from ..numerics.duration import announce
from ..numerics.integration import FrameBlowUpError
from ..problem.problem import Problem
from .fock import Fock, search
from .framing import AUTO, candidates
from .truncated import Truncated

# A trial that decides for a whole run takes this many paths.
_PATHS = 2048


def obstacle(walk: Walk) -> str:
    """Why no control can serve; empty if one may."""
    if walk.law:
        return "it needs a Gaussian start, and this stationary law is not one"
    if name := untamed(walk.problem):
        return f"the noise on {name} grows faster than linearly, so it could bias the mean"
    return ""


def chosen_control(walk: Walk, control: Fock, settings: Settings) -> tuple[Choice | None, str]:
    """The controls that help, or else why there are none."""
    if cause := obstacle(walk):
        return None, cause
    if settings.step is None:
        every = [walk.coarse[0] * refinement for refinement in (1, 2, 8, 32)]
    else:
        every = [2 * -(-stable_counts(walk.stepper, settings.step) // 2)]

    def is_harmless(tails: Tails, hidden: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Whether it hides less than the error of plain paths."""
        if settings.tolerance is None:
            return hidden + tails.unseen(settings.samples) <= deviations / settings.samples**0.5
        plain = max((STANDARD_ERRORS * deviations.max() / settings.tolerance) ** 2, _PATHS)
        return hidden + tails.unseen(plain) <= settings.tolerance / 2

    try:
        offers, choice = list(_offers(walk, control, every[0])), None
        for counts in every[:-1]:
            with contextlib.suppress(BlowUpError):
                choice = tried(walk, offers, counts, _PATHS, is_harmless)
                break
        choice = choice or tried(walk, offers, every[-1], _PATHS, is_harmless)
    except FrameBlowUpError as error:
        return None, str(error).partition(". ")[0].replace("The", "the", 1)
    return (choice, "") if choice.controls else (None, _why_not(choice))


def _why_not(choice: Choice) -> str:
    if choice.trial.is_doubted:
        return "its expansion diverges, and would hide an error from the paths. Lower its particles"
    return "it would not lower the variance"


def control_notes(walk: Walk, choice: Choice, observable: int, found: Ensemble) -> tuple[str, ...]:
    """What the control did for one observable."""
    if not found.is_controlled:
        return ("The control was dropped: on more paths than its trial, it raised the variance.",)
    for offer, control in zip(choice.offers, choice.controls, strict=True):
        if control.observable == observable:
            is_used = control.is_used[walk.order]
            plain = choice.trial.deviations[walk.order, observable] ** 2
            own = found.sampling[:, observable] ** 2 * found.samples
            if not is_used.any():
                break
            gain = float(np.min((plain / np.maximum(own, 1e-30 * plain + 1e-300))[is_used]))
            notes = [
                f"The control, in the {offer.framed.frame.name} frame, cut the variance about "
                f"{float(f'{gain:.2g}'):g} times{' or more' * (len(own) > 1)}."
            ]
            times = walk.stepper.times[np.unique(walk.order[~is_used & (plain > 0)])]
            if len(times):
                listed = ", ".join(f"{time:g}" for time in times[:3]) + ", ..." * (len(times) > 3)
                notes.append(f"It was dropped at t = {listed}, where it would not help.")
            notes.append("The truncation error estimates what it leaves where no path went.")
            return tuple(notes)
    return (f"The control was dropped: {_why_not(choice)}.",)


def _offers(walk: Walk, control: Fock, counts: np.ndarray) -> Iterator[Offer]:
    for number, observable in enumerate(walk.observables):
        for option in _options(replace(walk.problem, observable=observable), control):
            option.generator  # noqa: B018  # A refusal comes before an announcement.
            seconds = trial_seconds(walk, option.truncation, counts, _PATHS)
            announce(seconds, "Trying the control", "Lower its particles.")
            yield Offer(option, number)


def _options(problem: Problem, control: Fock) -> list[Truncated]:
    """With ``frame="auto"``, the moving frame is tried even where ``Fock`` keeps the paper's."""
    if control.tolerance is not None:
        return [search(problem, control.frame, control.tolerance)[0]]
    frames = candidates(problem, control.frame)
    is_open = control.frame == AUTO and control.cutoff is None
    if is_open and not any(isinstance(frame, Moving) for frame in frames):
        frames.append(Moving(problem))
    return [Truncated(frame, control.cutoff, control.particles) for frame in frames]
