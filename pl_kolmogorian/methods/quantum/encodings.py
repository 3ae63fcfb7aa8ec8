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
    """Make a PennyLane operation that block-encodes the drift of a quadratic equation.

    In the basis of Hermite polynomials, the drift is the real antisymmetric matrix ``C`` that
    ``Kolmogorian`` describes. Where the operation's ancillas start and end in 0, it acts on the
    kept states as ``C / alpha``. The queries that an evolution needs grow as ``alpha`` times the
    time.

    Args:
        sde: a ``QuadraticSDE`` whose drift is divergence-free.
        cutoff: the level ``k`` at which the expansion is cut. It keeps the states with
            ``Σ λ_i m_i <= k``, where ``λ_i`` is the damping rate of variable ``i`` and ``m_i`` is
            its number of particles, which is the degree of its Hermite polynomial.
        encoding: how the states are stored on qubits, ``"slots"`` or ``"multiset"``, as for
            ``Quantum``.
        particles: the most particles ``p`` in all. It keeps the states with ``Σ m_i <= p``. Give
            either this or ``cutoff``.
        oracles: how the circuit reads the equation's coefficients, which is ``"auto"``,
            ``"table"``, ``"arithmetic"`` or your own ``Oracles``, as for ``Quantum``.
        wires: a label for each of the operation's wires. By default they are ``0, 1, ...``.

    Returns:
        A ``circuits.SlotsDrift`` or a ``circuits.multiset.MultisetDrift``, whose examples show it
        in a QNode. Its ``registers`` say which wires are the state and which are ancillas.

    Raises:
        ProblemError: the drift is not divergence-free.

    Example:
        No block encoding can have an ``alpha`` below the norm of ``C``.

        >>> import numpy as np
        >>> import pl_kolmogorian as plk
        >>> triad = plk.models.triad()
        >>> K = plk.Kolmogorian(triad, cutoff=3).matrix().toarray()
        >>> round(float(np.linalg.norm((K - K.T) / 2, ord=2)), 2)
        2.45
        >>> [round(plk.block_encoding(triad, 3, name).alpha, 2) for name in ("slots", "multiset")]
        [4.24, 12.0]

    References:
        Bravyi, Byrne, Zayats and Zhuk, arXiv:2606.08349, section "Block-encoding of the projected
        Kolmogorian", which gives the ``"multiset"`` encoding.
    """
    queried = [name for name in ENCODINGS if encoding_kind(name).has_oracles]
    kind = encoding_kind(checks.choice("encoding", encoding, queried)).layout_kind
    layout = cast("type[QueriedLayout]", kind)(sde, cutoff, particles=particles, oracles=oracles)
    return layout.drift_encoding(wires)
