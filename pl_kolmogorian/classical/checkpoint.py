"""The state of an ensemble, and the file that lets it resume."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..problem import storage
from ..problem.errors import ProblemError
from .chunks import Tally
from .moments import Moments
from .readings import Readings
from .stepping import Stepper

# The format also stands for the chunks' sizes and random streams: raise it if they change.
_KIND, _FORMAT = "Monte Carlo checkpoint", 1


@dataclass(frozen=True, eq=False)
class Progress:
    """An ensemble so far.

    Attributes:
        seed, counts: the seed and the steps in use, whether given or chosen.
        chunks: how many are in ``tally``.
        history: ``(paths, variances)`` at intervals that grow, to show the variances settling.
    """

    seed: int
    counts: np.ndarray
    chunks: int
    tally: Tally
    history: tuple[tuple[int, np.ndarray], ...]

    def after(self, chunk: Tally) -> "Progress":
        tally, history = self.tally.merged(chunk), self.history
        if not history or tally.values.samples >= 1.5 * history[-1][0]:
            history += ((tally.values.samples, tally.values.variance),)
        return Progress(self.seed, self.counts, self.chunks + 1, tally, history)


class Checkpoint:
    """A file that belongs to one run. Another run's file is refused, and left as it is."""

    def __init__(
        self, path: str, stepper: Stepper, readings: Readings, settings: dict[str, Any]
    ) -> None:
        self._path = storage.require_writable(path)
        self._shape = (len(stepper.times), readings.weights.shape[0])
        weights = readings.weights
        self._run = {
            "equation": _digest(
                *stepper.rule.terms, stepper.damping, stepper.noise, stepper.forcing
            ),
            "start": _digest(stepper.initial, stepper.variance),
            "time": _digest(stepper.times),
            "observable": _digest(
                *readings.monomials, weights.data, weights.indices, weights.indptr
            ),
        }
        self._run = settings | self._run

    def load(self) -> Progress | None:
        if not Path(self._path).exists():
            return None
        record = storage.read_record(self._path, _KIND, _FORMAT)
        try:
            other = [name for name, value in self._run.items() if record["run"][name] != value]
            progress = None if other else self._progress(record)
        except (KeyError, TypeError, ValueError):
            raise ProblemError(f"{self._path}: is damaged. Delete it to start again.") from None
        if other:
            raise ProblemError(
                f"{self._path}: belongs to a run with another {other[0]}. "
                "Restore that setting, give another checkpoint, or delete it to start again."
            )
        return progress

    def save(self, progress: Progress) -> None:
        fields = {"run": self._run, **vars(progress), "tally": progress.tally._asdict()}
        # As text, since other readers of JSON round long integers.
        storage.write_record(self._path, _KIND, _FORMAT, fields | {"seed": str(progress.seed)})

    def _progress(self, record: dict[str, Any]) -> Progress:
        def table(numbers: Any) -> np.ndarray:
            return np.array(numbers, dtype=float).reshape(self._shape)

        def moments(samples: int, mean: Any, scatter: Any) -> Moments:
            return Moments(int(samples), table(mean), table(scatter)) if samples else Moments()

        tally = record["tally"]
        return Progress(
            int(record["seed"]),
            np.array(record["counts"], dtype=np.int64).reshape(self._shape[0]),
            int(record["chunks"]),
            Tally(moments(*tally["values"]), moments(*tally["bias"]), str(tally["trouble"])),
            tuple((int(paths), table(variances)) for paths, variances in record["history"]),
        )


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.array([np.size(array), *np.ravel(array)], dtype="<f8").tobytes())
    return digest.hexdigest()
