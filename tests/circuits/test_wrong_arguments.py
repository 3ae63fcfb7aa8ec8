"""What a newcomer is likely to hand an operation."""

import inspect

import pennylane as qp
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian import circuits

KINDS = {getattr(module, n) for module in (circuits, circuits.multiset) for n in module.__all__}
LAID_OUT = sorted(
    (kind for kind in KINDS if {"slots", "multiset"} & set(inspect.signature(kind).parameters)),
    key=lambda kind: kind.__name__,
)


@pytest.mark.parametrize("kind", LAID_OUT)
def test_an_equation_or_the_other_encodings_layout_is_refused_by_name(kind):
    first, *rest = (p for p in inspect.signature(kind).parameters.values() if p.default is p.empty)
    other = circuits.multiset.Multiset if first.name == "slots" else circuits.Slots
    for wrong in (plk.models.triad(), other(plk.models.triad(), 2)):
        with pytest.raises(plk.ProblemError, match=f"{first.name} must be a {first.name.title()}"):
            kind(wrong, *[1] * len(rest))


def test_a_hadamard_test_takes_operations():
    with pytest.raises(plk.ProblemError, match="left must be a PennyLane operation"):
        circuits.HadamardTest([1, 0], qp.X(0), qp.X(0))


def test_a_time_in_the_place_of_the_grid_is_explained():
    with pytest.raises(plk.ProblemError, match=r"time=1\.0"):
        circuits.LCHS([[-1.0]], 1.0, 1e-3)


def test_half_a_grid_may_be_lists():
    assert plk.Grid.from_half([0, 1], [0.5, 0.5], 1.0).weights.tolist() == [0.25, 0.5, 0.25]
