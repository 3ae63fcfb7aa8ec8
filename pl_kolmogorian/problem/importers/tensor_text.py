"""Torch's operations, written out as the text that the parser reads. Importing this loads torch.

Each number in a tensor's memory has a formula. So a view needs no rule, and nor does a write
through one.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from ...errors import ProblemError
from ..text.time_coefficients import FUNCTIONS

#: Text, or a number that depends on no variable and no weight.
Entry = str | float
# A layer repeats the text of the one before it for each neuron, so depth multiplies the length.
_MOST_CHARACTERS = 2_000_000
_LEAVES_TORCH = (
    "it takes the number out of a tensor, as an if, float(), math and NumPy do. Keep to torch's "
    "functions, and branch with torch.where."
)


class _Sum(str):
    """Text that needs brackets in a product."""

    __slots__ = ()


def _total(terms: Iterable[Entry]) -> Entry:
    kept = [each for each in terms if each != 0]
    if len(kept) < 2:
        return kept[0] if kept else 0.0
    return _Sum(" + ".join(map(str, kept)).replace("+ -", "- "))


def _times(*factors: Entry) -> Entry:
    if 0 in factors:
        return 0.0
    if len(kept := [each for each in factors if each != 1]) < 2:
        return kept[0] if kept else 1.0
    text = "*".join(f"({each})" if isinstance(each, _Sum) else str(each) for each in kept)
    return "-" + text.removeprefix("-1.0*") if kept[0] == -1 else text


def _less(left: Entry, right: Entry, alpha: float = 1.0) -> Entry:
    return _total([left, _times(-float(alpha), right)])


def _sigmoid(x: Entry) -> Entry:
    return _Sum(f"0.5 + 0.5*tanh({_times(0.5, x)})")


def _clamp(x: Entry, low: Entry | None = None, high: Entry | None = None) -> Entry:
    x = x if low in (None, -math.inf) else f"max({x}, {low})"
    return x if high in (None, math.inf) else f"min({x}, {high})"


def _elu(x: Entry, alpha: float = 1.0, scale: float = 1.0, rate: float = 1.0) -> Entry:
    below = _less(f"exp({_times(rate, _clamp(x, high=0.0))})", 1.0)
    return _times(scale, _total([_clamp(x, 0.0), _times(alpha, below)]))


_OWN_NAMES = [name for name in FUNCTIONS if name not in ("min", "max")]
_COMPARISONS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
#: By torch's name, the operations that act on each entry alone.
_ENTRYWISE: dict[str, Callable[..., Entry]] = {
    **{name: f"{name}({{}})".format for name in _OWN_NAMES},
    **{name: f"({{}} {sign} {{}})".format for name, sign in _COMPARISONS.items()},
    "add": lambda x, y, alpha=1: _total([x, _times(alpha, y)]),
    "sub": _less,
    "rsub": lambda x, y, alpha=1: _less(y, x, alpha),
    "neg": lambda x: _times(-1.0, x),
    "mul": _times,
    "div": lambda x, y: _times(x, f"1/({y})"),
    "reciprocal": "1/({})".format,
    "pow": "({})^({})".format,
    "rsqrt": "1/sqrt({})".format,
    "log1p": "log(1 + {})".format,
    "expm1": "(exp({}) - 1)".format,
    "maximum": "max({}, {})".format,
    "minimum": "min({}, {})".format,
    "where": lambda test, x, y: _total([_times(test, x), _times(_less(1.0, test), y)]),
    "clamp": _clamp,
    "clamp_min": _clamp,
    "clamp_max": lambda x, high: _clamp(x, high=high),
    "hardtanh": lambda x, low=-1.0, high=1.0: _clamp(x, low, high),
    "relu": lambda x: _clamp(x, 0.0),
    "leaky_relu": lambda x, slope=0.01: _total([_times(slope, x), f"{1 - slope}*max({x}, 0)"]),
    "elu": _elu,
    "sigmoid": _sigmoid,
    "silu": lambda x: _times(x, _sigmoid(x)),
    "softplus": lambda x, beta=1, _=20: _times(1 / beta, f"log(1 + exp({_times(beta, x)}))"),
    "copy": lambda _, source, *__: source,
    "fill": lambda _, value: value,
    "zero": lambda _: 0.0,
}
#: These only move the entries of their first argument, and fill with zeros.
_MOVES = {"cat", "stack", "index", "index_select", "gather", "roll", "flip", "repeat"}
_MOVES |= {"diag_embed", "diagonal_copy", "tril", "triu"}
#: These read only a shape.
_SHAPED = {"zeros_like", "ones_like", "full_like", "empty_like"}
_SHAPED |= {"new_zeros", "new_ones", "new_full", "new_empty"}


def _each(rule: Callable[..., Entry], *arrays: Any) -> np.ndarray:
    return np.asarray(np.frompyfunc(rule, len(arrays), 1)(*arrays), dtype=object)


def _summed(entries: np.ndarray, axes: Sequence[int] | None) -> np.ndarray:
    axes = list(axes or range(entries.ndim)) if entries.ndim else []
    moved = np.moveaxis(entries, axes, range(len(axes)))
    rows = moved.reshape(math.prod(moved.shape[: len(axes)]), -1).T
    return np.array([_total(row) for row in rows], dtype=object)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of matrices or of batches of them, as a flat array. A vector is a row, or a column."""
    left, right = np.atleast_2d(left), right[:, None] if right.ndim == 1 else right
    if _length(left) * right.shape[-1] + _length(right) * left.shape[-2] > _MOST_CHARACTERS:
        raise ProblemError(
            f"its formulas pass {_MOST_CHARACTERS:,} characters. Use fewer or narrower layers."
        )
    return _summed(_each(_times, left[..., None], right[..., None, :, :]), [-2])


