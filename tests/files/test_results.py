"""Saving, loading and exporting results."""

import csv
import dataclasses
import json
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.files.results import load_result, save_result
from pl_kolmogorian.files.series import read_series
from pl_kolmogorian.methods.active_modes import ActiveModes
from pl_kolmogorian.methods.method import Method
from pl_kolmogorian.methods.qdrift import QDrift

SAMPLE = Path(__file__).with_name("result_format_1.json")


@dataclasses.dataclass(frozen=True, repr=False)
class Custom(Method):
    setting: Any = None
    seed: int | None = None

    def solve(self, problem):
        return plk.Result(0.5, {"truncation": np.inf}, problem.time, self)


class Account:
    name = "vendor.device"
    token = "secret"

    def __repr__(self):
        return f"Account({self.token})"


def triad(time=1.0):
    return plk.Problem(plk.models.triad(), plk.Monomial({2: 1}), [0.5, 0.5, 0], time)


def refuse_constant(text):
    raise AssertionError(f"{text} is not JSON")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.json"


def round_trip(result, path):
    save_result(result, path)
    json.loads(path.read_text(), parse_constant=refuse_constant)
    return load_result(path)


def exported(result, path):
    save_result(result, path := path.with_suffix(".csv"))
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("time", [0.5, [0.5], [0.5, 0.25]])
@pytest.mark.parametrize(
    "method",
    [
        plk.Fock(cutoff=4),
        plk.MonteCarlo(20, seed=2**70),
        QDrift(20, seed=1),
        ActiveModes(2, plk.Fock(4)),
        Custom(),
    ],
    ids=repr,
)
def test_every_field_comes_back_and_the_run_repeats(path, method, time):
    problem = triad(0.5 if isinstance(method, Custom) else time)
    result = plk.solve(problem, method)
    loaded = round_trip(result, path)
    for field in dataclasses.fields(result):
        before, after = getattr(result, field.name), getattr(loaded, field.name)
        np.testing.assert_equal(after, before)
        assert np.shape(after) == np.shape(before)
    assert (str(loaded), loaded.version) == (str(result), plk.__version__)
    assert json.loads(path.read_text())["seed"] == getattr(method, "seed", None)
    np.testing.assert_array_equal(plk.solve(problem, loaded.method).value, result.value)


def test_a_quantum_result_keeps_its_costs_and_its_grid(path):
    grid = plk.lchs_grid(2.0, 1e-3)
    method = plk.Quantum(cutoff=2, tolerance=1e-2, grid=grid, shots=100, seed=1)
    result = plk.solve(triad(0.2), method)
    loaded = round_trip(result, path)
    assert str(loaded) == str(result)
    assert loaded.method.grid.weights.tolist() == grid.weights.tolist()
    assert loaded.method.grid.error_bound == grid.error_bound
    assert plk.solve(triad(0.2), loaded.method).value == result.value


@pytest.mark.parametrize(
    "setting",
    [(1, "ω"), [1, [2.5]], {"$": 1}, {(0, 1): -np.inf}, Path("a/b"), plk.Fock(3), np.arange(2)],
    ids=repr,
)
def test_settings_keep_their_types(path, setting):
    loaded = round_trip(plk.solve(triad(), Custom(setting)), path)
    assert repr(loaded.method.setting) == repr(setting)


def test_a_live_object_leaves_only_its_name(path):
    result = plk.Result(0.5, {}, 1.0, Custom(Account(), seed=3))
    loaded = round_trip(result, path)
    assert repr(loaded.method) == "Custom(setting=<vendor.device>, seed=3)"
    assert exported(result, path)[0]["method.setting"] == "vendor.device"
    assert all("secret" not in file.read_text() for file in path.parent.iterdir())
    with pytest.raises(plk.ProblemError, match=r"Only the name of its setting, vendor\.device"):
        plk.solve(triad(), loaded.method)
    first = path.read_text()
    save_result(loaded, path)
    assert path.read_text() == first


def test_a_device_an_executor_and_the_notes_of_a_run(path):
    import pennylane as qp

    with ThreadPoolExecutor(1) as executor:
        method = plk.Quantum(2, device=qp.device("default.qubit"), executor=executor)
    result = plk.Result(0.5, {}, 1.0, method, shots=10, raw_value=0.4, notes=("One.", "Two."))
    loaded = round_trip(result, path)
    assert "device=<default.qubit>" in repr(loaded.method)
    assert loaded.method.executor.name == "ThreadPoolExecutor"
    assert (loaded.shots, loaded.raw_value, loaded.notes) == (10, 0.4, ("One.", "Two."))
    assert exported(result, path)[0]["notes"] == "One. Two."


