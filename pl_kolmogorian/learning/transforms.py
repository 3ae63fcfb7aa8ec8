"""``torch.func`` and ``torch.compile`` around code that reads the numbers in its tensors.

A transform wraps tensors so that their numbers cannot be read. It unwraps them for an
``autograd.Function``, so the whole call becomes one, and so does each of its derivatives. Inside,
ordinary autograd does the work. ``vmap`` is a loop.
"""

import functools
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, ParamSpec, TypeVar

import torch

from .tensors import tensors_in

_Tensors = Sequence[torch.Tensor]
_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def uncompiled(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    """``torch.compiler.disable``, whose slow import is left to those who compile."""

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Value:
        own = torch.compiler.disable(function) if "torch._dynamo" in sys.modules else function
        return own(*args, **kwargs)

    return call


def is_transformed() -> bool:
    """Whether a transform of ``torch.func`` is at work. Torch has no public way to tell."""
    return torch._C._are_functorch_transforms_active()  # noqa: SLF001


def unwrapped(function: Callable[[Any], torch.Tensor], given: object) -> torch.Tensor:
    """``function(given)``, which gets plain tensors in the lists, tuples and dicts of ``given``."""
    if not is_transformed():
        return function(given)

    def record(tensors: _Tensors, needs: Sequence[bool]) -> _Graph:
        leaves = _leaves(tensors, needs)
        return _Graph(leaves, [function(_replaced(given, iter(leaves)))])

    return _call(_Tape(record), *tensors_in(given))[0]


def _replaced(value: object, tensors: Iterator[torch.Tensor]) -> object:
    """With these in the places of ``tensors_in(value)``."""
    if isinstance(value, Mapping):
        return {key: _replaced(part, tensors) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_replaced(part, tensors) for part in value]
    return next(tensors) if isinstance(value, torch.Tensor) else value


def _leaves(tensors: _Tensors, needs: Sequence[bool]) -> list[torch.Tensor]:
    return [x.detach().clone().requires_grad_(need) for x, need in zip(tensors, needs, strict=True)]


class _Graph(NamedTuple):
    leaves: _Tensors
    outputs: _Tensors


class _Tape:
    """A function of tensors that keeps its graphs, so that no derivative runs a circuit again."""

    def __init__(self, record: Callable[[_Tensors, Sequence[bool]], _Graph]) -> None:
        self._record = record
        self._graphs: dict[Hashable, _Graph] = {}

    def graph(self, tensors: _Tensors, needs: Sequence[bool]) -> _Graph:
        """One that reaches at least the tensors that ``needs`` marks."""
        key = tuple(each.numpy(force=True).tobytes() for each in tensors)
        found = self._graphs.get(key)
        if found is None or any(
            need and not leaf.requires_grad for need, leaf in zip(needs, found.leaves, strict=True)
        ):
            with torch.enable_grad():
                found = self._graphs[key] = self._record(tensors, needs)
        return found

    def pullback(self, wanted: Sequence[bool]) -> "_Tape":
        """From the tensors and then a cotangent for each output, to the ``wanted`` gradients."""
        count = len(wanted)

        def record(tensors: _Tensors, needs: Sequence[bool]) -> _Graph:
            either = [a or b for a, b in zip(wanted, needs, strict=False)]
            leaves, outputs = self.graph(tensors[:count], either)
            cotangents = _leaves(tensors[count:], needs[count:])
            inputs = [leaf for leaf, want in zip(leaves, wanted, strict=True) if want]
            found = [torch.zeros_like(each) for each in inputs]
            if pairs := [p for p in zip(outputs, cotangents, strict=True) if p[0].requires_grad]:
                ends, weights = zip(*pairs, strict=True)
                options = {"create_graph": True, "materialize_grads": True}
                found = list(torch.autograd.grad(ends, inputs, weights, **options))
            return _Graph([*leaves, *cotangents], found)

        return _Tape(record)


def _call(tape: _Tape, *tensors: torch.Tensor, needed: frozenset[int] = frozenset()) -> _Tensors:
    """``needed`` numbers those that need a gradient, which no longer shows once unwrapped."""
    if torch.is_grad_enabled():
        needed |= {n for n, each in enumerate(tensors) if each.requires_grad}
    return _Call.apply(tape, needed, *tensors)


class _Call(torch.autograd.Function):
    @staticmethod
    def forward(tape: _Tape, needed: frozenset[int], *tensors: torch.Tensor) -> _Tensors:
        needs = [n in needed for n in range(len(tensors))]
        return tuple(each.detach().clone() for each in tape.graph(tensors, needs).outputs)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: object) -> None:
        ctx.tape = inputs[0]
        ctx.save_for_backward(*inputs[2:])

    @staticmethod
    def backward(ctx: Any, *cotangents: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        wanted = ctx.needs_input_grad[2:]
        found = iter(_call(ctx.tape.pullback(wanted), *ctx.saved_tensors, *cotangents))
        return None, None, *(next(found) if want else None for want in wanted)

    @staticmethod
    def jvp(ctx: Any, *_: object) -> NoReturn:
        raise NotImplementedError(
            "A layer has no forward mode, which jvp, jacfwd and hessian use. Use grad, vjp or "
            "jacrev, and jacrev(jacrev(f)) for a Hessian."
        )

    @staticmethod
    def vmap(
        info: Any,
        axes: tuple[Any, ...],
        tape: _Tape,
        needed: frozenset[int],
        *tensors: torch.Tensor,
    ) -> tuple[_Tensors, int]:
        pairs = list(zip(tensors, axes[2:], strict=True))
        rows = [
            _call(
                tape,
                *(x if axis is None else x.select(axis, n) for x, axis in pairs),
                needed=needed,
            )
            for n in range(info.batch_size)
        ]
        return tuple(map(torch.stack, zip(*rows, strict=True))), 0