def _length(entries: np.ndarray) -> int:
    return sum(len(each) for each in entries.flat if isinstance(each, str))


def _tensors(arguments: Iterable[object]) -> list[torch.Tensor]:
    lists = (each if isinstance(each, list | tuple) else [each] for each in arguments)
    return [each for items in lists for each in items if isinstance(each, torch.Tensor)]


def _places(tensor: torch.Tensor) -> np.ndarray:
    """Where each entry lies in the tensor's memory."""
    steps = (np.arange(n) * step for n, step in zip(tensor.shape, tensor.stride(), strict=True))
    return functools.reduce(np.add.outer, steps, np.array(tensor.storage_offset()))


class Transcript(TorchDispatchMode):
    """Within this, whatever is computed from a tensor that has formulas gets formulas too."""

    def __init__(self) -> None:
        super().__init__()
        # By address. Each tensor is kept, so that no other takes its memory.
        self._memories: dict[int, tuple[torch.Tensor, np.ndarray]] = {}

    def follows(self, tensor: torch.Tensor) -> bool:
        return not tensor.is_sparse and tensor.untyped_storage().data_ptr() in self._memories

    def read(self, tensor: torch.Tensor) -> np.ndarray:
        """The ``Entry`` at each place."""
        if not self.follows(tensor):
            return np.array(tensor.detach().to_dense().double().tolist(), dtype=object)
        entries = self._memories[tensor.untyped_storage().data_ptr()][1]
        return np.asarray(entries[_places(tensor)], dtype=object)

    def write(self, tensor: torch.Tensor, entries: np.ndarray) -> None:
        """``entries`` has as many as the tensor, in any shape."""
        if not tensor.numel():
            return
        memory = tensor.untyped_storage()
        if not self.follows(tensor):
            whole = tensor.detach().as_strided([memory.nbytes() // tensor.element_size()], [1], 0)
            self._memories[memory.data_ptr()] = tensor, self.read(whole)
        self._memories[memory.data_ptr()][1][_places(tensor).ravel()] = entries.ravel()

    def __torch_dispatch__(
        self, func: Any, types: object, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        name, kwargs = func.overloadpacket.__name__, kwargs or {}
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise ProblemError(f"it draws random numbers, in {name}. For dropout, call eval().")
        is_view = func.is_view or torch.Tag.inplace_view in func.tags or name == "_unsafe_view"
        is_followed = any(map(self.follows, _tensors([*args, *kwargs.values()])))
        if is_view or not is_followed or name in _SHAPED:
            return func(*args, **kwargs)
        # First, since the operation may overwrite what it reads.
        entries = self._entries(func, name.removesuffix("_"), args, kwargs)
        result = func(*args, **kwargs)
        is_test = result.dtype == torch.bool and name in _COMPARISONS
        is_moved_test = result.dtype == _tensors(args)[0].dtype and name in (*_MOVES, "clone")
        if not (result.is_floating_point() or is_test or is_moved_test):
            raise ProblemError(f"it makes a tensor of {result.dtype}, in {name}.")
        self.write(result, entries)
        return result

    def _entries(self, func: Any, name: str, args: tuple[Any, ...], kwargs: Any) -> np.ndarray:
        if name == "_local_scalar_dense":
            raise ProblemError(_LEAVES_TORCH)
        if name in _MOVES and not any(map(self.follows, _tensors(args[1:]))):
            return self._moved(func, args, kwargs)
        given = [self.read(each) if isinstance(each, torch.Tensor) else each for each in args]
        if name in ("clone", "_to_copy"):
            return given[0]
        if name in _ENTRYWISE and kwargs.keys() <= {"alpha"}:
            given = [float(each) if isinstance(each, int) else each for each in given]
            return _each(functools.partial(_ENTRYWISE[name], **kwargs), *given)
        if name in ("mm", "bmm", "mv", "dot") and not kwargs:
            return _product(*given)
        if name == "addmm" and not kwargs:
            product = _product(*given[1:]).reshape(len(given[1]), -1)
            return _each(_ENTRYWISE["add"], product, given[0])
        if name in ("sum", "mean"):
            sums = _summed(given[0], args[1] if args[1:] else None)
            return _each(_times, sums.size / given[0].size if name == "mean" else 1.0, sums)
        raise ProblemError(
            f"it calls {name}, which has no formula here. Use linear layers, arithmetic, the "
            "functions of a typed equation, sigmoid, softplus, SiLU, ELU or ReLU."
        )

    def _moved(self, func: Any, args: tuple[Any, ...], kwargs: Any) -> np.ndarray:
        """Torch itself moves a number for each entry."""
        entries: list[Entry] = [0.0]
        numbered = []
        for each in _tensors(args[:1]):
            numbered.append(len(entries) + torch.arange(each.numel()).reshape(each.shape))
            entries += list(self.read(each).flat)
        first = numbered[0] if isinstance(args[0], torch.Tensor) else numbered
        return np.array(entries, dtype=object)[func(first, *args[1:], **kwargs).numpy().ravel()]


class KeptInTorch(TorchFunctionMode):
    """Refuses the ways out of torch that a ``Transcript`` cannot see."""

    def __init__(self, transcript: Transcript) -> None:
        super().__init__()
        self._transcript = transcript

    def __torch_function__(
        self, func: Any, types: object, args: tuple[Any, ...] = (), kwargs: Any = None
    ) -> Any:
        name = getattr(func, "__name__", "")
        if name in ("numpy", "tolist", "__array__"):
            taken = _tensors(args)
        else:
            is_list = name in ("tensor", "as_tensor") and args and not torch.is_tensor(args[0])
            taken = _tensors(args) if is_list else []
        if any(map(self._transcript.follows, taken)):
            raise ProblemError(_LEAVES_TORCH)
        return func(*args, **(kwargs or {}))
