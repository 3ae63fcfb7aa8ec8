import errno
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import FunctionCache

import pl_kolmogorian as plk
from pl_kolmogorian.numerics.compiled import _is_cache_as_known, _notice, compiled


def test_a_function_with_nowhere_to_cache_is_still_compiled():
    # A function without a file has no cache folder, like one in a read-only installation.
    function = compiled(eval("lambda x: 1.0 / x"))
    assert numba.extending.is_jitted(function)
    assert (function(4.0), function(0.0)) == (0.25, float("inf"))


SOURCE = """
from pl_kolmogorian.numerics.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""

# Solves by each kind of kernel, with its argument as a coefficient. Prints what it compiled.
SOLVES = """
import sys, warnings
from numba.core import event
import pennylane as qp
import pl_kolmogorian as plk
from pl_kolmogorian.fock import kolmogorian as drift

warnings.simplefilter("ignore")
c, drift.MOST_STORED = float(sys.argv[1]), -1
general = plk.SDE({"x": f"-x + {c}*x*y", "y": f"-2*y - {c}*x^2"}, noise=0.1 * c)
general = plk.Problem(general, "x", [0.5, c], 0.1)
ring = plk.Problem(plk.models.triad(noise=c), plk.Monomial({2: 1}), [0.5, c, 0], 0.1)
with event.install_recorder("numba:compile") as recorder:
    plk.solve(general, plk.MonteCarlo(100, seed=0))
    plk.solve(general, plk.Fock(particles=3, frame="moving"))
    plk.solve(ring, plk.MonteCarlo(100, seed=0))
    plk.solve(ring, plk.Fock(2))
    plk.solve(ring, plk.QDrift(seed=0))
    plk.solve(ring, plk.Quantum(2, 0.1, encoding="ranked", device="kolmogorian.sparse"))
print(sorted({each.data["dispatcher"].__name__ for _, each in recorder.buffer}))
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Defines a kernel afresh, as a new process would. Its cache folders are in ``tmp_path``."""
    (tmp_path / "module.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return lambda: runpy.run_path(str(tmp_path / "module.py"), run_name=__name__)["double"]


@pytest.mark.parametrize("closed", range(4))
def test_the_first_folder_that_can_be_written_keeps_a_kernel(closed, load, tmp_path):
    # A file in a folder's place stops even root.
    for name in ("chosen", "__pycache__", "home")[:closed]:
        (tmp_path / name).touch()
    assert load()(2) == 4
    again = load()
    assert again(2) == 4
    assert bool(again.stats.cache_hits) == (closed < 3)


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS, errno.ENOSPC])
def test_a_cache_that_fails_after_the_import_costs_only_time(code, load, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    kernel = load()
    monkeypatch.setattr("numba.core.caching.open", refuse, raising=False)
    assert kernel(2) == 4


def test_the_ordinary_cache_serves_if_numba_changes_its_private_parts(load, monkeypatch):
    assert _is_cache_as_known()
    # The same cache, but for the name of one method.
    monkeypatch.setattr(
        FunctionCache,
        "load_overload",
        lambda self, *given, renamed=FunctionCache._load_overload: renamed(self, *given),
    )
    monkeypatch.setattr(FunctionCache, "_load_overload", None)
    _is_cache_as_known.cache_clear()
    try:
        assert load()(2) == 4
        again = load()
        assert (again(2), bool(again.stats.cache_hits)) == (4, True)
    finally:
        _is_cache_as_known.cache_clear()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(suffix, load, tmp_path):
    assert load()(2) == 4
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert load()(2) == 4
    again = load()
    assert (again(2), bool(again.stats.cache_hits)) == (4, True)


def test_a_kernel_follows_the_kernels_and_constants_of_other_files(load, tmp_path):
    (tmp_path / "caller.py").write_text(SOURCE.replace("2 * x", "other(x) + SHIFT"))

    def call(shift):
        names = {"other": load(), "SHIFT": shift}
        kernel = runpy.run_path(str(tmp_path / "caller.py"), names, __name__)["double"]
        return kernel(2), bool(kernel.stats.cache_hits)

    assert [call(0), call(0), call(1)] == [(4, False), (4, True), (5, False)]
    (tmp_path / "module.py").write_text(SOURCE.replace("2 * x", "30 * x"))
    assert call(1) == (61, False)


def test_a_process_says_once_that_it_compiles_and_not_when_it_loads(load, monkeypatch, caplog):
    monkeypatch.setattr(_notice, "has_spoken", False)
    assert numba.njit(lambda x: x)(1) == 1
    assert not caplog.messages
    assert (load()(2), load()(2.0)) == (4, 4.0)
    (message,) = caplog.messages
    assert "is compiling" in message
    assert "Later runs reuse" in message
    _notice.has_spoken = False
    assert load()(2) == 4
    assert caplog.messages == [message]
    assert compiled(eval("lambda x: x"))(1) == 1
    assert "set NUMBA_CACHE_DIR" in caplog.messages[1]


def test_no_kernel_is_compiled_in_another_way():
    other = re.compile(r"(?<!jax\.)\b(n?jit|cfunc|guvectorize|numba\.vectorize)\b")
    sources = Path(plk.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if other.search(path.read_text("utf-8"))] == [
        "compiled.py"
    ]


def test_a_new_process_compiles_nothing_for_new_equations_of_the_same_shape():
    for coefficient in ("0.3", "1"):
        command = [sys.executable, "-c", SOLVES, coefficient]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
    assert done.stdout.strip() == "[]"
