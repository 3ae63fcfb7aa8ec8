"""Files that cannot be written: before the work, and after it."""

import errno
import json
import os
import shlex
from pathlib import Path

import pytest

from pl_kolmogorian.cli import main
from pl_kolmogorian.problem.storage import Outputs, WriteError, write_atomically

TRIAD = str(Path(__file__).parents[2] / "examples/triad.toml")
PATHS = ("--samples", "100", "--seed", "0")
SMALL = ("--particles", "2", "--tolerance", "0.1")
CALIBRATE = ("calibrate", "cutoff", TRIAD, "--price", "1e-6", "--cutoff", "2", "--method", "fock")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fill_the_disk(monkeypatch):
    """The trial of a place passes, and then every write fails but the first ``spared``."""

    def fill(spared=0):
        calls = iter(range(spared))

        def refuse(_):
            if next(calls, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        monkeypatch.setattr(os, "fsync", refuse)

    return fill


@pytest.mark.parametrize("place", ["file/a", "nowhere", "loop", "pipe", "long" * 70])
@pytest.mark.parametrize(
    ("words", "ending"),
    [
        (("solve", TRIAD, "--output"), ".json"),
        (("solve", TRIAD, "--plot"), ".png"),
        (("solve", TRIAD, "--method", "monte-carlo", "--checkpoint"), ".json"),
        (("compare", TRIAD, "--plot"), ".png"),
        (("compare", TRIAD, "--checkpoint"), ".json"),
        ((*CALIBRATE, "--output"), ".json"),
        (("export", TRIAD, "--output"), ""),
        (("experiment", "--quick", "--output"), ""),
        (("new",), ".toml"),
    ],
)
def test_a_place_is_tried_before_the_work(words, ending, place, monkeypatch, capsys):
    for command in ("solve", "compare"):
        monkeypatch.setattr(f"pl_kolmogorian.cli.commands.{command}.solve", pytest.fail)
    Path("file").touch()
    Path(f"nowhere{ending}").symlink_to("missing/folder/a")
    Path(f"loop{ending}").symlink_to(f"loop{ending}")
    os.mkfifo(f"pipe{ending}")
    before = set(os.listdir())
    assert main([*words, place + ending]) == 1
    out, err = capsys.readouterr()
    (line,) = err.splitlines()
    assert (out, place in line, set(os.listdir())) == ("", True, before)


def test_a_figure_of_the_experiment_is_tried_too(capsys):
    Path("experiment/moments.png").mkdir(parents=True)
    assert main(["experiment", "--quick"]) == 1
    assert "spinning" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "files"),
    [
        (("solve", TRIAD), ("--output", "a.csv", "--plot", "a.svg")),
        (("solve", TRIAD, "--json"), ("--output", "a.json")),
        (("solve", TRIAD, "--method", "monte-carlo", *PATHS), ("--checkpoint", "a.json")),
        (("compare", TRIAD, *SMALL, *PATHS), ("--plot", "a.svg")),
    ],
)
def test_the_value_outlives_a_full_disk(words, files, fill_the_disk, capsys):
    fill_the_disk()
    assert main([*words, *files]) == 1
    out, err = capsys.readouterr()
    assert all(err.count(f"{name}: cannot be written: No space") == 1 for name in files[1::2])
    assert not os.listdir()
    assert main(list(words)) == 0
    assert out.replace(", checkpoint='a.json'", "") == capsys.readouterr().out


def test_a_calibration_outlives_it_and_claims_no_file(fill_the_disk, capsys):
    fill_the_disk()
    assert main([*CALIBRATE, "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert (found["value"] > 0, found["files"], os.listdir()) == (True, [], [])


@pytest.mark.parametrize("spared", [0, 1])
def test_a_failed_export_leaves_nothing_in_the_way(spared, fill_the_disk, capsys):
    fill_the_disk(spared)
    assert main(["export", TRIAD, *SMALL, "-o", "out", "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert (len(found["circuits"]), found["folder"], os.listdir("out")) == (1, None, [])


def test_a_starter_that_fails_leaves_nothing(fill_the_disk):
    fill_the_disk()
    assert (main(["new"]), os.listdir()) == (1, [])


def test_any_other_file_still_stops_the_work(fill_the_disk):
    fill_the_disk()
    with Outputs(pytest.fail) as outputs:
        outputs.add("result.json")
        with pytest.raises(WriteError):
            write_atomically("journal.json", "paid for")


def test_the_longest_name_can_be_written():
    assert main(["solve", TRIAD, "--output", name := "a" * 250 + ".json"]) == 0
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", ["it's my $file", "./-a"])
def test_a_suggested_command_runs_as_it_is_printed(name, capsys):
    assert main(["new", f"{name}.toml"]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    assert main([*CALIBRATE, "--output", f"{name}.json"]) == 0
    advice = capsys.readouterr().out.rpartition("Use it with ")[2].strip().removesuffix(".")
    assert main([*shlex.split(advice), TRIAD]) == 0
