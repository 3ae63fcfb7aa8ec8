"""The encodings, by the names that ``Quantum`` knows them by."""

import importlib
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from ...frames.table import AUTO
from ...problem import checks
from ...problem.problem import Problem
from ...problem.sde import QuadraticSDE
from .accuracy import Accuracy

if TYPE_CHECKING:
    from ...circuits.layout import Layout
    from ...circuits.oracles import Oracles
    from ...circuits.queried import QueriedLayout
    from ...circuits.template import Template

#: Each is a module of ``circuits``, whose ``Layout`` is that name with a capital.
ENCODINGS = SLOTS, MULTISET, RANKED = ("slots", "multiset", "ranked")


@dataclass(frozen=True)
class Encoding:
    """Which states are kept, and how they sit on qubits. The fields are those of ``Quantum``."""

    name: str
    frame: str
    cutoff: float | None
    particles: int | None
    oracles: "Oracles | str"

    @property
    def needs_oracles(self) -> bool:
        is_given = not isinstance(self.oracles, str) or self.oracles == "arithmetic"
        return self.name not in (AUTO, RANKED) or is_given

    @property
    def kind(self) -> type["Layout"]:
        """The layout's class, in the steady frame."""
        return _layout_class(SLOTS if self.name == AUTO else self.name)

    def layout(self, problem: Problem, accuracy: Accuracy) -> "Layout":
        """With oracles as precise as ``accuracy`` needs."""
        limit = {"cutoff": self.cutoff, "particles": self.particles}
        layout = self.kind.for_problem(problem, limit, self.oracles)
        layout.set_precision(problem, accuracy.for_oracles)
        return layout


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
    name = checks.choice("encoding", encoding, [each for each in ENCODINGS if each != RANKED])
    kind = cast("type[QueriedLayout]", _layout_class(name))
    return kind(sde, cutoff, particles=particles, oracles=oracles).drift_encoding(wires)


def _layout_class(name: str) -> type["Layout"]:
    return getattr(importlib.import_module(f"...circuits.{name}", __package__), name.capitalize())
