"""The state of an ensemble, and the file that lets it resume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ProblemError, warn
from ..numerics import storage
from ..problem import checks
from ..problem.digest import digest
from ..problem.observables import Correlation, Observable
from ..problem.problem import Problem, start_covariance
from .chunks import Job
from .estimates import SampleMoments, Statistics
from .sampler import Sampler

# The format also stands for the chunks' sizes and random streams: raise it if they change, unless
# the count of paths tells the sizes apart.
_KIND, _FORMAT = "Monte Carlo checkpoint", 3
# Only graded steps need format 3, and only these format 2. No release may resume what it lacks.
_LATER = ("control", "tolerance")


@dataclass(frozen=True, eq=False)
class Progress:
    """An ensemble so far.

    Attributes:
        seed, counts: the seed and the steps in use, whether given or chosen.
        chunks: how many are in ``tally``.
        history: ``(paths, variances)`` at intervals that grow, to show the variances settling.
        samples: how many paths a tolerance is so far thought to need; 0 with no tolerance.
        has_dropped: whether the run has dropped a control that its trial kept.
    """

    seed: int
    counts: np.ndarray
    chunks: int = 0
    tally: Statistics = Statistics()  # noqa: RUF009  # A tuple.
    history: tuple[tuple[int, np.ndarray], ...] = ()
    samples: int = 0
    has_dropped: bool = False

    def after(self, chunk: Statistics) -> "Progress":
        tally, history = self.tally.merged(chunk), self.history
        if not history or tally.values.samples >= 1.5 * history[-1][0]:
            history += ((tally.values.samples, tally.values.variance),)
        return replace(self, chunks=self.chunks + 1, tally=tally, history=history)


class Checkpoint:
    """A file that belongs to one run. Another run's file is refused, and left as it is.

    Attributes:
        has_even_steps: whether a run was loaded whose steps are not graded.
    """

    def __init__(self, path: str, sampler: Sampler, settings: Mapping[str, object]) -> None:
        self._path, self._stepper = storage.require_writable(path), sampler.stepper
        self.has_even_steps = False
        self._shape = (len(sampler.stepper.times), len(sampler.observables))
        run = dict.fromkeys(_LATER) | dict(settings)
        self._run = run | _fingerprints(sampler.problem, sampler.observables)
        # This run's inputs in a file whose paths were measured from 0, and not from their origin.
        self._from_zero = sampler.given and run | _fingerprints(*sampler.given)

    def load(self) -> Progress | None:
        if not self._path.exists():
            return None
        record = storage.read_record(self._path, _KIND, _FORMAT)
        try:
            stored = dict.fromkeys(_LATER) | record["run"]
            other = [name for name, value in self._run.items() if stored[name] != value]
            progress = None if other else self._progress(record)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise self._damaged() from None
        if other and self._from_zero and self._from_zero.items() <= stored.items():
            warn(
                f"{self._path}: was saved by an earlier release, whose paths lost digits this far "
                "from 0. They cannot be reused, so the run starts again and replaces the file.",
                RuntimeWarning,
            )
            return None
        if other:
            raise ProblemError(
                f"{self._path}: belongs to a run with another {other[0]}. "
                "Restore that setting, give another checkpoint, or delete it to start again."
            )
        self.has_even_steps = record.get("is_graded") is not True
        return progress

    def require_in_step(self, progress: Progress, job: Job) -> None:
        """Raise unless ``progress`` holds the paths of exactly its chunks of ``job``."""
        if progress.tally.values.samples != min(progress.chunks * job.chunk, job.samples):
            raise self._damaged()

    def save(self, progress: Progress) -> None:
        fields = {"run": self._run, **vars(progress), "tally": progress.tally._asdict()}
        # As text, since other readers of JSON round long integers.
        version = 2 if any(self._run[name] for name in _LATER) else 1
        if self._stepper.grading is not None:
            version, fields = _FORMAT, fields | {"is_graded": True}
        storage.write_record(self._path, _KIND, version, fields | {"seed": str(progress.seed)})

    def _damaged(self) -> ProblemError:
        return ProblemError(f"{self._path}: is damaged. Delete it to start again.")

    def _progress(self, record: dict[str, Any]) -> Progress:
        def table(numbers: ArrayLike) -> np.ndarray:
            # NumPy reads a null as NaN.
            return np.asarray_chkfinite(numbers, dtype=float).reshape(self._shape)

        def whole(number: object) -> int:
            return checks.integer("number", number, least=0)

        def moments(samples: int, mean: ArrayLike, scatter: ArrayLike) -> SampleMoments:
            count = whole(samples)
            return SampleMoments(count, table(mean), table(scatter)) if count else SampleMoments()

        tally = record["tally"]
        peaks = table(tally["peaks"]) if np.ndim(tally.get("peaks")) else 0.0
        return Progress(
            whole(int(record["seed"])),
            np.array([*map(whole, record["counts"])], dtype=np.int64).reshape(self._shape[0]),
            whole(record["chunks"]),
            Statistics(
                moments(*tally["values"]), moments(*tally["bias"]), str(tally["trouble"]), peaks
            ),
            tuple((whole(paths), table(variances)) for paths, variances in record["history"]),
            whole(record.get("samples", 0)),
            record.get("has_dropped") is True,
        )


def _fingerprints(
    problem: Problem, observables: Sequence[Observable | Correlation]
) -> dict[str, str]:
    """A stationary start has none until it is found, and nor have the times after its burn-in."""
    found = {"equation": digest(problem.sde)}
    if not problem.is_stationary:
        found["start"] = digest(problem.initial, start_covariance(problem))
        found["time"] = digest(np.unique(problem.time))
    return found | {"observable": digest(*observables)}