def test_a_file_gives_no_consent_to_pay(path):
    loaded = round_trip(plk.Result(0.5, {}, 1.0, plk.Quantum(2, consent=True)), path)
    assert loaded.method.consent is True
    with pytest.raises(plk.ProblemError, match="Consent to a paid run is not taken from a file"):
        plk.solve(triad(), loaded.method)


def test_the_sample_of_format_1_opens(path):
    """Never write this file again: it stands for those that users already have."""
    result = load_result(SAMPLE)
    assert (result.time.tolist(), result.value.tolist()) == ([0.5, 1], [-0.1025, -0.0647])
    assert result.errors["truncation"] is None
    assert result.errors["lchs"].tolist() == [1e-4, np.inf]
    assert (result.qubits, result.queries, result.circuits) == (18, 32, 2)
    assert isinstance(result.method, plk.Quantum)
    assert (result.method.cutoff, result.method.shots, result.method.seed) == (3, 1000, 7)
    assert result.method.grid.weights.tolist() == [0.5 + 0.25j, 0.5 - 0.25j]
    assert round_trip(result, path).version == "0.0.1"


@pytest.mark.parametrize(("old", "new"), [('"Quantum"', '"Novel"'), ('"shots"', '"novelty"')])
def test_an_unknown_method_or_setting_still_opens(path, old, new):
    path.write_text(SAMPLE.read_text().replace(old, new))
    result = load_result(path)
    assert (result.value[0], result.method.seed) == (-0.1025, 7)
    with pytest.raises(plk.ProblemError, match="cannot run again"):
        plk.solve(triad(), result.method)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"kind": "profile"}, "it is a profile file"),
        ({"value": ...}, "value is missing"),
        ({"value": [1]}, "value must have a number for each time"),
        ({"value": ["1", "2"]}, "must hold only numbers"),
        ({"value": [[1], 2]}, "value is damaged"),
        ({"errors": {"lchs": "small"}}, "errors.lchs must have a number"),
        ({"method": "fock"}, "method must be a method"),
        ({"method": {"$": "grid"}}, "is damaged, or from a newer"),
    ],
)
def test_a_damaged_file(path, changes, message):
    record = json.loads(SAMPLE.read_text()) | changes
    path.write_text(json.dumps({key: value for key, value in record.items() if value is not ...}))
    with pytest.raises(plk.ProblemError, match=rf"result\.json: .*{re.escape(message)}"):
        load_result(path)


def test_wrong_names_lose_nothing(tmp_path):
    (problem := tmp_path / "problem.toml").write_text("my work")
    with pytest.raises(plk.ProblemError, match=r"must end in \.json or \.csv"):
        save_result(load_result(SAMPLE), problem)
    assert problem.read_text() == "my work"
    with pytest.raises(plk.ProblemError, match="only an export"):
        load_result(tmp_path / "result.csv")


def test_the_export_has_a_row_for_each_time_and_reads_as_a_series(path):
    result = plk.solve(triad([0.25, 0.5]), plk.MonteCarlo(20, seed=2**70))
    rows = exported(result, path)
    assert [(row["method"], row["method.seed"]) for row in rows] == [
        ("MonteCarlo", f"'{2**70}")
    ] * 2
    series = read_series(path.with_suffix(".csv"))
    np.testing.assert_array_equal(series, [result.time, result.value, result.errors["sampling"]])
    first = exported(load_result(SAMPLE), path)[0]
    assert (first["value"], first["truncation_error"]) == ("-0.1025", "unknown")


@pytest.mark.parametrize(
    ("text", "cell"),
    [(text, f"'{text}") for text in ("=1+1", "+1", "-x", "@a", " =1", "007", "MAR1", "true")]
    + [("a;=1", "a;'=1"), ('ω, "b"', 'ω, "b"')],
)
def test_text_stays_text_in_a_spreadsheet(path, text, cell):
    assert exported(plk.solve(triad(), Custom(text)), path)[0]["method.setting"] == cell
