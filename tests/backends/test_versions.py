"""What is asked of the packages that we depend on, and how a user is told to get them."""

import importlib.metadata
import json
import tomllib
from pathlib import Path

import pennylane as qp
import pytest
from packaging.requirements import Requirement

from pl_kolmogorian.backends.journal import listed
from pl_kolmogorian.learning.running import _frequencies
from pl_kolmogorian.numerics import extras


@pytest.mark.parametrize("name", ["pennylane", "pennylane-lightning", "qiskit-ibm-runtime"])
def test_no_release_is_admitted_beyond_the_one_under_test(name):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    needs = map(Requirement, project["dependencies"] + project["optional-dependencies"]["ibm"])
    [allowed] = [each.specifier for each in needs if each.name == name]
    major, minor = map(int, importlib.metadata.version(name).split(".")[:2])
    assert f"{major}.{minor}" in allowed
    assert f"{major}.{minor + 1}" not in allowed


class LaterControlledX(qp.MultiControlledX):
    """As in PennyLane 0.46: its controls are not hyperparameters, and their values are data."""

    control_wires, control_values, base = qp.wires.Wires([0, 1]), (1, 0), qp.X(2)
    data = property(lambda _: (qp.math.array([1, 0]),), lambda *_: None)

    def __init__(self):
        super().__init__([0, 1, 2], [1, 0])
        for key in ("control_wires", "control_values", "base"):
            del self.hyperparameters[key]


def test_a_controlled_gate_is_read_by_its_public_attributes():
    gates = [qp.X(0), LaterControlledX()]
    assert list(qp.device("kolmogorian.sparse").simulate(gates).values([0, 1, 2])) == [5]
    text = listed(qp.tape.QuantumScript(gates, [qp.expval(qp.Z(2))]))
    assert json.loads(text)[1][1] == ["MultiControlledX", [0, 1, 2], [], [1, 0]]


@pytest.mark.parametrize("controls", range(3))
@pytest.mark.parametrize("kind", [qp.RY, qp.RZ, qp.PhaseShift])
def test_the_count_of_shifts_is_pennylanes(kind, controls):
    gate = qp.ctrl(kind(0.3, 2), range(controls)) if controls else kind(0.3, 2)
    assert _frequencies(gate) == len(gate.parameter_frequencies[0])


def test_an_extra_is_never_asked_for_by_our_own_name(monkeypatch, tmp_path):
    assert extras.install_command("ibm") == f'pip install -e "{Path(__file__).parents[2]}[ibm]"'
    monkeypatch.setattr(extras, "_ROOT", tmp_path)
    lines = ["numpy", 'a<2,>=1; extra == "ibm"', 'b; extra == "ibm"', 'c; extra == "ibm2"']
    monkeypatch.setattr("importlib.metadata.requires", lambda _: lines)
    assert extras.install_command("ibm") == 'pip install "a<2,>=1" "b"'
