"""The encodings, by the names that ``Quantum`` knows them by."""

import importlib
from typing import TYPE_CHECKING, Any

from ...problem import checks
from ...problem.problem import Problem
from ...problem.sde import QuadraticSDE

if TYPE_CHECKING:
    from ...circuits.layout import Layout
    from ...circuits.template import Template
    from .method import Quantum

#: Each is a module of ``circuits``, whose ``Layout`` is that name with a capital.
ENCODINGS = SLOTS, _, RANKED = ("slots", "multiset", "ranked")
#: Rounding in the oracles may take this share of the tolerance.
ROUNDING_SHARE = 0.1


def layout_class(encoding: str) -> Any:
    name = checks.choice("encoding", encoding, ENCODINGS)
    return getattr(importlib.import_module(f"...circuits.{name}", __package__), name.capitalize())


def layout_for(problem: Problem, method: "Quantum") -> "Layout":
    """The method's layout, with oracles as precise as its tolerance needs, in the steady frame."""
    encoding = SLOTS if method.encoding == "auto" else method.encoding
    limit = {"cutoff": method.cutoff, "particles": method.particles}
    layout = layout_class(encoding).for_problem(problem, limit, method.oracles)
    layout.set_precision(problem, ROUNDING_SHARE * method.tolerance)
    return layout


def block_encoding(
    sde: QuadraticSDE,
    cutoff: float | None = None,
    encoding: str = "slots",
    *,
    particles: int | None = None,
    oracles: Any = "auto",
    wires: Any = None,
) -> "Template":
    """An operation whose block is ``C_k / alpha``. The arguments are as for ``Quantum``.

    >>> from pl_kolmogorian import models
    >>> round(block_encoding(models.triad(), cutoff=3).alpha, 3)
    4.243
    """
    kind = layout_class(checks.choice("encoding", encoding, ["slots", "multiset"]))
    return kind(sde, cutoff, particles=particles, oracles=oracles).drift_encoding(wires)
