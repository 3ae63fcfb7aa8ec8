"""Tensors in the form that the layer works in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import torch

from ..numerics.arrays import Array

_Pullback = Callable[[list[np.ndarray]], Sequence[np.ndarray]]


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
    gradient: Callable[[list[np.ndarray]], Mapping[str, np.ndarray]],
    tensors: Mapping[str, torch.Tensor],
) -> tuple[torch.Tensor, ...]:
    """``values``, as functions of ``tensors`` that have first derivatives.

    ``gradient`` takes a cotangent for each value, and gives one for each tensor, by its name.
    """
    shapes = {name: each.shape for name, each in tensors.items()}

    def pullback(cotangents: list[np.ndarray]) -> list[np.ndarray]:
        found = gradient(cotangents)
        return [np.reshape(found[name], shape) for name, shape in shapes.items()]

    return _Values.apply(lambda: values, pullback, *tensors.values())


class _Values(torch.autograd.Function):
    @staticmethod
    def forward(values: Callable[[], Sequence[np.ndarray]], *_: object) -> tuple[torch.Tensor, ...]:
        return tuple(map(tensor, values()))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[object, ...], output: object) -> None:
        ctx.pullback = inputs[1]

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        return None, None, *_Pulled.apply(ctx.pullback, *cotangents)


class _Pulled(torch.autograd.Function):
    """A function of its own, so that torch hands it plain tensors under any transform."""

    @staticmethod
    def forward(pullback: _Pullback, *cotangents: torch.Tensor) -> tuple[torch.Tensor, ...]:
        return tuple(map(tensor, pullback([each.numpy(force=True) for each in cotangents])))

    @staticmethod
    def setup_context(ctx: Any, inputs: object, output: object) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, *_: torch.Tensor) -> NoReturn:
        raise NotImplementedError("This value has first derivatives only.")

    @staticmethod
    def vmap(
        info: Any, axes: tuple[int | None, ...], pullback: _Pullback, *cotangents: torch.Tensor
    ) -> tuple[tuple[torch.Tensor, ...], int]:
        pairs = list(zip(cotangents, axes[1:], strict=True))
        rows = [
            _Pulled.apply(
                pullback, *(x if axis is None else x.select(axis, n) for x, axis in pairs)
            )
            for n in range(info.batch_size)
        ]
        return tuple(map(torch.stack, zip(*rows, strict=True))), 0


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
