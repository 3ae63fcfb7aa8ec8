"""The controls of a run: those of ``control=Fock(...)``, or the one that meets a tolerance soonest.

Importing this loads Numba.
"""

import contextlib
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..classical.ensemble import FEWEST_PATHS, Ensemble, RunOptions, stable_counts
from ..classical.estimates import MOST_PATHS, Statistics, need, total_error
from ..classical.rare_events import untamed
from ..classical.residual import table_bytes
from ..classical.sampler import Sampler
from ..classical.schemes import STANDARD_ERRORS, BlowUpError
from ..classical.stationary.search import LEFT_OVER
from ..classical.trial import MOST_BYTES, Choice, Offer, Tails, trial_seconds, tried
from ..errors import TooLargeError
from ..fock.basis import Truncation
from ..fock.expansion import Expansion
from ..frames.moving import Moving
from ..numerics.duration import announce
from ..numerics.integration import FrameBlowUpError
from ..problem.problem import Problem
from .fock import Fock, search
from .framing import AUTO, candidates
from .truncated import Truncated

# A trial that decides for a whole run takes this many paths.
_PATHS = 2048
_PARTICLES = (2, 3, 4, 6, 8, 10, 14, 20, 28)
# The first try has the most particles, up to a limit, that cost little beside the paths' own steps:
# this many states below the top, times the variables.
_FIRST_PAIRS, _MOST_FIRST = 100, 8
# With functions, the terms grow so fast with the particles that the limit is lower.
_MOST_WITH_FUNCTIONS = 4
# There each step of a control's solve takes quadratures. So its tolerance is this share of the
# run's, in deviations, and at most this.
_STEPPING_SHARE, _ROUGHEST = 1e-3, 1e-5
# A try may take this share of the best run so far, and the search turns after this many that fail.
_SHARE, _PATIENCE = 0.5, 2
# A later try takes about this share of that run, since more paths see more of the tails.
_PATHS_SHARE, _MOST_TRIED = 0.02, 2**14
# No try is quicker than the first. The plan so far is shown before one as slow as the second.
_LEAST_SECONDS, _SLOW_SECONDS = 2e-3, 0.05
# For one step of the moving frame, with the solves that check it: an entry of the covariance, and a
# term of the equation with one row of it.
_SECONDS_PER_ENTRY, _SECONDS_PER_PRODUCT = 1e-6, 1.5e-8
# The frame takes about this many steps at the least, and reading it at a time is this share of one.
_FEWEST_STEPS, _READING = 12, 0.05


def _obstacle(sampler: Sampler) -> str:
    """Why no control can serve; empty if one may."""
    if sampler.law:
        return "it needs a Gaussian start, and this stationary law is not one"
    if name := untamed(sampler.problem):
        return f"the noise on {name} grows faster than linearly, so it could bias the mean"
    return ""


