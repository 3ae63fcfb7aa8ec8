"""``v(t, x)`` as a torch module."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import torch

from ..errors import ProblemError, TruncationWarning, warn
from ..fock.basis import Truncation
from ..fock.states import HermiteSeries
from ..lchs.grid import Grid
from ..methods.calibration import noise_rate
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..problem import checks
from ..problem.problem import Problem
from . import parameters, settled
from .costs import Costs
from .drift import DriftSpace
from .fock import FockModel
from .moving.costs import GridCosts
from .moving.model import MovingModel
from .names import Names, named
from .quantities import NAMES, PARAMETER, Quantities
from .rounding import count_rounding
from .spsa import Spsa
from .tensors import tensor, tensors_in
from .watch import Watch

if TYPE_CHECKING:
    from .circuit import CircuitModel


class KolmogorianLayer(torch.nn.Module):
    """``v(t, x)`` as a tensor. With ``Quantum``, the value and its gradient come from the device.

    Each quantity can be trained, read as an attribute, and overridden in a call:

    ==============  ==========================================================================
    ``noise``       ``q``
    ``time``        ``t``, of any shape
    ``initial``     ``x``, of shape ``(..., N)``; also the one positional argument
    ``damping``     a common scale on the problem's rates, starting at 1; the basis stays fixed
    ``drift``       ``c`` at ``drift_indices``; it stays divergence-free
    ``observable``  the weights of ``problem.observable.terms``
    ``cutoff``      a soft cutoff inside the method's hard one, starting half a level above it
    ``grid``        the LCHS nodes and weights; with ``Fock``, the value is then their sum
    ==============  ==========================================================================

    So can each of the equation's parameters, by its name. For those, and for any problem outside
    the paper's conditions, the layer works in the moving frame. There ``damping`` and ``drift``
    give way to parameters, and ``noise`` is the largest rate, which scales all of ``Q``.

    The value's shape is the batch of starts, then that of the times. Its dtype is that of the
    tensors passed in, or else the layer's, which starts as float64.

    A layer bounds its truncation error when it is made, and again when its quantities have moved
    far. It warns where the bound is unknown, or more than a quarter of the value. In the moving
    frame it estimates the error from paths, and warns where the frame has failed.

    Args:
        problem: where the quantities start.
        method: ``Fock`` or ``Quantum``, with a ``cutoff`` or ``particles``.
        trainable: the quantities that become parameters.
        start: other starting values for some of them, by name.
        diff_method: ``"adjoint"``, ``"backprop"``, ``"parameter-shift"`` or ``"spsa"``. ``"auto"``
            takes the fastest that the device has. In the moving frame it serves only the grid:
            every other slope is measured by a circuit of its own.
        width: of the soft cutoff; by default, a tenth of the smallest rate. It may be changed.
        spsa_step, spsa_directions: SPSA's relative step, and how many differences it averages.

    >>> import pl_kolmogorian as plk
    >>> problem = plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time=1.0)
    >>> layer = plk.KolmogorianLayer(problem, plk.Fock(cutoff=3), trainable=("noise",))
    >>> layer().backward()
    >>> round(float(layer.log_noise.grad), 6)
    0.042146
    """

    _soft_readout = False
    _watches_truncation = True
    _names = Names()
    # The names that are read as attributes. A parameter's may be the module's own already.
    _attributes = frozenset(NAMES)
    _like: torch.Tensor

    def __init__(
        self,
        problem: Problem,
        method: Fock | Quantum,
        trainable: Sequence[str] = ("noise",),
        *,
        start: Mapping[str, object] | None = None,
        diff_method: str = "auto",
        width: float | None = None,
        spsa_step: float = 0.1,
        spsa_directions: int = 1,
    ) -> None:
        super().__init__()
        checks.instance("method", method, (Fock, Quantum), "Fock(...) or Quantum(...)")
        if method.cutoff is None and method.particles is None:
            raise ProblemError("method: a layer keeps one basis. Give Fock a cutoff or particles.")
        if isinstance(trainable, Iterator):
            trainable = tuple(trainable)
        problem, self._names = named(problem, method, trainable)
        self.trainable = self._names.checked("trainable", trainable)
        self._problem, self._method = problem, method
        self._model: FockModel | CircuitModel | MovingModel
        if self._names.is_moving:
            self._model = MovingModel(problem, method, diff_method)
            self._truncation = self._model.truncation
        else:
            self._truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
            HermiteSeries(problem.observable, self._truncation).warn_if_cut_off()
        self.width = self._truncation.lowest / 10 if width is None else width
        checks.positive("width", self.width)
        if not 0 < checks.finite("spsa_step", spsa_step) < 1:
            raise ProblemError(f"spsa_step must lie between 0 and 1, not {spsa_step}.")
        directions = checks.integer("spsa_directions", spsa_directions, least=1)
        if not self._names.is_moving:
            self._model = self._steady_model(
                diff_method,
                Spsa(spsa_step, directions, method.seed if isinstance(method, Quantum) else None),
            )
        # Only its dtype matters: it follows float() and double() even with no parameter.
        self.register_buffer("_like", tensor(0.0), persistent=False)
        self._fields: list[str] = []
        self._time_units: torch.Tensor | None = None
        self._make_parameters(dict(start or {}))
        taken = set(dir(self))
        self._attributes = frozenset(name for name in self._names.fields if name not in taken)
        if isinstance(self._model, MovingModel):
            self._model.check(self._quantities({}))
        self._check_truncation(self._quantities({}))

    def _steady_model(self, diff_method: str, spsa: Spsa) -> "FockModel | CircuitModel":
        if isinstance(self._method, Quantum):
            from . import circuit  # Loads PennyLane.

            return circuit.CircuitModel(self._problem, self._method, diff_method, spsa)
        checks.choice("diff_method for Fock", diff_method, ["auto", "backprop"])
        return FockModel(self._problem, self._truncation)

    def _make_parameters(self, given: dict[str, object]) -> None:
        for name in set(self._names.checked("start", given)) - set(self.trainable):
            raise ProblemError(f"start gives {name}, which is not trainable. Change the problem.")
        if "drift" in self._trained and not len(self.drift_indices):
            raise ProblemError("drift is trainable, but the equation has no quadratic term.")
        start = self._names.by_field("start", given)
        # In the moving frame, the grid to start from must suit the other starting values.
        others = {n: v for n, v in given.items() if self._names.is_moving and n != "grid"}
        values = {n: start[n] if n in start else self._default(n, others) for n in self._trained}
        if "noise" in values and not self._checked({"noise": values["noise"]})["noise"]:
            raise ProblemError(
                "noise is trainable, but it is 0, and no step would move its logarithm. Give it "
                "in start, or name other quantities in trainable."
            )
        for field, value in self._checked(values).items():
            if field == "time":
                self._time_units = parameters.time_units(value, self._truncation.fastest)
            parameter = torch.nn.Parameter(parameters.to_parameter(field, value, self._time_units))
            self.register_parameter(parameters.parameter_name(field), parameter)
            self._fields.append(field)

    def forward(self, start: object = None, /, **overrides: object) -> torch.Tensor:
        """``v``. A keyword overrides that quantity for this call, and ``start`` is ``initial``."""
        fields = self._names.fields
        initial = next((name for name in fields if fields[name] == "initial"), "initial")
        if overrides.get(initial, 0) is None:
            del overrides[initial]
        if start is not None and initial in overrides:
            raise ProblemError(f"{initial} is given twice: by position and by keyword.")
        given = overrides | ({} if start is None else {initial: start})
        quantities = self._quantities(given)
        value = self._model(quantities)
        self._check_truncation(quantities)
        tensors = [each for each in tensors_in(given) if each.is_floating_point()]
        like = tensors or [self._like]
        dtype = functools.reduce(torch.promote_types, [each.dtype for each in like])
        if isinstance(self._method, Quantum):
            count_rounding(self.errors, value.detach(), dtype, self._method.tolerance)
        return value.reshape(quantities.shape).to(like[0].device, dtype)

    def quantity(self, name: str) -> torch.Tensor | Grid:
        """The present value of any of them, even a parameter called ``training`` or ``width``."""
        field = self._names.fields[self._names.checked("name", name)[0]]
        quantities = self._quantities({})
        if field == "grid" and isinstance(self._model, MovingModel):
            return self._model.grid(quantities)
        if field == "grid":
            is_trained = field in self._trained
            return (
                settled.grid(self._truncation, quantities)
                if is_trained
                else self._steady_costs(quantities).grid_for_all()
            )
        if field not in self._trained:
            # A number that was typed as text follows the parameters in it.
            numbers = (
                self._model.equation(quantities) if isinstance(self._model, MovingModel) else None
            )
            return tensor(self._default(field, {}, numbers)).to(self._like)
        if field.startswith(PARAMETER):
            return quantities.parameters[field.removeprefix(PARAMETER)].to(self._like)
        value = getattr(quantities, field)
        return (self._space.project(value) if field == "drift" else value).to(self._like)

    def costs(self, **overrides: object) -> Costs | GridCosts:
        """Differentiable ``queries``, ``shots``, ``readout_norm``, ``grid_bound`` and ``leak``.

        They are those of the circuit at the method's tolerance, or at ``Quantum``'s default. The
        moving frame has only ``grid_bound``.
        """
        quantities = self._quantities(overrides)
        if isinstance(self._model, MovingModel):
            return self._model.costs(quantities)
        return self._steady_costs(quantities)

    def _steady_costs(self, quantities: Quantities) -> Costs:
        circuit = self._method if isinstance(self._method, Quantum) else Quantum
        return Costs(self._problem, self._truncation, quantities, circuit.tolerance, circuit.grid)

    def gradient_circuits(self, **overrides: object) -> int:
        """How many circuits ``backward`` would run. None runs to find that out."""
        if isinstance(self._model, FockModel):
            return 0
        with torch.enable_grad():
            return self._model.gradient_circuits(self._quantities(overrides))

    @property
    def errors(self) -> dict[str, np.ndarray]:
        """The circuit's errors in the last value, by source, each of shape ``(starts, times)``."""
        return {} if isinstance(self._model, FockModel) else self._model.errors

    @property
    def drift_indices(self) -> np.ndarray:
        """``(i, j, k)`` of each entry of ``drift``: all orders of the equation's own triples."""
        if self._names.is_moving:
            raise ProblemError(self._names.refusals["drift"])
        return self._space.indices

    @property
    def problem(self) -> Problem:
        """The problem at the present quantities, for ``solve``."""
        if isinstance(self._model, MovingModel):
            return self._model.problem(self._quantities({}))
        return settled.problem(self._problem, self._quantities({}))

    @property
    def method(self) -> Fock | Quantum:
        """The method for ``problem``: a trained cutoff is made hard, and a trained grid is set."""
        method = settled.method(self._method, self._truncation, self._quantities({}))
        if self._names.is_moving:
            method = replace(method, frame="moving")
        if "grid" in self._trained and isinstance(method, Quantum):
            name = self.trainable[self._trained.index("grid")]
            return replace(method, grid=cast(Grid, self.quantity(name)))
        return method

    def __getattr__(self, name: str) -> Any:
        return self.quantity(name) if name in self._attributes else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._attributes:
            raise AttributeError(f"{name} cannot be assigned. Pass it in a call, or in start.")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"_time_units": None} | state)
        # Release 0.1 had no time units, and its circuits' insides were others.
        if "_time_units" not in state and not isinstance(self._model, FockModel | MovingModel):
            assert isinstance(self._method, Quantum)
            self._model = self._model.remade(self._problem, self._method)

    def extra_repr(self) -> str:
        return f"{self._method!r}, trainable={self.trainable}"

    def _save_to_state_dict(
        self, destination: dict[str, torch.Tensor], prefix: str, keep_vars: bool
    ) -> None:
        # Not buffers, which float() would round, and which would make width a tensor.
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[f"{prefix}width"] = tensor(checks.positive("width", self.width))
        if self._time_units is not None:
            destination[f"{prefix}time_units"] = self._time_units

    def _load_from_state_dict(
        self, state: dict[str, torch.Tensor], prefix: str, *rest: Any
    ) -> None:
        """A state without ``width`` or ``time_units`` loads too. Torch passes in a copy."""
        self.width = checks.positive("width", state.pop(f"{prefix}width", self.width))
        name = parameters.parameter_name("time")
        logs = state.get(key := prefix + name)
        units = state.pop(f"{prefix}time_units", None) if "time" in self._trained else None
        # Torch itself reports a time that is missing, or of another shape.
        if (
            "time" in self._trained
            and logs is not None
            and logs.shape == self.get_parameter(name).shape
        ):
            if units is None:
                state[key], units = parameters.with_time_units(logs, self._truncation.fastest)
            self._time_units = tensor(units)
        super()._load_from_state_dict(state, prefix, *rest)

    def _check_truncation(self, quantities: Quantities) -> None:
        # The moving frame's model watches its own values.
        if self._watches_truncation and not self._names.is_moving:
            with torch.no_grad():
                self._watch(quantities)

    @property
    def _trained(self) -> list[str]:
        return [self._names.fields[name] for name in self.trainable]

    @functools.cached_property
    def _watch(self) -> Watch:
        return Watch(self._problem, self._method, self._truncation)

    @functools.cached_property
    def _space(self) -> DriftSpace:
        return DriftSpace(self._problem.sde)

    def _default(
        self, name: str, overrides: Mapping[str, object], problem: Problem | None = None
    ) -> object:
        problem = problem or self._problem
        if name.startswith(PARAMETER):
            return problem.sde.parameters[name.removeprefix(PARAMETER)]
        if name == "grid" and isinstance(self._model, MovingModel):
            return self._model.grid(self._quantities(overrides))
        return {
            "grid": lambda: self._steady_costs(self._quantities(overrides)).grid_for_all(),
            "noise": lambda: noise_rate(problem.sde),
            "time": lambda: problem.time,
            "initial": lambda: problem.initial,
            "damping": lambda: 1.0,
            "drift": lambda: self._space.start,
            "observable": lambda: list(problem.later.terms.values()),
            "cutoff": lambda: self._truncation.spread(1.0) + 1.5 * self._truncation.lowest,
        }[name]()

    def _checked(self, values: Mapping[str, object]) -> dict[str, torch.Tensor]:
        space = self._space if "drift" in values else None
        fields = parameters.checked_fields(values, self._problem, space, self._names.is_moving)
        top = self._truncation.spread(1.0) + self._truncation.lowest
        if "cutoff" in fields and fields["cutoff"] >= top + self._truncation.lowest:
            warn(
                f"cutoff is {fields['cutoff'].item():g}, but the layer's basis ends at {top:g}, "
                "and a soft cutoff cannot pass it. Raise the method's cutoff or particles.",
                TruncationWarning,
            )
        return fields

    def _quantities(self, overrides: Mapping[str, object]) -> Quantities:
        given, problem = self._names.by_field("A keyword", overrides), self._problem
        fields = {
            "noise": None if self._names.is_moving else problem.sde.noise,
            "time": problem.time,
            "initial": np.zeros(problem.sde.size) if problem.is_stationary else problem.initial,
        }
        for field in self._fields:
            parameter = getattr(self, parameters.parameter_name(field))
            fields[field] = parameters.from_parameter(field, parameter, self._time_units)
        fields |= self._checked(given)
        own = [field for field in fields if field.startswith(PARAMETER)]
        fields["parameters"] = {field.removeprefix(PARAMETER): fields.pop(field) for field in own}
        space = self._space if "drift" in fields else None
        width = checks.positive("width", self.width)
        return Quantities(space=space, width=width, soft_readout=self._soft_readout, **fields)


class QuietLayer(KolmogorianLayer):
    """A search passes through poor values on purpose, and answers only for its result."""

    _watches_truncation = False

    def __init__(self, problem: Problem, method: Fock | Quantum) -> None:
        checks.instance("method", method, (Fock, Quantum), "Fock(...) or Quantum(...)")
        checks.choice("frame of this calibration", method.frame, ("auto", "steady"))
        super().__init__(problem, method, trainable=())
        self.truncation = self._truncation

    def costs(self, **overrides: object) -> Costs:
        return self._steady_costs(self._quantities(overrides))

    def soften_readout(self, width: float) -> None:
        """Let a soft cutoff of this width act on the readout state too."""
        self.width, self._soft_readout = width, True
