"""An encoding from outside the package: one subclass, and one line in the table."""

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.circuits.algorithms.matrices import VectorState
from pl_kolmogorian.circuits.algorithms.plan import Overlap, Product
from pl_kolmogorian.circuits.algorithms.propagator import Propagator
from pl_kolmogorian.circuits.algorithms.qubitized import Exponent, Qubitized
from pl_kolmogorian.circuits.encodings.encoding import Encoding
from pl_kolmogorian.methods.quantum.encodings import ENCODINGS
from tests.reference import TRIAD

pytestmark = pytest.mark.filterwarnings("ignore::pl_kolmogorian.TruncationWarning")
CUBIC = plk.Problem(plk.SDE({"x": "-x - x^3"}, noise=0.5), "x^2", [0.6], 0.3, 0.2)


class Diagonals(Encoding):
    """The basis in binary, and the generator's matrix by its diagonals."""

    frames = ("steady", "moving")

    def product(self, time, accuracy, is_counted):
        expansion = self.expansion
        identity = np.eye(len(expansion.basis))
        right, left = expansion.observable(time) * (1 - identity[0]), expansion.readout()
        norms = np.linalg.norm(right) * np.linalg.norm(left)
        tolerance = accuracy.for_bounds / norms
        steps = Propagator(
            lambda s: expansion.product(time - s, identity), time, tolerance, None, None
        )
        exponents = [Exponent(each.hamiltonian) for each in steps.factors]
        shift = steps.growth - sum(each.constant.real for each in steps.factors)
        readout, observable = (VectorState(each, len(steps.state)) for each in (left, right))
        overlap = Overlap(readout, Qubitized(exponents, steps.growth, shift), observable)
        scale = norms * np.exp(steps.growth)
        return Product(overlap, scale, steps.spread, time_step=scale * steps.error)


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(ENCODINGS, "diagonals", Diagonals)


@pytest.mark.parametrize(("problem", "particles"), [(TRIAD, 2), (CUBIC, 4)], ids=["triad", "cubic"])
def test_it_solves_and_counts(problem, particles):
    method = plk.Quantum(particles=particles, tolerance=2e-4, encoding="diagonals")
    result = plk.solve(problem, method)
    exact = plk.solve(problem, plk.Fock(particles=particles, frame=result.frame))
    assert result.encoding == "diagonals"
    assert abs(result.value - exact.value) <= 2e-4 < abs(exact.value - exact.closure) / 5
    counted = plk.resources(problem, method)
    assert (counted.qubits, counted.queries) == (result.qubits, result.queries)


def test_what_it_does_not_declare_is_refused():
    method = {"particles": 2, "encoding": "diagonals"}
    with pytest.raises(plk.ProblemError, match="diagonals encoding works in the steady or the mov"):
        plk.solve(TRIAD, plk.Quantum(**method, frame="expanding"))
    with pytest.raises(plk.ProblemError, match="diagonals encoding queries no oracle"):
        plk.solve(TRIAD, plk.Quantum(**method, oracles="arithmetic"))
    with pytest.raises(plk.ProblemError, match="diagonals encoding passes no gradient"):
        plk.KolmogorianLayer(TRIAD, plk.Quantum(**method))()
