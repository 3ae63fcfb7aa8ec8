"""Tensors in the form that the layer works in."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
import torch

from ..numerics.arrays import Array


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
