"""The surface-code machine, against the code's own formulas."""

import json
import sys
from pathlib import Path

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from tests.reference import TRIAD

FILE = str(Path(__file__).parents[2] / "examples" / "triad.toml")


@pytest.fixture(scope="module")
def found():
    return plk.resources(TRIAD, plk.Quantum(cutoff=3))


def test_the_machine_protects_the_circuit(found):
    machine, logical = found.physical(1e-3, 2e-6), found.qubits + found.work_qubits
    distance, cycles = machine.distance, machine.shot_seconds / 2e-6
    assert machine.qubits > 2 * logical * (2 * distance**2 - 1)
    assert 1 <= cycles / distance / found.t_gates < 1.5
    memory = 2 * logical * cycles / distance * 0.03 * 0.1 ** ((distance + 1) / 2)
    assert memory <= machine.failure <= found.rotations * found.cost.precision
    assert machine.seconds == pytest.approx(found.shots * machine.shot_seconds)
    assert not sys.modules["qdk.telemetry"].TELEMETRY_ENABLED


def test_the_command(capsys):
    assert (
        main(["resources", FILE, "--cutoff", "3", "--physical", "--error-rate", "1e-4", "--json"])
        == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert record["physical"]["error_rate"] == 1e-4
    assert record["physical"]["qubits"] > 100 * record["totals"][0]["qubits"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.02,), "threshold of 0.01"),
        ((5e-3,), "distil"),
        ((0,), "error_rate"),
        ((1e-3, -1), "cycle_time"),
    ],
)
def test_bad_input(found, arguments, cause):
    with pytest.raises(plk.ProblemError, match=cause):
        found.physical(*arguments)


def test_a_missing_extra_is_one_line_before_any_count(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "qdk.qre.application", None)
    assert main(["resources", "no-such-file.toml", "--physical"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "pip install -e" in line
    assert line.endswith('[physical]"')
