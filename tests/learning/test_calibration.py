"""The three calibrations, and the loop that saves and resumes them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian import calibration
from tests.reference import CASES, TRIAD

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
SQUARE = plk.load_problem(EXAMPLES / "triad_square.toml")
SERIES = plk.read_series(EXAMPLES / "triad_square.csv")
TRUE_NOISE = 0.8
# A step of a fit over Fock asks its layer for the curve, and for one on either side.
CALLS = 3


def with_noise(problem, noise):
    return replace(problem, sde=plk.models.triad(noise=noise))


@pytest.mark.parametrize("factor", [3, 1 / 3])
def test_the_circuit_recovers_the_noise_of_a_monte_carlo_series(factor):
    start = with_noise(SQUARE, factor * TRUE_NOISE)
    found = calibration.fit_noise(start, plk.Quantum(cutoff=2), *SERIES)
    assert found.value == pytest.approx(TRUE_NOISE, rel=0.05)
    assert abs(found.value - TRUE_NOISE) < 3 * found.figures["deviation"] < 0.05


@pytest.mark.parametrize("known", [True, False])
def test_the_deviation_is_the_scatter_of_repeated_fits(known):
    times, method = np.linspace(0.1, 0.6, 8), plk.Fock(cutoff=2)
    problem, rng = replace(with_noise(SQUARE, TRUE_NOISE), time=times), np.random.default_rng(0)
    exact, errors = plk.solve(problem, method).value, np.full(8, 0.01) if known else None
    fits = [
        calibration.fit_noise(problem, method, times, rng.normal(exact, 0.01), errors)
        for _ in range(20)
    ]
    scatter = np.sqrt(np.mean([(fit.value - TRUE_NOISE) ** 2 for fit in fits]))
    assert np.mean([fit.figures["deviation"] for fit in fits]) == pytest.approx(scatter, rel=0.4)


def test_the_least_noise_spends_the_budget():
    method = plk.Quantum(cutoff=3)
    least = [calibration.least_noise(TRIAD, method, shots).value for shots in (1e7, 1e8)]
    assert least[1] < least[0]
    for noise, budget in zip(least, (1e7, 1e8), strict=True):
        needed = [
            (plk.build(with_noise(TRIAD, q), method).operations[0].alpha / 1e-3) ** 2
            for q in (1.1 * noise, 0.9 * noise)
        ]
        assert needed[0] < budget < needed[1]


@pytest.mark.parametrize(
    ("name", "largest", "price", "best"),
    [
        ("triad", plk.Fock(6), 1e-3, 3),
        ("repeated_indices", plk.Fock(6), 1e-4, 4),
        ("orszag_mclaughlin_5", plk.Fock(5), 1e-3, 2),
        ("triad", plk.Quantum(2, tolerance=1e-2), 2e-2, 1),
        ("triad", plk.Quantum(3, tolerance=1e-2, coherent=False), 4e-3, 2),
    ],
)
def test_descent_picks_the_cutoff_that_trying_each_does(name, largest, price, best):
    problem, true = CASES[name].problem, CASES[name].converged
    tolerance = largest.tolerance or 1e-3
    losses = {
        k: abs(plk.solve(problem, plk.Fock(k)).value - true)
        + price * plk.build(problem, plk.Quantum(k, tolerance)).queries
        for k in range(1, int(largest.cutoff) + 1)
    }
    found = calibration.choose_cutoff(problem, largest, price)
    assert found.value == min(losses, key=losses.get) == best


def test_the_grid_goes_from_low_somma_to_ten_nodes_at_a_third_of_the_cost():
    def cost(grid):
        program = plk.build(TRIAD, plk.Quantum(3, grid=grid))
        return program.queries * program.operations[0].alpha ** 2

    found = calibration.tune_grid(TRIAD, plk.Quantum(3))
    assert found.figures["start"]["nodes"] > 100
    assert len(found.value.nodes) <= 10
    assert plk.Grid(found.value.nodes, found.value.weights, spread=2.0).error_bound <= 1e-3
    assert cost(found.value) <= cost("low-somma") / 3


def test_files_of_format_1_open_and_serve_solve():
    noise, grid = (HERE / f"{name}_format_1.json" for name in ("noise", "grid"))
    fit = plk.Calibration.load(noise)
    assert (fit.value, fit.figures["uncertainty"]) == pytest.approx((0.797, 0.01), abs=1e-3)
    assert fit.history[0]["noise"] == pytest.approx(2.4)
    result = plk.solve(TRIAD, plk.Quantum(3), calibration=[noise, grid])
    assert len(result.method.grid.nodes) == 10
    exact = plk.solve(with_noise(TRIAD, fit.value), plk.Fock(3)).value
    assert result.value == pytest.approx(exact, abs=1e-3)


def failing_from(call, failure, monkeypatch):
    """Make the layer fail from its ``call``-th value on, and list the calls."""
    forward, calls = plk.KolmogorianLayer.forward, []

    def counted(*arguments, **overrides):
        calls.append(overrides)
        value = forward(*arguments, **overrides)
        return failure(value) if len(calls) >= call else value

    monkeypatch.setattr(plk.KolmogorianLayer, "forward", counted)
    return calls


def interrupt(_):
    raise KeyboardInterrupt


def fit(path=None, **options):
    return calibration.fit_noise(SQUARE, plk.Fock(3), *SERIES, path=path, **options)


def test_an_interrupted_run_resumes_and_repeats_no_step(tmp_path, monkeypatch):
    whole, path = fit(), tmp_path / "noise.json"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        failing_from(2 * CALLS + 1, interrupt, patch)
        fit(path)
    with pytest.raises(plk.ProblemError, match="unfinished"):
        plk.solve(SQUARE, plk.Fock(3), calibration=path)
    calls = failing_from(np.inf, None, monkeypatch)
    resumed = fit(path)
    assert (resumed.value, resumed.history) == (whole.value, whole.history)
    assert fit(path).value == whole.value
    assert len(calls) == CALLS * (len(whole.history) - 2)


def test_a_nan_stops_the_run_and_keeps_the_last_good_step(tmp_path, monkeypatch):
    path = tmp_path / "noise.json"
    failing_from(2 * CALLS + 1, lambda value: value * torch.nan, monkeypatch)
    with pytest.raises(plk.ProblemError, match=r"NaN .* at step 3.*noise\.json") as stopped:
        fit(path)
    assert len(plk.Calibration.load(path).history) == len(stopped.value.calibration.history) == 2


def test_a_run_that_is_cut_short_says_so_and_goes_on(tmp_path, capsys):
    with pytest.warns(UserWarning, match="not settled after 1 steps"):
        assert not fit(tmp_path / "q.json", steps=1).figures["converged"]
    assert fit(tmp_path / "q.json", progress=True).value == fit().value
    assert "100%" in capsys.readouterr().err


def test_a_file_of_another_run_is_not_overwritten(tmp_path):
    fit(path := tmp_path / "noise.json")
    before = path.read_bytes()
    with pytest.raises(plk.ProblemError, match="other inputs"):
        calibration.fit_noise(SQUARE, plk.Fock(4), *SERIES, path=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"kind": "result"}, "it is a result file"),
        ({"quantity": "rate"}, "damaged"),
        ({"value": "high"}, "damaged"),
        ({"value": -1}, "damaged"),
        ({"figures": []}, "damaged"),
        ({"history": [1]}, "damaged"),
    ],
)
def test_a_bad_file_is_named(tmp_path, change, message):
    path = tmp_path / "noise.json"
    path.write_text(json.dumps(json.loads((HERE / "noise_format_1.json").read_text()) | change))
    with pytest.raises(plk.ProblemError, match=rf"noise\.json: .*{message}"):
        plk.solve(TRIAD, plk.Fock(2), calibration=path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: calibration.fit_noise(TRIAD, plk.Fock(3), [1, 2], [0.1]), "one length"),
        (lambda: calibration.fit_noise(TRIAD, plk.Fock(3), [1, 2], [0, 0], [0, 1]), "errors"),
        (lambda: calibration.fit_noise(TRIAD, plk.Fock(1), [1, 2], [0, 0]), "does not depend"),
        (lambda: calibration.least_noise(TRIAD, plk.Quantum(3), 10), "no noise is enough"),
        (lambda: calibration.choose_cutoff(TRIAD, plk.Fock(3), -1), "price"),
        (lambda: calibration.tune_grid(TRIAD, plk.Quantum(3), 2, "fitted"), "Allow more nodes"),
        (lambda: plk.solve(TRIAD, plk.Fock(3), HERE / "grid_format_1.json"), "Fock has none"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(plk.ProblemError, match=message):
        call()


def test_a_noise_at_which_the_cutoff_fails_is_reported():
    with pytest.warns(plk.TruncationWarning, match="exceeds the value"):
        calibration.least_noise(TRIAD, plk.Quantum(cutoff=2), 1e7)


def test_a_released_unfinished_fit_resumes_to_the_released_value(tmp_path):
    (path := tmp_path / "noise.json").write_bytes((HERE / "noise_unfinished.json").read_bytes())
    first = plk.Calibration.load(path).history
    series = [0.3, 0.6, 1.0], [-0.0803, -0.0964, -0.0741], [3e-4] * 3
    found = calibration.fit_noise(replace(TRIAD, time=0.4), plk.Fock(4), *series, path=path)
    assert found.history[:1] == first
    assert found.value == pytest.approx(0.8461898576452235, rel=1e-9)
