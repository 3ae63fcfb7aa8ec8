"""Tensors in the form that the layer works in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import torch

from ..numerics.arrays import Array

_Pullback = Callable[[list[np.ndarray]], Sequence[np.ndarray]]
_ByField = Mapping[str, np.ndarray]
_Curvature = Callable[[list[np.ndarray], _ByField], tuple[Sequence[np.ndarray], _ByField]]
FIRST_ONLY = "Second ones are for a value from Fock, with no grid."


def tensor(value: Array) -> torch.Tensor:
    """``value`` in double precision, with its gradient if it has one."""
    if isinstance(value, torch.Tensor):
        return value.to("cpu", torch.promote_types(value.dtype, torch.float64))
    return tensor(torch.tensor(np.asarray(value)))


def tensors_in(value: object) -> list[torch.Tensor]:
    """``value`` if it is a tensor, or those in its lists, tuples and dicts."""
    if isinstance(value, Mapping | list | tuple):
        parts = value.values() if isinstance(value, Mapping) else value
        return [each for part in parts for each in tensors_in(part)]
    return [value] if isinstance(value, torch.Tensor) else []


class DoubleFloats(torch.overrides.TorchFunctionMode):
    """Within this, ``torch.as_tensor`` does not round a Python float to single precision.

    It holds for this thread alone, where torch's default dtype would hold for the process.
    """

    def __torch_function__(
        self,
        func: Callable[..., object],
        types: object,
        args: tuple[object, ...] = (),
        kwargs: dict[str, object] | None = None,
    ) -> object:
        if func is torch.as_tensor and args and type(args[0]) is float:
            args = (np.float64(args[0]), *args[1:])
        return func(*args, **(kwargs or {}))


def by_field(
    values: Sequence[np.ndarray],
    gradient: Callable[[list[np.ndarray]], _ByField],
    tensors: Mapping[str, torch.Tensor],
    curvature: _Curvature | None = None,
) -> tuple[torch.Tensor, ...]:
    """``values``, as functions of ``tensors`` that have first derivatives, and perhaps second ones.

    Args:
        gradient: takes a cotangent for each value, and gives one for each tensor, by its name.
        curvature: takes those cotangents and a direction, and gives the derivatives of the values
            and of the gradient along it.
    """
    shapes = {name: each.shape for name, each in tensors.items()}

    def in_order(found: _ByField) -> list[np.ndarray]:
        return [np.reshape(found[name], shape) for name, shape in shapes.items()]

    def along(arrays: list[np.ndarray]) -> list[np.ndarray]:
        assert curvature is not None
        direction = dict(zip(shapes, arrays[len(values) :], strict=True))
        of_values, of_gradient = curvature(arrays[: len(values)], direction)
        return [*of_values, *in_order(of_gradient)]

    rules = _Rules(lambda w: in_order(gradient(w)), len(values), along if curvature else None)
    return _Values.apply(lambda: values, rules, *tensors.values())


@dataclass(frozen=True)
class _Rules:
    """``pullback`` takes ``count`` arrays. ``along`` takes those, and one for each of its own."""

    pullback: _Pullback
    count: int
    along: _Pullback | None = None
    refusal: str = f"This value has first derivatives only. {FIRST_ONLY}"


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(values: Callable[[], Sequence[np.ndarray]], *_: object) -> tuple[torch.Tensor, ...]:
        return tuple(map(tensor, values()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
        ctx.rules, ctx.tensors = inputs[1], inputs[2:]

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, *_Pulled.apply(ctx.rules, *cotangents, *ctx.tensors)


class _Pulled(torch.autograd.Function):
    """The tensors follow the cotangents, only so that a further derivative passes through here."""

    @staticmethod
    def forward(ctx: Any, rules: _Rules, *inputs: torch.Tensor) -> tuple[torch.Tensor, ...]:
        ctx.rules, ctx.inputs = rules, inputs
        cotangents = [each.numpy(force=True) for each in inputs[: rules.count]]
        return tuple(map(tensor, rules.pullback(cotangents)))

    @staticmethod
    def backward(ctx: Any, *direction: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        rules, inputs = ctx.rules, ctx.inputs
        if rules.along is None:
            raise NotImplementedError(rules.refusal)
        refusal = "This value has first and second derivatives only."
        second = _Rules(rules.along, rules.count + len(direction), None, refusal)
        given = *inputs[: rules.count], *direction, *inputs[rules.count :]
        return None, *_Pulled.apply(second, *given)


def first_order(value: torch.Tensor, advice: str) -> torch.Tensor:
    """``value``, whose second derivative is refused. Torch would take what it lacks for 0."""
    return _FirstOrder.apply(value, advice)


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: torch.Tensor, advice: str) -> torch.Tensor:
        ctx.advice = advice
        ctx.save_for_backward(value)
        return value.clone()

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None]:
        # Tying the gradient to the value puts the refusal on the path to every quantity.
        return gradient + _Refusal.apply(*ctx.saved_tensors, ctx.advice), None


class _Refusal(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: torch.Tensor, advice: str) -> torch.Tensor:
        ctx.advice = advice
        return torch.zeros_like(value)

    @staticmethod
    def backward(ctx: Any, _: torch.Tensor) -> NoReturn:
        raise NotImplementedError(f"This value has first derivatives only. {ctx.advice}")
