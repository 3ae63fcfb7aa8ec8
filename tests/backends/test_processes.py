import os
import warnings
from concurrent.futures import BrokenExecutor

import pennylane as qp
import psutil
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.backends import effort, measure, processes
from pl_kolmogorian.backends.devices import target_of
from pl_kolmogorian.backends.mitigation import Mitigation
from tests.reference import TRIAD


def test_node_circuits_give_the_same_bits_in_processes(monkeypatch):
    methods = [plk.Quantum(2, coherent=False, shots=shots, seed=1) for shots in (None, 1000)]
    alone = [plk.solve(TRIAD, each).value for each in methods]
    children, counts = psutil.Process().children(), []
    monkeypatch.setattr(measure, "started", lambda n: counts.append(n) or processes.started(n))
    monkeypatch.setattr(effort, "cores", lambda: 2)
    monkeypatch.setattr(effort, "_SECONDS_TO_START", -1e9)
    monkeypatch.setattr(effort, "_BYTES_PER_PROCESS", 0)
    monkeypatch.setattr("pl_kolmogorian.backends.local.open_plugin", None)  # Not in this process.
    assert [plk.solve(TRIAD, each).value for each in methods] == alone
    assert counts == [2, 2]
    assert psutil.Process().children() == children


def test_only_long_runs_that_fit_get_processes(monkeypatch):
    def count(wires, device="lightning.qubit", free=2**40):
        monkeypatch.setattr(effort.memory, "available", lambda: free)
        tape = qp.tape.QuantumScript([qp.H(n) for n in range(wires)] * 20, [qp.expval(qp.Z(0))])
        return effort.processes_for(target_of(device), [tape] * 3, Mitigation("none"))

    monkeypatch.setattr(effort, "cores", lambda: 8)
    assert (count(10), count(25), count(25, free=2**31)) == (1, 3, 1)
    assert count(25, qp.device("lightning.qubit")) == 1


def test_what_a_worker_prints_warns_raises_or_cannot_be_sent():
    with processes.Processes(1) as pool:
        assert pool.submit(os.getpid).result() != os.getpid()
        assert pool.submit(lambda: os.getpid()).result() == os.getpid()
        assert pool.submit(print, "noise", flush=True).result() is None
        with pytest.warns(RuntimeWarning, match="far away"):
            pool.submit(warnings.warn, "far away", RuntimeWarning).result()
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit(int, "x").result()
        with pytest.raises(BrokenExecutor):
            pool.submit(os._exit, 1).result()


def test_without_an_interpreter_nothing_starts(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.executable", str(tmp_path / "missing"))
    assert processes.started(2) is None
