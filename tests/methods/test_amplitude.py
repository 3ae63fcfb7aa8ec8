from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits.gates.template import Generator
from pl_kolmogorian.methods.quantum.amplitude import applications, fit, schedule, schedules
from tests.reference import CASES, TRIAD
from tests.systems import problems

EXACT = CASES["triad"].by_cutoff[2]
RANKED = plk.Quantum(2, 0.01, encoding="ranked", estimator="amplitude", seed=0)


def drawn(means, shots, rng):
    return 2 * rng.binomial(shots, np.clip((1 + means) / 2, 0, 1)) / shots - 1


def fits(found, angles, visibility=1.0):
    powers, shots = np.array(found).T
    rng, depths = np.random.default_rng(0), 2 * powers + 1
    return [fit(found, drawn(visibility**depths * np.cos(depths * a), shots, rng)) for a in angles]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def expectations(tapes):
    """What each circuit's shots are drawn from, by running its gates."""
    exact = [tape.copy(shots=None, trainable_params=[]) for tape in tapes]
    return np.array(qp.execute(exact, qp.device("kolmogorian.sparse")))


@pytest.mark.parametrize("error", [0.2, 0.03, 1e-3, 1e-5])
def test_the_schedule_meets_its_error_and_the_error_bar_is_honest(error):
    angles = np.random.default_rng(1).uniform(0, np.pi, 200)
    means, bars, misfits = np.array(fits(schedule(error), angles)).T
    misses = means - np.cos(angles)
    assert rms(misses) < error
    assert 0.75 < rms(misses / bars) < 1.2
    assert not misfits.any()


def test_no_angle_is_bad():
    """A circuit is blind to the side of a multiple of π / (2m + 1) on which the angle lies."""
    found = schedule(0.01)
    depth = 2 * found[-1][0] + 1
    for angle in [0, np.pi / 2, np.pi, *(np.arange(1, depth // 2 + 1) * np.pi / depth + 0.012)]:
        assert rms([each.mean - np.cos(angle) for each in fits(found, [angle] * 60)]) < 0.01


def test_the_cost_grows_as_one_over_the_error():
    for error in 10.0 ** -np.array([3, 6, 12, 100]):
        assert 27 < applications(schedule(error)) * error < 30
    assert all(applications(schedule(e)) <= np.ceil(e**-2) for e in np.geomspace(0.01, 3, 40))


def test_tests_share_the_error_at_less_cost_than_evenly():
    alphas = [1.0, 0.2, 0.01]
    shared = schedules([*alphas, 0.0], 1e-4)
    errors = [
        rms([each.error for each in fits(found, np.linspace(1.3, 1.8, 20))]) for found in shared
    ]
    assert 0.5e-4 < np.linalg.norm(np.multiply(alphas, errors[:3])) < 1e-4
    even = [schedule(1e-4 / alpha / 3**0.5) for alpha in alphas]
    assert sum(map(applications, shared)) < 0.9 * sum(map(applications, even))


def test_noise_is_noticed():
    clean, noisy = (fits(schedule(1e-3), [1.0], visibility)[0] for visibility in (1.0, 0.95))
    assert noisy.misfit
    assert noisy.error > 2 * clean.error


@pytest.mark.parametrize("encoding", ["ranked", "slots", "multiset"])
def test_iterates_give_chebyshev_polynomials(encoding):
    (test,) = plk.build(
        replace(TRIAD, time=0.2), plk.Quantum(2, 0.03, encoding=encoding)
    ).operations
    measured = [qp.expval(qp.Z(test.registers["test"]))]
    ops = [test, circuits.AmplifiedTest(test, 1), circuits.AmplifiedTest(test, 2)]
    first, *rest = expectations([qp.tape.QuantumScript([op], measured) for op in ops])
    assert abs(first) > 0.01
    np.testing.assert_allclose(rest, np.cos(np.array([3, 5]) * np.arccos(first)), atol=1e-10)


@pytest.mark.parametrize(("estimator", "slope"), [("amplitude", -1), ("sampling", -0.5)])
def test_how_the_error_falls_with_the_queries(estimator, slope):
    """The gates run once, and their shots are drawn many times. The test is the same throughout."""
    (test,) = plk.build(TRIAD, plk.Quantum(2, 0.02, encoding="ranked")).operations
    measured, rng = [qp.expval(qp.Z(test.registers["test"]))], np.random.default_rng(0)
    queries, errors = [], []
    for error in np.geomspace(1e-2, 1e-4, 5):
        found = schedule(error) if estimator == "amplitude" else [(0, round(error**-2))]
        ops = [circuits.AmplifiedTest(test, power) for power, _ in found]
        means = expectations([qp.tape.QuantumScript([op], measured) for op in ops])
        shots = np.array([count for _, count in found])
        queries.append(shots @ [op.uses(Generator) for op in ops])
        outcomes = [drawn(means, shots, rng) for _ in range(60)]
        values = [fit(found, each).mean if len(each) > 1 else each[0] for each in outcomes]
        errors.append(rms(np.array(values) - means[0]))
    assert np.polyfit(np.log(queries), np.log(errors), 1)[0] == pytest.approx(slope, abs=0.07)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"coherent": False},
        {"encoding": "slots", "tolerance": 0.04},
    ],
)
def test_solve(change):
    method = replace(RANKED, **change)
    result, program = plk.solve(TRIAD, method), plk.build(TRIAD, method)
    bound, bar = result.errors["lchs"] + result.errors["polynomial"], result.errors["sampling"]
    assert abs(result.value - EXACT) < min(bound + 3 * bar, method.tolerance)
    share = 0.1 if method.encoding == "slots" else 0.5
    assert 0 < 2 * bar < (1 - share) * method.tolerance
    assert bound <= share * method.tolerance
    assert (result.method, result.notes) == (method, ())
    assert result.shots == sum(tape.shots.total_shots for tape in program.tapes)
    plain = plk.build(TRIAD, replace(method, estimator="sampling", shots="auto"))
    assert result.queries == program.queries > 2 * plain.queries


