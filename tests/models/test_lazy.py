"""Models that are too large to tabulate, and their agreement with those that are not."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from pl_kolmogorian.fock.basis import Truncation
from pl_kolmogorian.problem import sde as lazy
from pl_kolmogorian.problem.conditions import require_divergence_free

FLOW = plk.models.euler_bardina(2**24, alpha=1, damping=1, noise=2)
RING = plk.models.lorenz96(10**30, damping=1, noise=2)
LARGE = pytest.mark.parametrize("sde", [FLOW, RING], ids=["flow", "ring"])


def test_the_size_is_exact():
    # Gauss's circle problem at radius 10**6, less the origin, and halved.
    assert plk.models.euler_bardina(10**6).size == (3141592649625 - 1) // 2
    for radius in (1, 1.5, 5, 12, 30.2):
        flow = plk.models.euler_bardina(radius)
        assert flow.size == len(flow.wave_vectors)
        assert [flow.mode(-p) for p in flow.wave_vectors] == list(range(flow.size))
    assert FLOW.mode((2**24, 0)) == FLOW.size - 1


@pytest.mark.parametrize("vector", [(0, 0), (0.5, 1), (3, 3), (1, 0, 0), [(1, 0), (0, 1)]])
def test_what_is_no_wave_vector(vector):
    with pytest.raises(plk.ProblemError, match=r"wave.vector"):
        plk.models.euler_bardina(3).mode(vector)


@LARGE
def test_a_problem_holds_no_long_array(sde):
    last = sde.size - 1
    problem = plk.Problem(sde, plk.Monomial({last: 2}), {last: 1.0, 3: 0.0, 0: -1.0}, time=1.0)
    copy = pickle.loads(pickle.dumps(replace(problem, time=2.0)))
    assert copy.initial == {0: -1.0, last: 1.0}
    assert copy.readout_norm == pytest.approx(np.e)
    assert len(pickle.dumps(problem)) < 2000
    assert f"size={sde.size}, damping=1, noise=2" in repr(sde)
    for observable, initial in [
        (plk.Monomial({last + 1: 1}), {}),
        (plk.Monomial({}), {last + 1: 1}),
    ]:
        with pytest.raises(plk.ProblemError, match="out of range"):
            plk.Problem(sde, observable, initial, 1.0)


@pytest.mark.parametrize("limit", [{"cutoff": 0.2}, {"cutoff": 1.5}, {"particles": 2}])
def test_equal_rates_truncate_as_their_array(limit):
    ours, listed = (Truncation(r, **limit) for r in (lazy.EqualRates(0.5, 7), np.full(7, 0.5)))
    for read in (
        lambda t: (t.particles, t.fastest, t.cuts_levels, t.least_dimension, t.spread(2.0)),
        lambda t: (t.modes.tolist(), t.slowest(3).tolist(), t.mode_count, t.widened(2).particles),
        lambda t: [bool(t.keeps(modes)) for modes in [(), (6,), (1, 1, 2), (0, 1, 2, 3)]],
    ):
        assert read(ours) == read(listed)


@LARGE
@pytest.mark.parametrize(
    "method",
    [
        plk.Fock(particles=2),
        plk.Fock(tolerance=1e-3),
        plk.MonteCarlo(),
        plk.QDrift(),
        plk.ActiveModes(2),
        plk.Quantum(particles=2),
        plk.Quantum(particles=2, encoding="ranked"),
    ],
    ids=repr,
)
def test_every_method_refuses(sde, method):
    with pytest.raises(
        plk.TooLargeError, match=r"(,\d{3}|1e\d\d|\d{3} qubits) .*needs .* is free\. \w+"
    ):
        plk.solve(plk.Problem(sde, plk.Monomial({0: 1}), {1: 0.5}, 1.0), method)


def test_a_huge_ring_runs_on_the_sparse_simulator_as_a_small_one_does():
    huge, small = (
        plk.Problem(sde, plk.Monomial({2: 1}), {1: 0.5, 3: 0.5}, 0.2)
        for sde in (RING, plk.models.lorenz96(9, damping=1, noise=2))
    )
    found = plk.solve(huge, plk.Quantum(particles=2, device="kolmogorian.sparse"))
    expected, true = (plk.solve(small, plk.Fock(particles=n)).value for n in (2, 5))
    assert abs(found.value - expected) < 1e-3 < expected / 10
    assert abs(expected - true) <= found.errors["truncation"] < expected


@pytest.mark.parametrize(
    "method",
    [
        plk.Fock(particles=2),
        plk.MonteCarlo(),
        plk.Quantum(particles=2, device="kolmogorian.sparse"),
    ],
    ids=repr,
)
def test_a_flow_with_short_arrays_and_a_long_tensor_is_refused(method):
    flow = plk.models.euler_bardina(400, alpha=1, damping=1, noise=1)
    with pytest.raises(plk.TooLargeError, match="Lower max_wavenumber"):
        plk.solve(plk.Problem(flow, plk.Monomial({0: 1}), {1: 0.5}, 1.0), method)


@LARGE
@pytest.mark.parametrize(
    "touch",
    [
        *(lambda sde, n=n: getattr(sde, n) for n in ("indices", "damping", "forcing", "names")),
        lambda sde: sde.strength,
        lambda sde: plk.Kolmogorian(sde, 2),
        lambda sde: plk.block_encoding(sde, 2, oracles="table"),
    ],
)
def test_whatever_needs_a_long_array_is_refused(sde, touch):
    with pytest.raises(plk.TooLargeError, match=r"Lower (max_wavenumber|size), or count"):
        touch(sde)


def test_a_velocity_is_listed_only_on_demand():
    velocity = FLOW.velocity_at([0.2, 0.3], 1)
    assert repr(-velocity / 2) == "-0.5 * velocity_at((0.2, 0.3), 1, filtered=False)"
    for touch in (lambda: velocity + 1, lambda: FLOW.wave_vectors):
        with pytest.raises(plk.TooLargeError, match="Lower max_wavenumber"):
            touch()
    flow, x = plk.models.euler_bardina(3), np.random.default_rng(0).normal(size=14)
    small = flow.velocity_at([0.2, 0.3], 1)
    assert (3 * small + 1)(x) == pytest.approx(3 * flow.velocity(x, [0.2, 0.3])[1] + 1)
    with pytest.raises(plk.ProblemError, match="has 14 coefficients"):
        plk.Problem(FLOW, small, {}, 1.0)


@pytest.mark.parametrize("encoding", ["slots", "multiset"])
@pytest.mark.parametrize(
    "make", [lambda: plk.models.euler_bardina(3, 1, 1.6, 1, 1), lambda: plk.models.lorenz96(9)]
)
def test_a_model_has_the_same_circuit_whether_or_not_it_could_be_tabulated(
    monkeypatch, make, encoding
):
    def circuit(sde, oracles):
        problem = plk.Problem(sde, plk.Monomial({0: 1, 5: 2}), {1: 0.3, 8: -0.2}, 0.2)
        return plk.build(problem, plk.Quantum(3, encoding=encoding, oracles=oracles)).operations

    def refuse():
        raise plk.TooLargeError("No room.")

    expected, sde = circuit(make(), "arithmetic"), make()
    monkeypatch.setattr(lazy, "FEW_VARIABLES", 0)
    monkeypatch.setattr(type(sde), "is_large", True)
    sde.require_tensor = refuse
    assert circuit(sde, "auto") == expected
    assert not sde.is_listed


def test_a_model_outside_the_conditions_says_which():
    with pytest.raises(plk.ProblemError, match=r"forcing of x0 .* only with forcing=0 and one"):
        require_divergence_free(plk.models.lorenz96(forcing=8))


def test_a_file_names_a_large_model(tmp_path, capsys):
    path = tmp_path / "large.toml"
    text = (
        "format = 1\ntime = 1\nobservable = {}\ninitial = {}\n"
        '[model]\nname = "euler_bardina"\nmax_wavenumber = 16777216\n'
    )
    (tmp_path / "start.csv").write_text("variable,value\nx0,0.5\nx100000000000000,2\n")
    path.write_text(text.format("{velocity_at = [0.2, 0.3], component = 0}", '"start.csv"'))
    assert plk.load_problem(path).initial == {0: 0.5, 10**14: 2.0}
    path.write_text(text.format('"x2*x99999999999"', "{x0 = 0.5, 70000000000 = 1}"))
    problem = plk.load_problem(path)
    assert problem.observable == plk.Monomial({2: 1, 10**11 - 1: 1})
    assert problem.initial == {0: 0.5, 7 * 10**10: 1.0}
    assert main(["check", str(path)]) == 0
    report = " ".join(capsys.readouterr().out.split())
    assert "polylog in N yes" in report
    assert "Lower max_wavenumber" in report
    path.write_text(text.format(f'"x{FLOW.size}"', "{}"))
    with pytest.raises(plk.ProblemError, match=f"Choose from x0 to x{FLOW.size - 1}"):
        plk.load_problem(path)


def test_an_initial_variance_is_named_as_what_is_too_large():
    flow = plk.models.euler_bardina(2**24)
    with pytest.raises(plk.TooLargeError, match="initial_variance must be one number"):
        plk.Problem(flow, plk.Monomial({0: 1}), {}, 1.0, initial_variance={0: 1})
