"""From a problem to its plans: the frame and the encoding that ``"auto"`` takes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pennylane as qp

from ...circuits.algorithms.plan import Plan, Product
from ...circuits.encodings.ranked.encoding import RankedEncoding
from ...errors import ProblemError
from ...frames.carleman import Carleman
from ...frames.moving import Moving
from ...frames.stationary import resolved
from ...lchs.accuracy import Accuracy, AmplificationError
from ...lchs.grid import Nodes
from ...numerics.caching import cached
from ...problem.problem import Problem
from ...problem.scales import recentred
from ..framing import AUTO, chosen, named_frame, sparsest
from ..truncated import Truncated
from .encodings import RANKED, SLOTS, encoding_kind, is_tabled, require_support
from .settings import Settings
from .share import why_idle, with_advice

# A steady frame that is refused for norms beyond this starts too far out. The moving one may not.
_FAR = 1e3


class Planner:
    """A problem in the frame and the encoding that it will run in.

    Args:
        trainer: names a caller that needs gradients.

    Attributes:
        found: the problem in that frame.
        name: that of the encoding.
        is_plain: whether it is the paper's own problem, with no frame asked for.
        idle: why a circuit would add nothing, where that is known before any is planned.
    """

    def __init__(self, problem: Problem, method: Settings, trainer: str = "") -> None:
        problem, self._origin = recentred(problem)
        if (problem := resolved(problem)).is_stationary:
            raise ProblemError(
                "A circuit can start only from a Gaussian, and this stationary law is not known to "
                "be one. Use Fock or MonteCarlo, or give a start."
            )
        self._problem, self._method = problem, method
        self.name, found = _selected(problem, method, trainer)
        require_support(self.name, found.problem, found.frame.name, method.oracles, trainer)
        self.is_plain = found.is_as_given(problem) and method.frame == AUTO
        self.encode(found)

    def encode(self, found: Truncated) -> None:
        """Take this expansion in the chosen encoding."""
        self.found, self.idle = found, why_idle(found.frame, found.truncation)
        self.encoding = encoding_kind(self.name)(found, self._method.oracles)

    @cached
    def idle_advice(self) -> str:
        """What to tell a user whose problem has taken no circuit."""
        return with_advice(self.idle, self.found.frame, self._method.tolerance)

    @property
    def notes(self) -> list[str]:
        """What a reader must know of the circuit's share in the value."""
        unchecked = list(self.encoding.unchecked)
        if self.idle or self.is_plain:
            return unchecked
        frame = f"The {self.found.frame.name} frame is classical. The circuit adds value - closure."
        if isinstance(self.found.frame, Carleman):
            frame = "The circuit carries the whole value, but for the observable's constant term."
            if self._origin:
                frame += " The start is far from 0, so the variables are measured from near it."
        return self.encoding.notes + [frame] * (not self.found.frame.is_papers) + unchecked

    @property
    def least_qubits(self) -> int:
        return 0 if self.idle else self.encoding.least_qubits

    def plans(
        self,
        accuracy: Accuracy,
        is_counted: bool = False,
        *,
        is_training: bool = False,
        trained: Nodes | None = None,
        skips_idle: bool = True,
    ) -> "Plans":
        """One for each time. If they are only counted, they may be larger than can be built.

        ``skips_idle`` is as for ``Encoding.products``, and the other options as for ``Plan``.
        """
        divided = (
            replace(accuracy, share=self.encoding.share) if accuracy.chooses_shots else accuracy
        )
        try:
            with qp.QueuingManager.stop_recording():
                products, closure = self._products(divided, is_counted, skips_idle)
            plans = [
                Plan(each, divided, is_counted=is_counted, is_training=is_training, trained=trained)
                for each in products
            ]
        except AmplificationError as error:
            problem, method = self._problem, self._method
            is_free = method.frame == AUTO and self.found.frame.is_papers
            if not is_free or _needs_oracles(problem, method) or error.size < _FAR:
                raise
            return Planner(problem, replace(method, frame=Moving.name)).plans(accuracy, is_counted)
        return Plans(self, divided, plans, closure)

    def _products(
        self, accuracy: Accuracy, is_counted: bool, skips_idle: bool
    ) -> tuple[list[Product], np.ndarray]:
        if not (skips_idle and self.idle):
            return self.encoding.products(accuracy, is_counted, skips_idle)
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


def _selected(problem: Problem, method: Settings, trainer: str) -> tuple[str, Truncated]:
    """The paper's own problems take ``slots``, and the rest ``ranked`` if it fits or must train."""
    name, frame, limit = method.encoding, method.frame, (method.cutoff, method.particles)
    if name != AUTO:
        require_support(name, problem, frame, method.oracles)
        if len(frames := encoding_kind(name).frames) == 1:
            return name, Truncated(named_frame(problem, frames[0]), *limit)
    if _needs_oracles(problem, method):
        return SLOTS if name == AUTO else name, sparsest(
            problem, frame, *limit, is_tabled(method.oracles)
        )
    found = chosen(problem, frame, *limit)
    if name != AUTO:
        return name, found
    if not found.is_as_given(problem) and (trainer or RankedEncoding(found, method.oracles).fits):
        return RANKED, found
    return SLOTS, found if found.frame.is_papers else sparsest(
        problem, frame, *limit, is_tabled(method.oracles)
    )
