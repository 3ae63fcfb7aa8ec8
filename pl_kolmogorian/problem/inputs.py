"""What an equation was made from, kept so that it can be made again with other numbers."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict

import numpy as np

from ..errors import ProblemError
from ..numerics.arrays import is_traced, plain, require_constant
from . import checks
from .messages import shown, suggestion
from .text.characters import canonical


class Inputs(NamedTuple):
    """The arguments of ``SDE``."""

    drift: Mapping[str, object]
    parameters: Mapping[str, object]
    noise: object
    diffusion: object
    calculus: str

    def detached(self) -> "Inputs":
        """A copy that no later change to the caller's lists, dicts and arrays can reach."""
        return Inputs._make(map(_copied, self))


class Options(TypedDict, total=False):
    """The arguments of ``SDE`` that every importer hands on, beside the noise."""

    parameters: Mapping[str, object] | None
    diffusion: object
    calculus: str


def changed_parameters(
    given: Mapping[str, object], changes: Mapping[str, object] | None
) -> dict[str, object]:
    """``given``, in its order, with ``changes`` to some of them."""
    changes = {} if changes is None else changes
    checks.instance("parameters", changes, Mapping, 'a dict such as {"a": 0.3}')
    merged = {canonical(name): value for name, value in given.items()}
    for name, value in changes.items():
        if not isinstance(name, str) or canonical(name) not in merged:
            advice = suggestion(str(name), merged) if merged else "This equation has none."
            raise ProblemError(f"parameters: {shown(name)} is not a parameter. {advice}")
        merged[canonical(name)] = value
    return merged


def _copied(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        return [_copied(item) for item in value]
    require_constant("A number in an equation", value)
    return np.array(plain(value)) if is_traced(value) or hasattr(value, "__array__") else value
