"""Each calibration answers for its whole error, and refuses bad input before it works."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest

import pl_kolmogorian as plk
from benchmarks.fits import trial
from pl_kolmogorian import calibration
from pl_kolmogorian.learning.fock import TracedMatrix
from tests.reference import TRIAD

TIMES = np.linspace(0.1, 0.6, 5)


def true(problem=TRIAD, noise=1.0, **changes):
    problem = replace(problem, sde=plk.models.triad(noise=noise), **changes)
    return plk.solve(problem, plk.Fock(18)).value


def fit(cutoff, problem=TRIAD, **options):
    values, errors = true(noise=0.8, time=TIMES), np.full(5, 1e-4)
    return calibration.fit_noise(problem, plk.Fock(cutoff), TIMES, values, errors, **options)


@pytest.fixture
def products(monkeypatch):
    """An entry for each product of a layer's matrix with a vector."""
    product, calls = TracedMatrix.__matmul__, []
    monkeypatch.setattr(TracedMatrix, "__matmul__", lambda *both: calls.append(1) or product(*both))
    return calls


@pytest.mark.parametrize("cutoff", [2, 3])
def test_a_fit_that_the_cutoff_spoils_says_so(cutoff):
    with pytest.warns(plk.TruncationWarning, match="fitted noise"):
        found = fit(cutoff)
    assert 0.1 < found.value - 0.8 < found.figures["uncertainty"]


@pytest.mark.filterwarnings("error")
def test_a_small_truncation_error_is_counted_with_no_warning():
    found = fit(4)
    assert 2 * found.figures["deviation"] < abs(found.value - 0.8) < found.figures["uncertainty"]
    assert found.figures["truncation"] == pytest.approx(abs(found.value - 0.8), rel=0.5)


def test_a_fit_with_no_bound_says_so():
    with pytest.warns(plk.TruncationWarning, match="unknown"):
        found = fit(3, replace(TRIAD, initial_variance=[0, 0.4, 0.4]))
    assert found.figures["truncation"] is None


def test_values_that_barely_determine_the_noise_are_reported():
    with pytest.warns(UserWarning, match="barely determine"):
        calibration.fit_noise(TRIAD, plk.Fock(5), TIMES, true(time=TIMES), np.full(5, 0.05))


def test_seeded_fits_cover_the_truth_or_warn():
    trials = [trial(seed) for seed in range(20)]
    quiet = [each.covered for each in trials if not each.warned]
    assert len(quiet) >= 10
    assert np.mean(quiet) >= 0.9


@pytest.mark.parametrize("finished", [True, False])
def test_a_stored_fit_with_no_truncation_error_gains_one(tmp_path, finished):
    whole = fit(3, path=(path := tmp_path / "noise.json"))
    record = json.loads(path.read_text())
    record["figures"]["uncertainty"] = record["figures"].pop("deviation")
    del record["figures"]["truncation"], record["state"]["gains"]
    path.write_text(json.dumps(record if finished else record | {"value": None, "figures": {}}))
    with pytest.warns(plk.TruncationWarning, match="fitted noise"):
        again = fit(3, path=path)
    assert (again.value, again.history) == (whole.value, whole.history)
    stored = plk.Calibration.load(path).figures["uncertainty"]
    assert stored == pytest.approx(whole.figures["uncertainty"], rel=0.02)


@pytest.mark.parametrize(("cutoff", "warns"), [(3, True), (5, False)])
def test_the_least_noise_states_its_total_error(cutoff, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = calibration.least_noise(TRIAD, plk.Quantum(cutoff), 1e7)
    assert ["times the tolerance" in str(each.message) for each in caught] == [True] * warns
    error = abs(plk.solve(TRIAD, plk.Fock(cutoff), found).value - true(noise=found.value))
    assert (error > 1e-3) == warns
    assert error <= found.figures["truncation"] < 1.1 * error
    # The tolerance, and one standard error of the same size.
    assert found.figures["total_error"] == pytest.approx(found.figures["truncation"] + 2e-3)


def test_a_tuned_grid_states_the_error_that_no_grid_lowers():
    method = plk.Quantum(2, 1e-2)
    with pytest.warns(plk.TruncationWarning, match="times the tolerance"):
        found = calibration.tune_grid(TRIAD, method, 6, "fitted")
    error = abs(plk.solve(TRIAD, method, found).value - true())
    assert method.tolerance < error <= found.figures["total_error"]


def test_a_cutoff_chosen_by_a_wrong_reference_still_bounds_its_error():
    wrong = plk.solve(TRIAD, plk.Fock(2)).value
    found = calibration.choose_cutoff(TRIAD, plk.Fock(2), 1e-6, reference=wrong)
    assert found.figures["error"] < 1e-12
    assert 0.01 < abs(wrong - true()) <= found.figures["total_error"]


def test_a_default_reference_that_has_not_converged_is_reported():
    with pytest.warns(plk.TruncationWarning) as caught:
        calibration.choose_cutoff(replace(TRIAD, initial=[2, 2, 0]), plk.Fock(2), 1e-3)
    assert any("of the reference" in str(each.message) for each in caught)


def test_a_fits_work_is_linear_in_its_rows(products):
    problem, work = replace(TRIAD, observable=plk.Monomial({0: 2})), []
    for rows in (20, 80):
        times = 0.1 * np.arange(1, rows + 1)
        values = plk.solve(replace(problem, time=times), plk.Fock(3)).value
        products.clear()
        found = calibration.fit_noise(problem, plk.Fock(3), times, values, np.full(rows, 1e-2))
        work.append(len(products) / len(found.history))
    assert 0 < work[1] <= 4.4 * work[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: calibration.fit_noise(TRIAD, plk.Fock(1), TIMES, TIMES), "does not depend"),
        (lambda: calibration.fit_noise(TRIAD, plk.Quantum(1), TIMES, TIMES), "does not depend"),
        (lambda: calibration.fit_noise(TRIAD, plk.Fock(3), [0, 0], [0, 0]), "does not depend"),
        (lambda: calibration.fit_noise(TRIAD, plk.Fock(3), [1], [0], [1e-200]), "other units"),
        (lambda: calibration.fit_noise(None, plk.Fock(3), [1], [0], [1]), "a Problem"),
        (lambda: calibration.choose_cutoff(TRIAD, plk.Fock(3), 1e-3, steps=0), "steps"),
        (lambda: calibration.choose_cutoff(TRIAD, plk.Fock(3), 1e-3, path=__file__), "not JSON"),
    ],
)
def test_bad_input_is_refused_before_any_value_is_found(call, message, products, monkeypatch):
    monkeypatch.setattr(qp, "execute", lambda *_, **__: pytest.fail("A circuit ran."))
    with pytest.raises(plk.ProblemError, match=message):
        call()
    assert not products
