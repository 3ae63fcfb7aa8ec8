"""Noise or single precision that a user gave a simulator."""

from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
from qiskit_aer import AerSimulator, noise

import pl_kolmogorian as plk
from tests.backends.clouds import QISKIT_WARNS
from tests.reference import CASES, TRIAD

pytestmark = QISKIT_WARNS

METHOD = plk.Quantum(2, encoding="ranked", coherent=False)
EXACT = CASES["triad"].by_cutoff[2]


def solve(device, **changes):
    return plk.solve(TRIAD, replace(METHOD, device=device, **changes))


def aer_noise():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.05, 2), "cx")
    return model


def inserted():
    return qp.noise.insert(qp.device("default.mixed"), qp.DepolarizingChannel, 0.02)


def added():
    everywhere = qp.BooleanFn(lambda _: True)
    model = qp.NoiseModel({everywhere: qp.noise.partial_wires(qp.AmplitudeDamping, 0.05)})
    return qp.add_noise(qp.device("default.mixed"), model)


def over_rotated():
    return qp.transforms.cancel_inverses(qp.noise.insert(qp.device("default.qubit"), qp.RY, 0.1))


@pytest.mark.parametrize(
    ("opened", "name"), [(inserted, "insert"), (added, "add_noise"), (over_rotated, "insert")]
)
def test_a_value_that_added_noise_moves_comes_with_a_warning(opened, name):
    with pytest.warns(RuntimeWarning, match=f"has the transform {name}, which the stated errors"):
        result = solve(opened())
    assert abs(result.value - EXACT) > METHOD.tolerance
    assert "leaves out device bias" in str(result)


def braket_noise():
    from braket.circuits import noise_model, noises

    model = noise_model.NoiseModel().add_noise(noises.BitFlip(0.1), noise_model.GateCriteria())
    return qp.device("braket.local.qubit", 3, backend="braket_dm", noise_model=model)


def remote(backend, **options):
    return qp.device("qiskit.remote", wires=3, backend=backend, **options)


@pytest.mark.parametrize(
    ("opened", "cause"),
    [
        (lambda: qp.device("default.mixed", readout_prob=0.1), "readout_prob"),
        (lambda: qp.device("lightning.qubit", c_dtype=np.complex64), "complex64"),
        (lambda: qp.device("lightning.qubit", wires=3, mcmc=True), "mcmc"),
        (lambda: qp.device("qiskit.aer", 3, noise_model=aer_noise()), "noise_model"),
        (lambda: qp.device("qiskit.aer", 3, precision="single"), "complex64"),
        (lambda: remote(AerSimulator(noise_model=aer_noise())), "noise_model"),
        (lambda: remote(AerSimulator(), simulator={"noise_model": aer_noise()}), "noise_model"),
        (braket_noise, "noise_model"),
    ],
)
def test_each_setting_is_named_before_the_run(opened, cause):
    # Warnings are errors here, so nothing runs.
    with pytest.raises(RuntimeWarning, match=f"{cause}.* may lie outside them"):
        solve(opened())


@pytest.mark.parametrize(
    ("base", "line", "cause"),
    [
        ("default.mixed", "readout_prob = 0.1", "readout_prob"),
        ("qiskit.aer", 'precision = "single"', "complex64"),
    ],
)
def test_a_profiles_options_count_too(tmp_path, base, line, cause):
    path = tmp_path / "mine.toml"
    path.write_text(f'format = 1\nbase = "{base}"\n[options]\n{line}')
    with pytest.raises(RuntimeWarning, match=f"mine has .*{cause}"):
        solve(path)


@pytest.mark.parametrize(
    "opened",
    [
        lambda: qp.device("default.mixed"),
        lambda: qp.device("lightning.qubit", c_dtype=np.complex128),
        lambda: qp.transforms.merge_rotations(qp.device("default.qubit")),
        lambda: qp.device("qiskit.aer", 3, method="statevector"),
    ],
)
def test_an_exact_device_gets_no_warning(opened):
    result = solve(opened())
    assert result.value == pytest.approx(EXACT, abs=METHOD.tolerance)
    assert not result.notes
