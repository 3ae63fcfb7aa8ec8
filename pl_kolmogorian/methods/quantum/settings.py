"""The settings of the quantum algorithm."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

from ...backends.profile import LIGHTNING, MITIGATIONS, SPARSE
from ...errors import ProblemError
from ...fock.basis import checked_limit
from ...lchs.accuracy import Accuracy
from ...lchs.grid import Grid, kernel_name
from ...problem import checks
from ..framing import AUTO, checked_frame
from ..method import Method
from .encodings import ENCODINGS

if TYPE_CHECKING:
    from ...backends.service import Quote
    from ...circuits.oracles.equation import Oracles

ESTIMATORS = ("sampling", "amplitude")


@dataclass(frozen=True, repr=False)
class Settings(Method):
    """The keywords of ``Quantum``, checked, and gathered into what each part needs."""

    cutoff: float | None = None
    tolerance: float = 1e-3
    _: KW_ONLY
    particles: int | None = None
    encoding: str = field(default=AUTO, metadata={"same as": "slots"})
    frame: str = AUTO
    coherent: bool = True
    grid: str | Grid = "fitted"
    oracles: "Oracles | str" = "auto"
    device: object = field(default=AUTO, metadata={"same as": LIGHTNING})
    shots: int | str | None = None
    estimator: str = "sampling"
    seed: int | None = None
    mitigation: str = "auto"
    executor: Executor | None = None
    consent: bool | Callable[["Quote"], bool] | None = None
    journal: str | os.PathLike[str] | None = None
    force: bool = False

    def __post_init__(self) -> None:
        checks.choice("encoding", self.encoding, (AUTO, *ENCODINGS))
        checked_frame(self.frame)
        checks.choice("estimator", self.estimator, ESTIMATORS)
        checks.choice("mitigation", self.mitigation, ("auto", *MITIGATIONS))
        checks.instance("coherent", self.coherent, bool, "True or False")
        checks.instance("force", self.force, bool, "True or False")
        if not (self.consent is None or callable(self.consent)):
            checks.instance("consent", self.consent, bool, "True, False, None or a function")
        if self.journal is not None:
            checks.instance("journal", self.journal, (str, os.PathLike), "a folder's path")
        if isinstance(self.executor, type) or not (
            self.executor is None or hasattr(self.executor, "submit")
        ):
            raise ProblemError(
                "executor must be a running concurrent.futures executor or Dask Client, not "
                f"{self.executor!r}."
            )
        if isinstance(self.oracles, str):
            checks.choice("oracles", self.oracles, ["auto", "table", "arithmetic"])
        if self.cutoff is not None or self.particles is not None:
            checks.settle(self, **checked_limit(self.cutoff, self.particles))
        checks.settle(
            self,
            tolerance=checks.positive("tolerance", self.tolerance),
            grid=self.grid if isinstance(self.grid, Grid) else kernel_name("grid", self.grid),
            shots=_checked_shots(self.shots),
            seed=None if self.seed is None else checks.integer("seed", self.seed, least=0),
        )
        if self.estimator == "amplitude" and isinstance(self.shots, int):
            raise ProblemError(
                "shots: amplitude estimation chooses its shots from the tolerance. Leave shots "
                "out, or use estimator='sampling'."
            )

    @property
    def devices(self) -> tuple[object, ...]:
        """:meta private: What ``device`` stands for: the quickest first, then any that may fit."""
        if not (isinstance(self.device, str) and self.device == AUTO):
            return (self.device,)
        # Lightning draws the samples, so that a seed gives the numbers that it always has.
        return (LIGHTNING,) if self.shots or self.estimator == "amplitude" else (SPARSE, LIGHTNING)

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance, self.grid, self.coherent, self.shots, self.estimator)


def _checked_shots(shots: object) -> int | str | None:
    if isinstance(shots, str) and shots != "auto":
        raise ProblemError(f"shots must be a whole number, 'auto' or None, not {shots!r}.")
    return shots if shots is None or isinstance(shots, str) else checks.integer("shots", shots, 2)
