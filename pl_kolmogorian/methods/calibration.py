"""What a calibration found, in a form that is stored and that ``solve`` takes."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ..errors import ProblemError
from ..lchs.grid import Grid
from ..numerics.storage import PathLike, read_record, write_record
from ..problem import checks
from ..problem.checks import ConditionError, located
from ..problem.equation import SDE
from ..problem.problem import Problem
from .framing import steady_problem
from .method import Method

_KIND, _FORMAT = "calibration", 2
# The first format that holds each quantity. It is the one written, so that older releases read it.
_FORMATS = {"noise": 1, "cutoff": 1, "grid": 1, "parameters": 2}
_Method = TypeVar("_Method", bound=Method)
#: Why an equation has no ``noise_rate``.
VARYING_NOISE = (
    "noise depends on the variables or on t, so it is not one number. Write a parameter into its "
    "text, and train or fit that by name."
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a function of ``pl_kolmogorian.calibration`` found, with the history of its search.

    It holds fitted parameters, a noise rate, a cutoff or a grid. Pass it, or the path of its file,
    as ``calibration`` to ``solve``, which then uses that value. ``plot`` draws it.

    Attributes:
        quantity: what was found, which is ``"parameters"``, ``"noise"``, ``"cutoff"`` or
            ``"grid"``.
        value: the parameters as a dict by name, a number, or a ``Grid``. It is None while the
            search is unfinished.
        figures: a dict of what else was measured, such as the ``"uncertainty"`` of a noise rate.
            Each function says which entries it gives.
        history: a dict for each step of the search, which holds at least its ``"loss"``.
        state: where the next step would start, so that an interrupted search can resume.
        inputs: a hash of the search's inputs, so that only the same search resumes from it.

    Example:
        The data decay as ``exp(-t)``. With the calibration, ``solve`` uses the fitted rate.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"x": "-a*x"}, parameters={"a": 2}, noise=0.1)
        >>> problem = plk.Problem(sde, "x", [1], time=3)
        >>> found = plk.calibration.fit(problem, [1, 2], {"x": [0.368, 0.135]}, ["a"], errors=1e-3)
        >>> found.quantity, round(found.values["a"], 2)
        ('parameters', 1.0)
        >>> round(plk.solve(problem, plk.Fock(particles=1), calibration=found).value, 3)  # exp(-3)
        0.05
    """

    quantity: str
    value: Any
    figures: Mapping[str, Any]
    history: Sequence[Mapping[str, float]] = dataclasses.field(repr=False)
    state: Mapping[str, Any] = dataclasses.field(repr=False)
    inputs: str = dataclasses.field(repr=False)

    @property
    def values(self) -> dict[str, float]:
        """The fitted parameters, by name. Only a calibration of parameters has them."""
        if self.quantity != "parameters":
            raise AttributeError(f"A calibration of the {self.quantity} has value and figures.")
        _require_finished(self)
        return dict(self.value)

    @property
    def errors(self) -> dict[str, float]:
        """The uncertainty of each of ``values``, by name. One that is unknown is infinite."""
        found = {name: self.figures["uncertainty"][name] for name in self.values}
        return {name: math.inf if error is None else error for name, error in found.items()}

    @property
    def correlation(self) -> np.ndarray:
        """The correlation matrix of ``values``, with NaN where the data do not determine one."""
        return np.array(self.figures["correlation"] if self.values else [], dtype=float)

    def __str__(self) -> str:
        if self.quantity != "parameters" or self.value is None:
            return repr(self)
        errors = self.errors
        return "\n".join(f"{name} = {x:.6g} ± {errors[name]:.2g}" for name, x in self.value.items())

    def save(self, path: PathLike) -> None:
        """Write the calibration to the JSON file ``path``, which ``load`` and ``solve`` read."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if isinstance(self.value, Grid):
            fields["value"] = self.value.as_json()
        write_record(path, _KIND, _FORMATS[self.quantity], fields)

    @classmethod
    def load(cls, path: PathLike) -> "Calibration":
        """Read the file ``path``, which ``save`` wrote in this release or an earlier one."""
        record = read_record(path, _KIND, _FORMAT)
        try:
            fields = {field.name: record[field.name] for field in dataclasses.fields(cls)}
            quantity = checks.choice("quantity", fields["quantity"], _FORMATS)
            if fields["value"] is not None:
                fields["value"] = _checked_value(quantity, fields["value"])
            for name in ("figures", "state"):
                checks.instance(name, fields[name], dict, "an object")
            for row in fields["history"]:
                checks.instance("Each row of history", row, dict, "an object")
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise ProblemError(f"{path}: this calibration is damaged: {cause}") from None
        return cls(**fields)


def _checked_value(quantity: str, value: Any) -> object:
    if quantity == "parameters":
        checks.instance("value", value, dict, "an object")
        return {name: checks.finite(f"value.{name}", number) for name, number in value.items()}
    if quantity == "noise":
        return checks.nonnegative("value", value)
    return Grid.from_json(value) if quantity == "grid" else checks.positive("value", value)


def _require_finished(found: Calibration) -> None:
    if found.value is None:
        raise ProblemError("calibration is unfinished. Run it again, and it will resume.")


def noise_rate(sde: SDE) -> float:
    """The noise as one number: its largest rate."""
    if sde.has_varying_noise:
        raise ProblemError(f"Here {VARYING_NOISE}")
    return float(np.max(sde.noise))


def with_numbers(problem: Problem, parameters: Mapping[str, float], noise: float | None) -> Problem:
    """``noise`` scales all of ``Q`` to that largest rate. If ``Q`` is 0, each variable gets it."""
    sde = problem.sde.replace(parameters=parameters) if parameters else problem.sde
    if noise is not None:
        rate, noise = noise_rate(sde), checks.nonnegative("noise", noise)
        sde = sde.replace(noise=noise * (sde.noise / rate) if rate else noise)
    return problem if sde is problem.sde else replace(problem, sde=sde)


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
    _require_finished(found)
    if found.quantity == "parameters":
        values = found.values
        noise = values.pop("noise", None) if found.figures.get("fits_noise") else None
        with located("calibration does not suit this equation: "):
            return with_numbers(problem, values, noise), method
    if found.quantity == "noise":
        if not problem.sde.has_papers_defaults:
            # As in the calibration itself, where a steady start follows the noise.
            with contextlib.suppress(ConditionError):
                problem = steady_problem(problem, "This calibration")
        return with_numbers(problem, {}, found.value), method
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
