"""``v(t, x)`` as a torch module."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import torch

from .. import released
from ..errors import ProblemError, TruncationWarning, warn
from ..lchs.grid import Grid
from ..methods.calibration import noise_rate
from ..methods.fock import Fock
from ..methods.quantum import Quantum
from ..problem import checks
from ..problem.problem import Problem
from . import parameters
from .costs import Costs
from .expanded import Expanded
from .model import Model, count_rounding, require_one_basis
from .parameters import MODULE, Names, named, with_usable_frame, with_weights
from .quantities import NAMES, PARAMETER, DriftSpace, Quantities
from .spsa import Spsa
from .tensors import tensor, tensors_in
from .timed import Instants
from .traced import Traced
from .transforms import is_transformed, uncompiled, unwrapped


class KolmogorianLayer(torch.nn.Module):
    """A torch module that computes the mean ``E[u(X(t))]`` of a problem, with its gradients.

    Call the layer to get the value as a tensor, and train it with any torch optimiser. With
    ``Quantum``, the value and its gradient come from circuits on the device. With ``Fock``, they
    are computed classically at the same cutoff.

    Each quantity below can be named in ``trainable``, read as an attribute, and overridden by a
    keyword in a call. So can each of the equation's own parameters, by its name.

    ==============  ==========================================================================
    ``noise``       The noise rate ``q``. For a typed ``SDE`` it is the largest rate, and it
                    scales all of the additive noise.
    ``time``        The time ``t``, of any shape.
    ``initial``     The start ``x``, of shape ``(..., N)``. It is also the one positional
                    argument of a call.
    ``damping``     A common factor on the damping rates, which starts at 1. The basis does not
                    change with it.
    ``drift``       The quadratic coefficients ``c_ijk`` at ``drift_indices``. They are kept
                    divergence-free.
    ``observable``  The weights of ``problem.observable.terms``.
    ``cutoff``      A smooth cutoff inside the method's own, which starts half a level above it.
    ``grid``        The nodes and weights of the sum of unitaries that ``Grid`` describes. With
                    ``Fock``, the value is then that sum.
    ==============  ==========================================================================

    ``damping`` and ``drift`` are only for a divergence-free quadratic equation in the steady frame.
    For any other equation, and whenever you train an equation's own parameters, the layer works in
    the method's frame, which is by default the moving one. For an equation from ``SDE.from_torch``,
    name ``"module"`` in ``trainable`` to train that module's weights. It then becomes the layer's
    attribute ``module``. A noise that varies, or an observable that is not a polynomial, is trained
    through the parameters in its text.

    An observable may hold ``t``, as a discounted payoff ``exp(-r*t)*max(x - K, 0)`` does. The
    derivative in ``time`` then includes that of the observable. Each time is evaluated apart, and
    ``observable`` and ``grid`` cannot be trained.

    The noise must stay positive, so its torch parameter is its logarithm, ``log_noise``. An
    equation's parameter ``a`` is the torch parameter ``parameter_a``. ``torch.func.grad``,
    ``jacrev`` and ``vmap`` work on the layer, and ``torch.compile`` leaves it out of its graphs.

    The layer checks its truncation error when it is made, and again as training moves the
    quantities. It gives a ``TruncationWarning`` if that error is large or unknown.

    Args:
        problem: the problem, which gives each quantity its first value.
        method: a ``Fock`` or a ``Quantum``, with a ``cutoff`` or ``particles``.
        trainable: the names of the quantities that become torch parameters.
        start: other first values for some of the trainable quantities, as ``{name: value}``.
        diff_method: how the circuits are differentiated, which is ``"adjoint"``, ``"backprop"``,
            ``"parameter-shift"`` or ``"spsa"``. ``"auto"`` takes the fastest that the device has.
            ``gradient_circuits`` says how many circuits a gradient takes.
        width: the width over which the smooth cutoff sets in. By default it is a tenth of the
            smallest damping rate. You may change this attribute during training.
        spsa_step: the relative size of the random steps with which ``"spsa"`` estimates a gradient.
        spsa_directions: how many such steps ``"spsa"`` averages.

    Example:
        The mean of ``dx = -a x dt + dW`` from 1 is ``exp(-a t)``. At ``a = 1`` and ``t = 2`` it is
        0.135, and its derivative in ``a`` is -0.271.

        >>> import pl_kolmogorian as plk
        >>> sde = plk.SDE({"x": "-a*x"}, parameters={"a": 1.0}, noise=1.0)
        >>> problem = plk.Problem(sde, "x", initial=[1.0], time=2.0)
        >>> layer = plk.KolmogorianLayer(problem, plk.Fock(particles=2), trainable=["a"])
        >>> value = layer()
        >>> value.backward()
        >>> round(value.item(), 3), round(layer.parameter_a.grad.item(), 3)
        (0.135, -0.271)

        A keyword overrides a quantity for one call.

        >>> round(layer(time=1.0).item(), 3)
        0.368
    """

    _soft_readout = False
    _watches_truncation = True
    _names = Names()
    # The equation's parameters that are read from ``module`` at each call.
    _weights: tuple[str, ...] = ()
    # The names that are read as attributes. A parameter's may be the module's own already.
    _attributes = frozenset(NAMES)
    _timed: Instants | None = None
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
        require_one_basis(method, "a layer")
        own, self._weights = with_weights(problem, trainable)
        if problem.timed:
            self._timed = Instants(problem, problem.timed)
            problem = self._timed.problem
        method = with_usable_frame(problem, method, [*own, *self._weights])
        may_be_papers = not self._timed or bool(self._timed.monomials)
        problem, names = named(problem, method, [*own, *self._weights], may_be_papers)
        self._names = self._timed.names(names) if self._timed else names
        self.trainable = self._names.checked("trainable", own)
        if self._weights and problem.sde.weights:
            self.trainable += (MODULE,)
            self.module = problem.sde.weights.module
        self._problem, self._method = problem, method
        if not 0 < checks.finite("spsa_step", spsa_step) < 1:
            raise ProblemError(f"spsa_step must lie between 0 and 1, not {spsa_step}.")
        directions = checks.integer("spsa_directions", spsa_directions, least=1)
        spsa = Spsa(spsa_step, directions, method.seed if isinstance(method, Quantum) else None)
        self._model = self._new_model(diff_method, spsa)
        self._truncation = self._model.truncation
        self.width = self._truncation.lowest / 10 if width is None else width
        checks.positive("width", self.width)
        # Only its dtype matters: it follows float() and double() even with no parameter.
        self.register_buffer("_like", tensor(0.0), persistent=False)
        self._fields: list[str] = []
        self._time_units: torch.Tensor | None = None
        self._make_parameters(dict(start or {}))
        taken = set(dir(self))
        self._attributes = frozenset(name for name in self._names.fields if name not in taken)
        if self._watches_truncation:
            for each in self._instants(self._quantities({})):
                self._model.watch(self._model.at(each))

    def _new_model(self, diff_method: str, spsa: Spsa | None) -> Model:
        """The paper's case is traced to its gates. Any other is pulled back through its terms."""
        problem, method = self._problem, self._method
        if not self._names.is_moving:
            return Model(problem, method, Traced, diff_method, spsa)
        return Model(problem, replace(method, frame=self._names.frame), Expanded, diff_method, spsa)

    def _make_parameters(self, given: dict[str, object]) -> None:
        for name in set(self._names.checked("start", given)) - set(self.trainable):
            raise ProblemError(f"start gives {name}, which is not trainable. Change the problem.")
        if "drift" in self._trained and not len(self.drift_indices):
            raise ProblemError("drift is trainable, but the equation has no quadratic term.")
        start = self._names.by_field("start", given)
        follows = self._model.kind.grid_follows_start
        others = {name: value for name, value in given.items() if follows and name != "grid"}
        values = {n: start[n] if n in start else self._default(n, others) for n in self._trained}
        if "noise" in values and not self._checked({"noise": values["noise"]})["noise"]:
            raise ProblemError(
                "noise is trainable, but it is 0, and no step would move its logarithm. To train "
                "a diffusion, name its parameter in trainable. To add an additive noise and train "
                "that, pass start={'noise': 0.1}."
            )
        for field, value in self._checked(values).items():
            if field == "time":
                self._time_units = parameters.time_units(value, self._truncation.fastest)
            parameter = torch.nn.Parameter(parameters.to_parameter(field, value, self._time_units))
            self.register_parameter(parameters.parameter_name(field), parameter)
            self._fields.append(field)

    @uncompiled
    def forward(self, start: object = None, /, **overrides: object) -> torch.Tensor:
        """Compute the mean of the observable at the present quantities.

        Args:
            start: the start ``x``, or a batch of starts of shape ``(..., N)``. It is the same as
                the keyword ``initial``.
            **overrides: a value for any quantity, by name, for this call only. Gradients pass to
                those that are tensors.

        Returns:
            A tensor whose shape is that of the batch of starts, followed by that of the times. Its
            dtype is that of the tensors passed in, or else the layer's, which starts as float64.
        """
        fields = self._names.fields
        initial = next((name for name in fields if fields[name] == "initial"), "initial")
        if overrides.get(initial, 0) is None:
            del overrides[initial]
        if start is not None and initial in overrides:
            raise ProblemError(f"{initial} is given twice: by position and by keyword.")
        given = overrides | ({} if start is None else {initial: start})
        like = [each for each in tensors_in(given) if each.is_floating_point()] or [self._like]

        def read(quantities: Quantities) -> torch.Tensor:
            value = self._value(quantities)
            dtype = functools.reduce(torch.promote_types, [each.dtype for each in like])
            if isinstance(self._method, Quantum):
                count_rounding(self.errors, value.detach(), dtype, self._method.tolerance)
            return value.reshape(quantities.shape).to(like[0].device, dtype)

        return self._read(read, given)

    def _instants(self, quantities: Quantities) -> list[Quantities]:
        """One for each time if the observable depends on ``t``, and else one for all."""
        is_papers = not self._names.is_moving
        return self._timed.of(quantities, is_papers) if self._timed else [quantities]

    def _value(self, quantities: Quantities) -> torch.Tensor:
        """Shape ``(starts, times)``. It leaves the errors of every time in the model."""
        model, values, errors = self._model, [], []
        for each in self._instants(quantities):
            values.append(model(each, self._watches_truncation))
            errors.append(model.errors)
        model.errors = {
            source: np.hstack([each[source] for each in errors]) for source in errors[0]
        }
        return torch.cat(values, dim=1)

    def _costs(self, quantities: Quantities) -> Costs:
        first, *others = self._instants(quantities)
        if self._timed and others:
            raise self._timed.timed.refusal("costs then takes one time, as in costs(time=1.0).")
        return self._model.at(first).costs()

    @uncompiled
    def _read(
        self, read: Callable[[Quantities], torch.Tensor], overrides: Mapping[str, object]
    ) -> torch.Tensor:
        """A function of the quantities, in a way that ``torch.func`` and ``torch.compile`` bear."""
        given = overrides, self._free_numbers
        return unwrapped(lambda both: read(self._quantities(*both)), given)

    @uncompiled
    def quantity(self, name: str) -> torch.Tensor | Grid:
        """Return the present value of the quantity or parameter ``name``.

        This is the same as reading the attribute. It also reaches a parameter whose name the module
        uses for something else, such as ``training`` or ``width``.
        """
        field = self._names.fields[self._names.checked("name", name)[0]]
        if field == "grid":
            return self._model.at(self._quantities({})).grid()

        def read(quantities: Quantities) -> torch.Tensor:
            if field not in self._trained and name not in self._weights:
                return tensor(self._default(field, {}, quantities.equation))
            if field.startswith(PARAMETER):
                return quantities.parameters[field.removeprefix(PARAMETER)]
            value = getattr(quantities, field)
            return self._space.project(value) if field == "drift" else value

        return self._read(read, {}).to(self._like)

    def costs(self, **overrides: object) -> Costs:
        """Compute what the circuit would cost, as differentiable scalars to use in a loss.

        No circuit runs. The costs are for the method's tolerance, or with ``Fock`` for the default
        tolerance of ``Quantum``. Each is the worst over a batch.

        Args:
            **overrides: a value for any quantity, by name, as in a call of the layer.

        Returns:
            An object with five attributes. ``queries`` is the number of uses of the block encoding.
            ``shots`` is the number that brings one standard error down to the tolerance.
            ``readout_norm`` is the norm of the state that holds the start. ``grid_bound`` is the
            error bound of the grid. ``leak`` measures what the cutoff loses, as a bound on the
            state's error for a divergence-free quadratic equation, and otherwise as an estimate of
            the value's error.
        """

        def cost(name: str) -> torch.Tensor:
            return self._read(lambda own: getattr(self._costs(own), name), overrides)

        if is_transformed() or torch.compiler.is_compiling():
            return cast(Costs, _EachCost(cost))
        return self._costs(self._quantities(overrides))

    def gradient_circuits(self, **overrides: object) -> int:
        """Count the circuits that ``backward`` would run, without running any.

        Args:
            **overrides: a value for any quantity, by name, as in a call of the layer.
        """
        with torch.enable_grad():
            each = map(self._model.at, self._instants(self._quantities(overrides)))
            return sum(map(self._model.gradient_circuits, each))

    @property
    def errors(self) -> dict[str, np.ndarray]:
        """The circuit's errors in the last value, by source, each of shape ``(starts, times)``."""
        return self._model.errors

    @property
    def replanned(self) -> int:
        """How many calls had to choose the structure of the circuit again.

        The layer keeps a circuit's gates and changes only their angles, for as long as its error
        bounds hold. A divergence-free quadratic equation in the steady frame is not counted.

        Example:
            >>> import torch
            >>> import pl_kolmogorian as plk
            >>> sde = plk.SDE({"x": "-a*x^3"}, parameters={"a": 1.0}, noise=0.1)
            >>> problem = plk.Problem(sde, "x", initial=[1], time=0.5)
            >>> layer = plk.KolmogorianLayer(problem, plk.Quantum(particles=3), trainable=["a"])
            >>> values = [layer(a=torch.tensor(a, requires_grad=True)) for a in (1.0, 1.01, 1.02)]
            >>> layer.replanned
            0
        """
        return getattr(self._model.prepared, "replanned", 0)

    @property
    def drift_indices(self) -> np.ndarray:
        """The ``(i, j, k)`` of each entry of ``drift``, with each triple in all its orders."""
        if "drift" not in self._names.fields.values():
            raise ProblemError(self._names.refusals["drift"])
        return self._space.indices

    @property
    def problem(self) -> Problem:
        """The ``Problem`` at the present values of the quantities, which ``solve`` takes."""
        problem = self._quantities({}).problem
        return self._timed.restored(problem) if self._timed else problem

    @property
    def method(self) -> Fock | Quantum:
        """The method for ``problem``, with any trained grid, and any trained cutoff rounded."""
        method = self._quantities({}).method(self._model.method, self._truncation)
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
        if not isinstance(self._model, Model):
            diff_method, spsa, errors = released.layer_settings(vars(self))
            self._model = self._new_model(diff_method, spsa)
            self._model.errors = errors

    def extra_repr(self) -> str:
        """:meta private: What torch prints between the brackets."""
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

    @property
    def _trained(self) -> list[str]:
        """The fields of ``trainable``. A module, which comes last, has none."""
        own = self.trainable[:-1] if self._weights else self.trainable
        return [self._names.fields[name] for name in own]

    @functools.cached_property
    def _space(self) -> DriftSpace:
        return DriftSpace(self._problem.sde)

    def _default(
        self, name: str, overrides: Mapping[str, object], problem: Problem | None = None
    ) -> object:
        problem = problem or self._problem
        if name.startswith(PARAMETER):
            return problem.sde.parameters[name.removeprefix(PARAMETER)]
        return {
            "grid": lambda: self._model.at(self._quantities(overrides)).grid(),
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
        needs_noise = self._model.kind.needs_noise
        fields = parameters.checked_fields(values, self._problem, space, needs_noise)
        top = self._truncation.spread(1.0) + self._truncation.lowest
        if "cutoff" in fields and fields["cutoff"] >= top + self._truncation.lowest:
            warn(
                f"cutoff is {fields['cutoff'].item():g}, but the layer's basis ends at {top:g}, "
                "and a soft cutoff cannot pass it. Raise the method's cutoff or particles.",
                TruncationWarning,
            )
        return fields

    @property
    def _free_numbers(self) -> dict[str, torch.Tensor]:
        """The layer's parameters, and each weight of its ``module``, by field."""
        free = {field: getattr(self, parameters.parameter_name(field)) for field in self._fields}
        if self._weights and (weights := self._problem.sde.weights):
            free |= {PARAMETER + name: each for name, each in weights.of(self.module).items()}
        return free

    def _quantities(
        self, overrides: Mapping[str, object], free: Mapping[str, torch.Tensor] | None = None
    ) -> Quantities:
        given, problem = self._names.by_field("A keyword", overrides), self._problem
        fields = {
            "base": problem,
            "noise": None,
            "time": problem.time,
            "initial": np.zeros(problem.sde.size) if problem.is_stationary else problem.initial,
        }
        for field, parameter in (free or self._free_numbers).items():
            fields[field] = parameters.from_parameter(field, parameter, self._time_units)
        fields |= self._checked(given)
        own = [field for field in fields if field.startswith(PARAMETER)]
        fields["parameters"] = {field.removeprefix(PARAMETER): fields.pop(field) for field in own}
        space = self._space if "drift" in fields else None
        width = checks.positive("width", self.width)
        return Quantities(space=space, width=width, soft_readout=self._soft_readout, **fields)


class _EachCost:
    """``Costs`` under a transform, where each is a call of its own."""

    def __init__(self, cost: Callable[[str], torch.Tensor]) -> None:
        self._cost = cost

    def __getattr__(self, name: str) -> torch.Tensor:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._cost(name)


class QuietLayer(KolmogorianLayer):
    """A search passes through poor values on purpose, and answers only for its result."""

    _watches_truncation = False

    def __init__(
        self, problem: Problem, method: Fock | Quantum, costed: Quantum | None = None
    ) -> None:
        if problem.timed:
            raise problem.timed.refusal()
        super().__init__(problem, method, trainable=())
        self._model.costed, self._model.has_warned = costed, True
        self.truncation, self.is_papers = self._truncation, not self._names.is_moving

    def soften_readout(self, width: float) -> None:
        """Let a soft cutoff of this width act on the readout state too."""
        self.width, self._soft_readout = width, True
