"""The encodings by name, and the one check of what each supports."""

import importlib
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, cast

from ...errors import ProblemError
from ...frames.centred import Steady
from ...problem import checks
from ...problem.checks import ConditionError
from ...problem.problem import Problem
from ...problem.sde import QuadraticSDE
from ..framing import AUTO

if TYPE_CHECKING:
    from ...circuits.encodings.encoding import Encoding
    from ...circuits.encodings.layout import QueriedLayout
    from ...circuits.gates.template import Template
    from ...circuits.oracles.equation import Oracles

SLOTS, RANKED = "slots", "ranked"
#: Each is a subclass of ``Encoding``. Ours are given by their place, and load on first use.
ENCODINGS: dict[str, "type[Encoding] | str"] = {
    SLOTS: "circuits.encodings.slots.encoding:SlotsEncoding",
    "multiset": "circuits.encodings.multiset.encoding:MultisetEncoding",
    RANKED: "circuits.encodings.ranked.encoding:RankedEncoding",
}


def encoding_kind(name: str) -> type["Encoding"]:
    if isinstance(kind := ENCODINGS[name], str):
        module, _, own = kind.partition(":")
        return getattr(importlib.import_module(f"...{module}", __package__), own)
    return kind


def is_tabled(oracles: "Oracles | str") -> bool:
    """Whether ``oracles`` leaves us free to list the equation's terms."""
    return isinstance(oracles, str) and oracles != "arithmetic"


def require_support(
    name: str, problem: Problem, frame: str, oracles: "Oracles | str", trainer: str = ""
) -> None:
    """Refuse what an encoding does not declare. ``trainer`` names a caller that needs gradients."""
    kind = encoding_kind(name)
    advice = f"The {name} encoding works in the {' or the '.join(kind.frames)} frame."
    if kind.needs_papers:
        advice = f"The {name} encoding needs the paper's conditions. Use encoding='slots'."
    if trainer and frame not in kind.trains_in:
        raise ProblemError(
            f"method: {trainer} on this problem works in the {frame} frame, where the {name} "
            "encoding passes no gradient. Use encoding='ranked' or 'slots'."
        )
    if frame not in (AUTO, *kind.frames):
        raise ConditionError(f"frame={frame!r} does not go with these settings.", advice)
    if not (kind.has_oracles or is_tabled(oracles)):
        raise ProblemError(
            f"oracles: the {name} encoding queries no oracle. Leave oracles out, or use the slots "
            "encoding."
        )
    if kind.needs_papers:
        try:
            Steady(problem, needs_papers=True)
        except ConditionError as error:
            raise ConditionError(error.cause, advice) from None


def block_encoding(
    sde: QuadraticSDE,
    cutoff: float | None = None,
    encoding: str = "slots",
    *,
    particles: int | None = None,
    oracles: "Oracles | str" = "auto",
    wires: Iterable[Hashable] | None = None,
) -> "Template":
    """An operation whose block is ``C_k / alpha``. The arguments are as for ``Quantum``.

    >>> from pl_kolmogorian import models
    >>> round(block_encoding(models.triad(), cutoff=3).alpha, 3)
    4.243
    """
    queried = [name for name in ENCODINGS if encoding_kind(name).has_oracles]
    kind = encoding_kind(checks.choice("encoding", encoding, queried)).layout_kind
    layout = cast("type[QueriedLayout]", kind)(sde, cutoff, particles=particles, oracles=oracles)
    return layout.drift_encoding(wires)
