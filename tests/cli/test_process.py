"""What shows only in a process of its own: imports, encodings and pipes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import pl_kolmogorian as plk

ROOT = Path(__file__).parents[2]
TRIAD = ROOT / "examples/triad.toml"
KRAMERS = ROOT / "examples/kramers.toml"


def command(*words, stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, "-m", "pl_kolmogorian", *words],
        cwd=ROOT,
        env=os.environ | environment,
        stdout=stdout,
        stderr=subprocess.PIPE,
        encoding="ascii",
        timeout=120,
    )


@pytest.mark.parametrize(
    ("words", "also"),
    [
        (["--help"], {"numba", "scipy.special"}),
        (["solve", TRIAD], {"numba"}),
        (["solve", KRAMERS], set()),
        (["solve", KRAMERS, "--method", "monte-carlo", "--samples", "100"], set()),
    ],
    ids=["help", "steady", "moving", "paths"],
)
def test_a_classical_command_imports_nothing_slow(words, also):
    done = command(*words, PYTHONPROFILEIMPORTTIME="1")
    modules = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    # A module that importlib loads is not listed, but its parts are.
    modules |= {".".join(name.split(".")[:depth]) for name in modules for depth in (1, 2)}
    assert done.returncode == 0
    assert "numpy" in modules
    slow = {"torch", "pennylane", "matplotlib", "scipy.optimize", "scipy.integrate", "scipy.stats"}
    assert not modules & (slow | also)


def test_an_ascii_terminal(tmp_path):
    path = tmp_path / "ω.toml"
    path.write_bytes(TRIAD.read_bytes())
    done = command("solve", path, PYTHONIOENCODING="ascii")
    assert (done.returncode, done.stderr) == (0, "")
    assert "-0.06473846" in done.stdout


def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        done = command("solve", TRIAD, stdout=pipe)
    assert (done.returncode, done.stderr) == (141, "")


def test_ctrl_c_while_scipy_loads(tmp_path):
    (tmp_path / "scipy.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    done = command("solve", TRIAD, PYTHONPATH=str(tmp_path))
    assert (done.returncode, done.stderr) == (130, "kolmogorian: interrupted\n")


def test_every_public_name_loads():
    assert all(getattr(plk, name).__name__.endswith(name) for name in plk.__all__)
