"""``v(t, x)`` as a torch module."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from ..fock.states import Expansion
from ..fock.truncation import Truncation
from ..frames.steady import steady_problem
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..problem import checks
from ..problem.errors import ProblemError, TruncationWarning, warn
from ..problem.problem import Problem
from . import parameters, settled
from .costs import Costs
from .drift import DriftSpace
from .fock import FockModel
from .quantities import NAMES, Quantities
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

    The value's shape is the batch of starts, then that of the times. Its dtype is that of the
    tensors passed in, or else the layer's, which starts as float64.

    A layer bounds its truncation error when it is made, and again when its quantities have moved
    far. It warns where the bound is unknown, or more than a quarter of the value.

    Args:
        problem: where the quantities start.
        method: ``Fock`` or ``Quantum``, with a ``cutoff`` or ``particles``.
        trainable: the quantities that become parameters.
        start: other starting values for some of them, by name.
        diff_method: ``"adjoint"``, ``"backprop"``, ``"parameter-shift"`` or ``"spsa"``. ``"auto"``
            takes the fastest that the device has.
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
        problem = steady_problem(problem, "A layer")
        checks.instance("method", method, (Fock, Quantum), "Fock(...) or Quantum(...)")
        if method.cutoff is None and method.particles is None:
            raise ProblemError("method: a layer keeps one basis. Give Fock a cutoff or particles.")
        self.trainable = parameters.checked_names("trainable", trainable)
        checks.choice("frame of a layer", method.frame, ("auto", "steady"))
        self._problem, self._method = problem, method
        self._truncation = Truncation(problem.sde.damping, method.cutoff, method.particles)
        Expansion(problem.observable, self._truncation).warn_if_cut_off()
        self.width = self._truncation.lowest / 10 if width is None else width
        checks.positive("width", self.width)
        if not 0 < checks.finite("spsa_step", spsa_step) < 1:
            raise ProblemError(f"spsa_step must lie between 0 and 1, not {spsa_step}.")
        directions = checks.integer("spsa_directions", spsa_directions, least=1)
        self._model: FockModel | CircuitModel
        if isinstance(method, Quantum):
            from . import circuit  # Loads PennyLane.

            spsa = Spsa(spsa_step, directions, method.seed)
            self._model = circuit.CircuitModel(problem, method, diff_method, spsa)
        else:
            checks.choice("diff_method for Fock", diff_method, ["auto", "backprop"])
            self._model = FockModel(problem, self._truncation)
        # Only its dtype matters: it follows float() and double() even with no parameter.
        self.register_buffer("_like", tensor(0.0), persistent=False)
        self._fields: list[str] = []
        self._time_units: torch.Tensor | None = None
        self._make_parameters(dict(start or {}))
        self._check_truncation(self._quantities({}))

    def _make_parameters(self, start: dict[str, object]) -> None:
        for name in set(parameters.checked_names("start", start)) - set(self.trainable):
            raise ProblemError(f"start gives {name}, which is not trainable. Change the problem.")
        if "drift" in self.trainable and not len(self.drift_indices):
            raise ProblemError("drift is trainable, but the equation has no quadratic term.")
        values = {n: start[n] if n in start else self._default(n) for n in self.trainable}
        for field, value in self._checked(values).items():
            if field == "time":
                self._time_units = parameters.time_units(value, self._truncation.fastest)
            parameter = torch.nn.Parameter(parameters.to_parameter(field, value, self._time_units))
            self.register_parameter(parameters.parameter_name(field), parameter)
            self._fields.append(field)

    def forward(self, initial: object = None, **overrides: object) -> torch.Tensor:
        """``v``. A keyword overrides that quantity for this call."""
        given = overrides | ({} if initial is None else {"initial": initial})
        quantities = self._quantities(given)
        value = self._model(quantities)
        self._check_truncation(quantities)
        tensors = [each for each in tensors_in(given) if each.is_floating_point()]
        like = tensors or [self._like]
        dtype = functools.reduce(torch.promote_types, [each.dtype for each in like])
        if not isinstance(self._model, FockModel):
            self._model.count_rounding(value.detach(), dtype)
        return value.reshape(quantities.shape).to(like[0].device, dtype)

    def costs(self, **overrides: object) -> Costs:
        """Differentiable ``queries``, ``shots``, ``readout_norm``, ``grid_bound`` and ``leak``.

        They are those of the circuit at the method's tolerance, or at ``Quantum``'s default.
        """
        circuit = self._method if isinstance(self._method, Quantum) else Quantum
        quantities = self._quantities(overrides)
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
        return self._space.indices

    @property
    def problem(self) -> Problem:
        """The problem at the present quantities, for ``solve``."""
        return settled.problem(self._problem, self._quantities({}))

    @property
    def method(self) -> Fock | Quantum:
        """The method for ``problem``: a trained cutoff is made hard, and a trained grid is set."""
        method = settled.method(self._method, self._truncation, self._quantities({}))
        if "grid" in self.trainable and isinstance(method, Quantum):
            return replace(method, grid=self.grid)
        return method

    def __getattr__(self, name: str) -> Any:
        if name not in NAMES:
            return super().__getattr__(name)
        quantities = self._quantities({})
        if name == "grid" and name in self.trainable:
            return settled.grid(self._truncation, quantities)
        if name not in self.trainable:
            value = self._default(name)
            return value if name == "grid" else tensor(value).to(self._like)
        value = getattr(quantities, name)
        return (self._space.project(value) if name == "drift" else value).to(self._like)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in NAMES:
            raise AttributeError(f"{name} cannot be assigned. Pass it in a call, or in start.")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__({"_time_units": None} | state)
        # Release 0.1 had no time units, and its circuits' insides were others.
        if "_time_units" not in state and not isinstance(self._model, FockModel):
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
        units = state.pop(f"{prefix}time_units", None) if "time" in self.trainable else None
        # Torch itself reports a time that is missing, or of another shape.
        if (
            "time" in self.trainable
            and logs is not None
            and logs.shape == self.get_parameter(name).shape
        ):
            if units is None:
                state[key], units = parameters.with_time_units(logs, self._truncation.fastest)
            self._time_units = tensor(units)
        super()._load_from_state_dict(state, prefix, *rest)

    def _check_truncation(self, quantities: Quantities) -> None:
        if self._watches_truncation:
            with torch.no_grad():
                self._watch(quantities)

    @functools.cached_property
    def _watch(self) -> Watch:
        return Watch(self._problem, self._method, self._truncation)

    @functools.cached_property
    def _space(self) -> DriftSpace:
        return DriftSpace(self._problem.sde)

    def _default(self, name: str) -> object:
        problem = self._problem
        if name == "grid":
            return self.costs().grid_for_all()
        return {
            "noise": lambda: problem.sde.noise,
            "time": lambda: problem.time,
            "initial": lambda: problem.initial,
            "damping": lambda: 1.0,
            "drift": lambda: self._space.start,
            "observable": lambda: list(problem.observable.terms.values()),
            "cutoff": lambda: self._truncation.spread(1.0) + 1.5 * self._truncation.lowest,
        }[name]()

    def _checked(self, values: Mapping[str, object]) -> dict[str, torch.Tensor]:
        space = self._space if "drift" in values else None
        fields = parameters.checked_fields(values, self._problem, space)
        top = self._truncation.spread(1.0) + self._truncation.lowest
        if "cutoff" in fields and fields["cutoff"] >= top + self._truncation.lowest:
            warn(
                f"cutoff is {fields['cutoff'].item():g}, but the layer's basis ends at {top:g}, "
                "and a soft cutoff cannot pass it. Raise the method's cutoff or particles.",
                TruncationWarning,
            )
        return fields

    def _quantities(self, overrides: Mapping[str, object]) -> Quantities:
        parameters.checked_names("A keyword", overrides)
        problem = self._problem
        fields = {"noise": problem.sde.noise, "time": problem.time, "initial": problem.initial}
        for field in self._fields:
            parameter = getattr(self, parameters.parameter_name(field))
            fields[field] = parameters.from_parameter(field, parameter, self._time_units)
        fields |= self._checked(overrides)
        space = self._space if "drift" in fields else None
        width = checks.positive("width", self.width)
        return Quantities(space=space, width=width, soft_readout=self._soft_readout, **fields)


class QuietLayer(KolmogorianLayer):
    """A search passes through poor values on purpose, and answers only for its result."""

    _watches_truncation = False

    def __init__(self, problem: Problem, method: Fock | Quantum) -> None:
        super().__init__(problem, method, trainable=())
        self.truncation = self._truncation

    def soften_readout(self, width: float) -> None:
        """Let a soft cutoff of this width act on the readout state too."""
        self.width, self._soft_readout = width, True
