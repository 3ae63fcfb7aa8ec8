"""``slots`` at widths and table sizes that a state vector makes slow."""

import itertools

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends.sparse import SparseDevice


def test_fourteen_modes_and_three_particles_end_to_end():
    flow = plk.models.euler_bardina(3, damping=1.0, noise=1.0)
    problem = plk.Problem(flow, plk.Monomial({2: 1}), {0: 0.5, 3: -0.4, 4: 0.3, 1: 0.4}, time=0.1)
    two, three = (plk.solve(problem, plk.Fock(particles=p)).value for p in (2, 3))
    method = plk.Quantum(particles=3, tolerance=5e-3, device="kolmogorian.sparse")
    result = plk.solve(problem, method)
    assert flow.size == 14
    assert result.value == pytest.approx(three, abs=1e-3)
    assert abs(three - two) > 1e-2


def test_columns_at_220_modes():
    flow = plk.models.euler_bardina(12, damping=1.0, noise=1.0)
    op, kolmogorian = plk.block_encoding(flow, particles=2), plk.Kolmogorian(flow, particles=2)
    matrix, occupations = kolmogorian.matrix().tocsc(), kolmogorian.occupations
    matrix.setdiag(0)

    def on_slots(number):
        modes = [*(np.repeat(np.arange(220), occupations[number]) + 1).tolist(), 0][:2]
        keys = {first << 8 | second for first, second in itertools.permutations(modes)}
        return dict.fromkeys(keys, len(keys) ** -0.5)

    # The columns run together, told apart by three more wires.
    coupled = np.flatnonzero(abs(matrix).sum(axis=0))
    columns = [0, 107, 219, *np.random.default_rng(0).choice(coupled, 5)]
    initial, expected = {}, {}
    for tag, column in enumerate(columns):
        initial |= {tag << 16 | key: share for key, share in on_slots(column).items()}
        entries = matrix[:, [column]].tocoo()
        for row, entry in zip(entries.row, entries.data, strict=True):
            expected |= {tag << 16 | key: entry * share for key, share in on_slots(row).items()}
    wires = ["a", "b", "c", *op.registers["state"]]
    found = SparseDevice().simulate([op], initial, wires).to_dict(wires)
    assert np.count_nonzero(list(expected.values())) > 500
    keys = {*found, *expected}
    assert max(abs(op.alpha * found.get(key, 0) - expected.get(key, 0)) for key in keys) < 1e-10
