"""The experiment on 24 modes, where it takes seconds."""

import contextlib
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from pl_kolmogorian.experiment import runs, setting

SMALL = replace(setting.QUICK, max_wavenumber=4, euler_samples=512, euler_steps=(1e-4, 5e-5))


def command(*words):
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as out:
        patch.setattr(setting, "QUICK", SMALL)
        return main(["experiment", "--quick", *map(str, words)]), out.getvalue()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    code, out = command("--output", folder, "--samples", "1e3", "--json")
    assert code == 0
    return folder, json.loads(out)


def test_every_figure_is_drawn(finished):
    folder, found = finished
    names = {"spin-up", "fields", "filter", "noise-rates", "variances", "moments", "schemes"}
    assert {path.stem for path in folder.glob("*.png")} == names
    assert all(imread(file).std() > 0.05 for file in found["files"] if file.endswith(".png"))


def test_the_spin_up_follows_kolmogorov_flow_at_first(finished):
    stored = json.loads((finished[0] / "results.json").read_text())
    field = plk.models.euler_bardina(4).velocity(stored["spin_up"]["states"][0], runs.LINE)
    bands = 10 * 0.3 * np.sin(8 * np.pi * runs.LINE[:, 1])
    np.testing.assert_allclose(field, np.column_stack([bands, 0 * bands]), atol=0.6)


def test_v_starts_as_the_filtered_velocity_of_the_turbulent_state(finished):
    folder, found = finished
    start = json.loads((folder / "results.json").read_text())["spin_up"]["states"][-1]
    expected = plk.models.euler_bardina(4).velocity(start, runs.LINE, filtered=True)[:, 0]
    error = np.array(found["errors"]["sampling"][0])
    assert np.all(np.abs(found["value"][0] - expected) < 4 * error + 1e-12)
    assert found["readout_norms"][0] == pytest.approx(found["readout_norms"][1] ** 2)


def test_euler_maruyama_gains_energy_in_proportion_to_its_step(finished):
    found = finished[1]
    gains = [row["mean_square"] - found["exact_mean_square"] for row in found["schemes"]]
    errors = [row["mean_square_error"] for row in found["schemes"]]
    assert abs(gains[0]) < 3 * errors[0]
    assert gains[2] > 3 * errors[2]
    assert gains[1] / gains[2] == pytest.approx(2, rel=0.35)


def test_a_second_run_reads_the_checkpoints(finished, mocker):
    folder, found = finished
    mocker.patch("pl_kolmogorian.classical.chunks.run_chunk", side_effect=AssertionError)
    mocker.patch("pl_kolmogorian.plots.experiment.FIGURES", {})
    code, out = command("--output", folder, "--samples", 1000)
    assert code == 0
    (row,) = (line for line in out.splitlines() if line.startswith("splitting"))
    assert row.split()[-1] == f"{found['schemes'][0]['variance_of_square']:.2f}"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--samples", 1], "samples must be at least 2"),
        (["--euler-samples", 2.5], "euler-samples must be"),
        (["--seed", -1], "seed must be at least 0"),
        (["--workers", 0], "workers must be at least 1"),
        ([], "cannot make its folder"),
    ],
)
def test_bad_input_is_refused_before_the_work(tmp_path, capsys, flags, message):
    (tmp_path / "taken").write_text("a file")
    assert command("--output", tmp_path / "taken", *flags) == (2 if flags else 1, "")
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