def chosen_control(
    sampler: Sampler, control: Fock, settings: RunOptions
) -> tuple[Choice | None, str]:
    """The controls that help, or else why there are none."""
    if cause := _obstacle(sampler):
        return None, cause
    if settings.step is None:
        every = [sampler.pilot[0] * refinement for refinement in (1, 2, 8, 32)]
    else:
        every = [2 * -(-stable_counts(sampler.stepper, settings.step) // 2)]

    def is_harmless(tails: Tails, hidden: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Whether it hides less than the error of plain paths."""
        if settings.tolerance is None:
            return hidden + tails.unseen(settings.samples) <= deviations / settings.samples**0.5
        plain = max((STANDARD_ERRORS * deviations.max() / settings.tolerance) ** 2, _PATHS)
        return hidden + tails.unseen(plain) <= settings.tolerance / 2

    try:
        offers, choice = list(_offers(sampler, control, every[0])), None
        for counts in every[:-1]:
            with contextlib.suppress(BlowUpError):
                choice = tried(sampler, offers, counts, _PATHS, is_harmless)
                break
        choice = choice or tried(sampler, offers, every[-1], _PATHS, is_harmless)
    except FrameBlowUpError as error:
        return None, str(error).partition(". ")[0].replace("The", "the", 1)
    return (choice, "") if choice.controls else (None, _why_not(choice))


def _why_not(choice: Choice) -> str:
    if choice.trial.is_doubted:
        return "its expansion diverges, and would hide an error from the paths. Lower its particles"
    return "it would not lower the variance"


def control_notes(
    sampler: Sampler, choice: Choice, observable: int, found: Ensemble
) -> tuple[str, ...]:
    """What the control did for one observable."""
    if not found.is_controlled:
        return ("The control was dropped: on more paths than its trial, it raised the variance.",)
    for offer, control in zip(choice.offers, choice.controls, strict=True):
        if control.observable == observable:
            is_used = control.is_used[sampler.order]
            plain = choice.trial.deviations[sampler.order, observable] ** 2
            own = found.sampling[:, observable] ** 2 * found.samples
            if not is_used.any():
                break
            gain = float(np.min((plain / np.maximum(own, 1e-30 * plain + 1e-300))[is_used]))
            notes = [
                f"The control, in the {offer.expansion.frame.name} frame, cut the variance about "
                f"{float(f'{gain:.2g}'):g} times{' or more' * (len(own) > 1)}."
            ]
            times = sampler.stepper.times[np.unique(sampler.order[~is_used & (plain > 0)])]
            if len(times):
                listed = ", ".join(f"{time:g}" for time in times[:3]) + ", ..." * (len(times) > 3)
                notes.append(f"It was dropped at t = {listed}, where it would not help.")
            notes.append("The truncation error estimates what it leaves where no path went.")
            return tuple(notes)
    return (f"The control was dropped: {_why_not(choice)}.",)


def _offers(sampler: Sampler, control: Fock, counts: np.ndarray) -> Iterator[Offer]:
    for number, observable in enumerate(sampler.observables):
        for option in _options(replace(sampler.problem, observable=observable), control):
            option.generator  # noqa: B018  # A refusal comes before an announcement.
            seconds = trial_seconds(sampler, option.truncation, counts, _PATHS)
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


class Strategy(NamedTuple):
    """A control, or None for plain paths, and about how long one core then has left to work."""

    choice: Choice | None
    seconds: float


def plans(sampler: Sampler, tolerance: float, seed: int) -> Iterator[Strategy]:
    """The best plan so far, before each slow try and at the end.

    A control is tried on the first paths of the run with this seed, which are often all it needs.
    """
    counts, plain = sampler.pilot
    best = Strategy(None, _seconds(sampler, plain, sampler.seconds(counts), lambda _: tolerance, 0))
    if sampler.origin and LEFT_OVER * math.sqrt(plain.values.variance.max()) > tolerance / 2:
        best = Strategy(None, math.inf)
    if best.seconds > max(_LEAST_SECONDS / _SHARE, frame_seconds(sampler)) and not _obstacle(
        sampler
    ):
        with contextlib.suppress(TooLargeError):
            best = yield from _search(sampler, Moving(sampler.problem), best, tolerance, seed)
    yield best


def frame_seconds(sampler: Sampler) -> float:
    """About how long the moving frame takes. Its covariance is dense, however sparse the drift."""
    size, counts = sampler.problem.sde.size, sampler.pilot[0]
    # It takes about as many steps as the pilot run does, but does not stop at each time.
    steps = max(int(counts.sum()) - 2 * (len(counts) - 1), _FEWEST_STEPS) + _READING * len(counts)
    return steps * size * (size * _SECONDS_PER_ENTRY + sampler.terms * _SECONDS_PER_PRODUCT)


def _search(
    sampler: Sampler, frame: Moving, best: Strategy, tolerance: float, seed: int
) -> Generator[Strategy, None, Strategy]:
    """Up from the first try while that gains, and then down unless it did."""
    size, counts = sampler.problem.sde.size, sampler.pilot[0]
    cheap = [p for p in _PARTICLES if size * math.comb(size + p - 1, p - 1) <= _FIRST_PAIRS]
    most = _MOST_WITH_FUNCTIONS if sampler.problem.sde.functions else _MOST_FIRST
    first = min(max(cheap, default=_PARTICLES[0]), most)
    place = _PARTICLES.index(first)
    for ladder in (_PARTICLES[place:], _PARTICLES[:place][::-1]):
        failures = 0
        for particles in ladder:
            truncation, choice = Truncation(np.ones(size), None, particles), None
            paths = FEWEST_PATHS
            if best.choice is not None:
                wished = min(_PATHS_SHARE * best.seconds / best.choice.seconds, _MOST_TRIED)
                paths *= max(int(wished / paths), 1)
            seconds = _LEAST_SECONDS + trial_seconds(sampler, truncation, counts, paths)
            if seconds < _SHARE * best.seconds and table_bytes(truncation, counts) <= MOST_BYTES:
                if seconds > _SLOW_SECONDS:
                    yield best
                choice = _tried(sampler, frame, truncation, paths, tolerance, seed)
            failures += 1
            if (
                choice
                and choice.controls
                and (rest := _rest(sampler, choice, tolerance)) < best.seconds
            ):
                best, failures = Strategy(choice, rest), 0
            if best.seconds * _SHARE < _LEAST_SECONDS:
                return best
            has_diverged = choice is not None and choice.trial.is_doubted and failures > 0
            if particles >= first and (failures >= _PATIENCE or has_diverged):
                break
        if best.choice is not None and best.choice.particles > first:
            break
    return best


def _tried(
    sampler: Sampler, frame: Moving, truncation: Truncation, paths: int, tolerance: float, seed: int
) -> Choice | None:
    def is_harmless(tails: Tails, hidden: np.ndarray, _: np.ndarray) -> np.ndarray:
        return hidden + tails.unseen(MOST_PATHS) <= tolerance / 2

    with contextlib.suppress(FrameBlowUpError, TooLargeError, BlowUpError):
        expansion = Expansion(frame, **truncation.limit)
        if sampler.problem.sde.functions:
            deviation = math.sqrt(sampler.pilot[1].cautious_variance.max())
            share = _STEPPING_SHARE * tolerance / deviation if deviation else 0.0
            expansion.step_tolerance = max(min(share, _ROUGHEST), expansion.step_tolerance)
        return tried(sampler, [Offer(expansion, 0)], sampler.pilot[0], paths, is_harmless, seed)
    return None


def _seconds(
    sampler: Sampler,
    tally: Statistics,
    each: float,
    allowed: Callable[[float], np.ndarray | float],
    done: int,
) -> float:
    """What is left of a run that has begun with ``done`` paths."""
    if done and np.all(total_error(tally) <= allowed(done)):
        return 0.0
    samples, refinement = need(tally, allowed, sampler.stepper.order, done, FEWEST_PATHS)
    return max(samples - done if refinement == 1 else samples * refinement, 0) * each


def _rest(sampler: Sampler, choice: Choice, tolerance: float) -> float:
    tally, taken = choice.trial.tally, choice.trial.taken
    done = tally.values.samples
    return _seconds(sampler, tally, choice.seconds, lambda n: tolerance - taken(tally, n), done)