def test_several_times_with_node_circuits():
    problem = replace(TRIAD, time=[0.0, 0.4, 1.0, 80.0])
    result = plk.solve(problem, replace(RANKED, coherent=False))
    np.testing.assert_allclose(result.value, plk.solve(problem, plk.Fock(2)).value, atol=0.01)
    assert (result.errors["sampling"] > 0).tolist() == [True, True, True, False]
    assert plk.solve(replace(TRIAD, time=80.0), RANKED).circuits == 0


@settings(max_examples=3)
@given(problems())
def test_random_problems(problem):
    method = replace(RANKED, cutoff=None, particles=2, tolerance=0.1, device="kolmogorian.sparse")
    expected = plk.solve(problem, plk.Fock(particles=2)).value
    assert plk.solve(problem, method).value == pytest.approx(expected, abs=0.1)


def test_the_program_can_be_run_by_hand():
    program = plk.build(TRIAD, RANKED)
    means = expectations(program.tapes)
    plain = plk.solve(TRIAD, plk.Quantum(2, 0.005, encoding="ranked")).value
    assert program.combine(means) == pytest.approx(plain, abs=1e-4)
    assert len(program.to_qasm()) == len(program.operations) == len(means) > 3
    assert program.qnode(index=1)() == pytest.approx(means[1], abs=0.3)
    with pytest.raises(plk.ProblemError, match=f"{len(means)} numbers"):
        program.combine(means[:1])


def test_seeds_executors_and_journals(tmp_path):
    value = plk.solve(TRIAD, RANKED).value
    assert plk.solve(TRIAD, replace(RANKED, seed=1)).value != value
    with ThreadPoolExecutor(2) as executor:
        assert plk.solve(TRIAD, replace(RANKED, executor=executor)).value == value
    recorded = replace(RANKED, seed=None, journal=tmp_path)
    assert plk.solve(TRIAD, recorded).value == plk.solve(TRIAD, recorded).value


def simulator_with(folder, line):
    path = folder / "profile.toml"
    path.write_text(f'format = 1\ndevice = "kolmogorian.sparse"\ngates = "native"\n{line}\n')
    return str(path)


def test_one_quote_covers_the_whole_run(tmp_path):
    quotes, device = [], simulator_with(tmp_path, "paid = true\nshots = 5000")
    method = replace(RANKED, device=device, journal=tmp_path / "journal")
    result = plk.solve(TRIAD, replace(method, consent=lambda quote: not quotes.append(quote)))
    assert [(quote.circuits, quote.shots) for quote in quotes] == [(result.circuits, result.shots)]
    assert result.shots == plk.resources(TRIAD, RANKED).shots < 5000


def test_iterates_that_noise_would_erase_are_refused(tmp_path):
    with pytest.raises(plk.ProblemError, match=r"too deep .* estimator='sampling'"):
        plk.solve(TRIAD, replace(RANKED, device=simulator_with(tmp_path, "gate_error = 0.02")))


def test_mitigation_takes_more_shots():
    method = replace(RANKED, tolerance=0.03)
    plain, result = (plk.solve(TRIAD, replace(method, mitigation=m)) for m in ("none", "readout"))
    assert result.shots > plain.shots
    assert [result.value, result.raw_value] == pytest.approx([EXACT, EXACT], abs=0.03)


def test_bad_input():
    with pytest.raises(plk.ProblemError, match="estimator must be one of"):
        plk.Quantum(2, estimator="grover")
    with pytest.raises(plk.ProblemError, match="chooses its shots"):
        replace(RANKED, shots=100)
    with pytest.raises(plk.ProblemError, match="error must be positive"):
        schedule(0)
    with pytest.raises(plk.ProblemError, match="must be a Hadamard test"):
        circuits.GroverIterate(qp.H(0))
    with pytest.raises(plk.ProblemError, match="power must be at least 0"):
        circuits.AmplifiedTest(circuits.HadamardTest(qp.X(0), qp.H(0), qp.X(0)), -1)


@pytest.mark.parametrize(("tolerance", "cause"), [(1e-4, "gates"), (1e-8, "Grover iterates")])
def test_circuits_too_long_for_memory_are_refused(monkeypatch, tolerance, cause):
    monkeypatch.setattr("pl_kolmogorian.numerics.memory.available", lambda: 2**28)
    with pytest.raises(plk.TooLargeError, match=f"{cause} needs .*aise tolerance"):
        plk.solve(TRIAD, plk.Quantum(2, tolerance, estimator="amplitude"))
