"""An equation from a torch module with torchsde's interface. Importing this loads torch.

``f`` and ``g`` run once, and each operation is written out. So the equation is the module's own
function and no fit to it, and every method reads it as it reads a typed one.
"""

import operator
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch

from ...errors import ProblemError
from .. import checks
from ..polynomials import Coefficients
from ..text.expression import RESERVED, names_in
from ..text.time_coefficients import FUNCTIONS
from .tensor_text import KeptInTorch, Transcript

_NOISE_TYPES = ("diagonal", "scalar", "additive", "general")
# The formulas are compared with the module at states of these sizes, and at these times.
_SCALES = np.repeat([0.1, 1.0, 3.0], 4)
_TIMES = (0.25, 1.75)


class ModuleWeights(NamedTuple):
    """``places`` has, by each parameter's name, the path of its tensor and its index there."""

    module: torch.nn.Module
    places: Mapping[str, tuple[str, tuple[int, ...]]]

    def of(self, module: torch.nn.Module) -> dict[str, torch.Tensor]:
        """Each one's present value, with its gradient."""
        paths = {path for path, _ in self.places.values()}
        tensors = {path: operator.attrgetter(path)(module) for path in paths}
        return {name: tensors[path][index] for name, (path, index) in self.places.items()}


class ModuleText:
    """The arguments of ``SDE`` for a module, and the ``weights`` that its parameters are."""

    def __init__(self, module: object, size: int) -> None:
        self._module, self._size = _checked(module), checks.integer("size", size, least=1)
        noise_type, sde_type = getattr(module, "noise_type"), getattr(module, "sde_type")  # noqa: B009
        self._noise_type = checks.choice("module.noise_type", noise_type, _NOISE_TYPES)
        self.calculus = checks.choice("module.sde_type", sde_type, ("ito", "stratonovich"))
        named = [*self._module.named_parameters(), *self._module.named_buffers()]
        tensors = {p: each for p, each in named if each.is_floating_point() and not each.is_sparse}
        self._like = next(iter(tensors.values()), torch.zeros(()))
        names, transcript = [f"x{i}" for i in range(size)], Transcript()
        places = _named(tensors, names, transcript)
        present = ModuleWeights(self._module, places).of(self._module)
        values = {name: each.item() for name, each in present.items()}
        drift, gains = (self._formulas(name, names, transcript) for name in "fg")
        self.drift = dict(zip(names, drift, strict=True))
        self.diffusion = dict(zip(names, gains.tolist(), strict=True))
        used = names_in(" ".join(map(str, [*drift, *gains.flat])))
        self.parameters = {name: value for name, value in values.items() if name in used}
        self.weights = ModuleWeights(self._module, {name: places[name] for name in self.parameters})

    def _formulas(self, name: str, variables: list[str], transcript: Transcript) -> np.ndarray:
        time, state = self._tensor(_TIMES[0]), self._tensor(np.full((1, self._size), 0.5))
        transcript.write(time, np.array("t", dtype=object))
        transcript.write(state, np.array(variables, dtype=object))
        with KeptInTorch(transcript), transcript:
            result = self._call(name, time, state)
        # A plain str, which a pickle can hold.
        plain = np.frompyfunc(lambda each: each if isinstance(each, float) else str(each), 1, 1)
        return plain(transcript.read(result)[0])

    def _tensor(self, value: object) -> torch.Tensor:
        return torch.tensor(value, dtype=self._like.dtype, device=self._like.device)

    def _call(self, name: str, time: torch.Tensor, states: torch.Tensor) -> torch.Tensor:
        try:
            with torch.inference_mode(False), torch.no_grad():
                result = getattr(self._module, name)(time, states)
        except ProblemError as error:
            raise ProblemError(f"module.{name} cannot be read: {error}") from None
        except (RuntimeError, IndexError, ValueError, TypeError) as error:
            raise ProblemError(
                f"module.{name} fails on a y of shape {tuple(states.shape)}. Check size. {error}"
            ) from error
        wanted: tuple[int, ...] = tuple(states.shape)
        shape = tuple(result.shape) if isinstance(result, torch.Tensor) else type(result).__name__
        if name == "g" and self._noise_type != "diagonal":
            has_columns = isinstance(shape, tuple) and len(shape) == 3
            wanted += (result.shape[2] if has_columns and self._noise_type != "scalar" else 1,)
        if shape != wanted:
            kind = f", with noise_type={self._noise_type!r}" * (name == "g")
            raise ProblemError(
                f"module.{name} must give a tensor of shape {wanted} for a y of shape "
                f"{tuple(states.shape)}{kind}, not {shape}."
            )
        return result

    def require_same(
        self, drift: Callable[[np.ndarray, float], np.ndarray], found: Coefficients
    ) -> None:
        """Raise unless the equation that was read has the module's values, on a batch of states."""
        draws = np.random.default_rng(0).normal(size=(len(_SCALES), self._size)) * _SCALES[:, None]
        # Many equations are defined only above 0.
        states = np.array(self._tensor(np.vstack([draws, np.abs(draws)])).tolist())
        rows, columns = found.gain_places.T
        for time in _TIMES:
            f, g = (
                np.array(self._call(name, self._tensor(time), self._tensor(states)).tolist())
                for name in "fg"
            )
            products = found.time_coefficients(time)
            wide = found.functions.extend(states.T, products).T if found.functions else states
            gains = np.zeros(g.shape)
            with np.errstate(all="ignore"):
                gains[:, *(rows, columns)[: g.ndim - 1]] = found.gains(wide, products)
                self._require_close("f", f, drift(states, time))
                self._require_close("g", g, gains)

    def _require_close(self, name: str, own: np.ndarray, read: np.ndarray) -> None:
        if not (is_finite := np.isfinite(own) & np.isfinite(read)).any():
            return
        own, read = own[is_finite], read[is_finite]
        # Constants may be in single precision, whatever the weights are in.
        share = max(torch.finfo(self._like.dtype).eps ** 0.5, 1e-6)
        sizes = np.abs(own) + (np.median(np.abs(own[own != 0])) if own.any() else 1.0)
        if np.any(np.abs(own - read) > share * sizes):
            raise ProblemError(
                f"module.{name} is not one function of t and of each row of y. It may mix the rows "
                "of a batch, keep a state between calls, or compute outside torch."
            )


def _checked(module: object) -> torch.nn.Module:
    if not isinstance(module, torch.nn.Module):
        raise ProblemError(f"module must be a torch.nn.Module, not a {type(module).__name__}.")
    if missing := [n for n in ("f", "g", "noise_type", "sde_type") if not hasattr(module, n)]:
        raise ProblemError(
            f"module has no {' and no '.join(missing)}. It needs torchsde's f(t, y), g(t, y), "
            "noise_type and sde_type."
        )
    return module


def _named(
    tensors: Mapping[str, torch.Tensor], variables: list[str], transcript: Transcript
) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Give each weight a name such as ``net_0_bias_3``. Returns the ``places``."""
    places: dict[str, tuple[str, tuple[int, ...]]] = {}
    taken = {*variables, *RESERVED, *FUNCTIONS, "module"}
    for path, tensor in tensors.items():
        names = np.empty(tensor.shape, dtype=object)
        for index in np.ndindex(names.shape):
            name = re.sub(r"[^A-Za-z0-9]|^(?=[0-9])", "_", "_".join([path, *map(str, index)]))
            while name in taken or name in places:
                name += "_"
            names[index], places[name] = name, (path, index)
        transcript.write(tensor, names)
    return places
