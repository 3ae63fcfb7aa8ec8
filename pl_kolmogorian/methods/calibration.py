"""What a calibration found, in a form that is stored and that ``solve`` takes."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..frames.steady import paper_problem
from ..lchs.grid import Grid
from ..problem import checks
from ..problem.errors import ProblemError
from ..problem.problem import Problem
from ..problem.storage import PathLike, read_record, write_record
from .method import Method

_KIND, _FORMAT = "calibration", 1
_Method = TypeVar("_Method", bound=Method)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A noise, a cutoff or a grid that was found by gradient. Pass it, or its file, to ``solve``.

    Attributes:
        quantity: ``"noise"``, ``"cutoff"`` or ``"grid"``.
        value: a number, or a ``Grid``. None while the run is unfinished.
        figures: what else was measured, such as the noise's ``"uncertainty"``.
        history: a row for each step, with at least its ``"loss"``.
        state: where the next step would start.
        inputs: a digest of the run's inputs, so that only the same run resumes from it.
    """

    quantity: str
    value: Any
    figures: Mapping[str, Any]
    history: Sequence[Mapping[str, float]] = dataclasses.field(repr=False)
    state: Mapping[str, Any] = dataclasses.field(repr=False)
    inputs: str = dataclasses.field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write it as versioned JSON."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if isinstance(self.value, Grid):
            fields["value"] = self.value.as_json()
        write_record(path, _KIND, _FORMAT, fields)

    @classmethod
    def load(cls, path: PathLike) -> "Calibration":
        """Read what ``save`` wrote, in this release or an earlier one."""
        record = read_record(path, _KIND, _FORMAT)
        try:
            fields = {field.name: record[field.name] for field in dataclasses.fields(cls)}
            quantity = checks.choice("quantity", fields["quantity"], ("noise", "cutoff", "grid"))
            if (value := fields["value"]) is not None:
                is_grid = quantity == "grid"
                fields["value"] = (
                    Grid.from_json(value) if is_grid else checks.positive("value", value)
                )
            for name in ("figures", "state"):
                checks.instance(name, fields[name], dict, "an object")
            for row in fields["history"]:
                checks.instance("Each row of history", row, dict, "an object")
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ProblemError(f"{path}: this calibration is damaged: {cause}") from None
        return cls(**fields)


#: None, a ``Calibration``, its file, or a list of those.
Calibrations = Calibration | PathLike | Sequence[Calibration | PathLike] | None


def calibrated(problem: Problem, method: _Method, calibration: object) -> tuple[Problem, _Method]:
    """Both, with ``calibration`` applied."""
    if not isinstance(calibration, list | tuple):
        calibration = [] if calibration is None else [calibration]
    for each in calibration:
        if not isinstance(each, Calibration):
            if not isinstance(each, str | os.PathLike):
                raise ProblemError(f"calibration must be a Calibration or its file, not {each!r}.")
            each = Calibration.load(each)
        problem, method = _applied(each, problem, method)
    return problem, method


def _applied(found: Calibration, problem: Problem, method: _Method) -> tuple[Problem, _Method]:
    if found.value is None:
        raise ProblemError("calibration is unfinished. Run it again, and it will resume.")
    if found.quantity == "noise":
        problem = paper_problem(problem)
        return replace(problem, sde=problem.sde.changed(found.value)), method
    if not hasattr(method, found.quantity):
        raise ProblemError(
            f"calibration sets the {found.quantity}, and {type(method).__name__} has none."
        )
    changes = {found.quantity: found.value}
    if found.quantity == "cutoff":
        # Of Fock's settings, the tolerance is a third way to give the cutoff.
        others = ["particles"] if hasattr(method, "grid") else ["particles", "tolerance"]
        changes |= {name: None for name in others if hasattr(method, name)}
    return problem, replace(method, **changes)  # type: ignore[type-var]
