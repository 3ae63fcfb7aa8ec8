"""Circuits that are shared among processes."""

import os
import threading
import warnings
from functools import partial

import pennylane as qp
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pl_kolmogorian as plk
from pl_kolmogorian.backends import local, pool
from pl_kolmogorian.backends.devices import target_of
from tests.reference import TRIAD


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    """Helpers start at once, and must leave nothing behind."""
    monkeypatch.setattr(pool, "_SECONDS_LEFT", 0)
    monkeypatch.setattr(pool, "_SECONDS_BETWEEN_LOOKS", 0.001)
    children, environment = psutil.Process().children(), dict(os.environ)
    yield
    assert psutil.Process().children() == children
    assert os.environ.keys() == environment.keys()


def helped(calls, module="os"):
    """The results, when the caller is busy until the helper has done or given up all of them."""
    team = pool.ProcessPool(lambda: 1, module)

    def busy():
        team._threads[0].join(120)
        for thread in team._threads[1:]:
            thread.join(120)

    try:
        for tag, call in enumerate([(busy, None), *calls]):
            team.add(str(tag), *call)
        return [team.result(str(tag)) for tag in range(len(calls) + 1)][1:]
    finally:
        team.close()
        assert not set(team._threads) & set(threading.enumerate())


def test_a_helper_may_print_and_warn():
    calls = os.getpid, partial(print, "noise", flush=True), partial(warnings.warn, "far away")
    with pytest.warns(UserWarning, match="far away"):
        process, *rest = helped([(None, call) for call in calls])
    assert process != os.getpid()
    assert rest == [None, None]


@pytest.mark.parametrize("sent", [lambda: 0, partial(int, "x"), partial(os._exit, 1)])
def test_the_caller_repeats_what_a_helper_cannot_be_sent_or_fails_at(sent):
    assert helped([(os.getpid, sent), (os.getpid, os.getpid)]) == [os.getpid()] * 2


def test_without_an_interpreter_the_caller_works_alone(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.executable", str(tmp_path / "missing"))
    assert helped([(os.getpid, os.getpid)]) == [os.getpid()]


def test_a_helper_gives_the_callers_bits():
    [*_, tape] = plk.build(TRIAD, plk.Quantum(2, 0.1, encoding="ranked", coherent=False)).tapes
    works = [
        (target_of(device), tape.copy(shots=shots), 5)
        for device in local._SHARED
        for shots in (None, 100)
    ]
    with threadpool_limits(3):
        own = [local._sample(*work) for work in works]
    assert helped([(None, partial(local._helped, *w, 2)) for w in works], local.__name__) == own


def test_lightnings_threads_change_no_bit_and_are_left_alone(monkeypatch):
    found = []
    qp.device("lightning.qubit")
    for cores in (1, 3):
        monkeypatch.setattr(local, "cores", lambda cores=cores: cores)
        with threadpool_limits(cores, "openmp"):
            found.append(
                plk.solve(TRIAD, plk.Quantum(2, coherent=False, device="lightning.qubit")).value
            )
            pools = [pool for pool in threadpool_info() if pool["user_api"] == "openmp"]
            assert {pool["num_threads"] for pool in pools} <= {cores}
    assert found[0] == found[1] == pytest.approx(plk.solve(TRIAD, plk.Fock(2)).value, abs=1e-3)


def test_helpers_are_limited_by_the_cores_and_the_memory(monkeypatch):
    def room(wires, free):
        monkeypatch.setattr(local.memory, "available", lambda: free)
        service = local.Local(target_of("lightning.qubit"))
        service.submit([qp.tape.QuantumScript([qp.H(wires - 1)])], "tag", 0)
        return service._room()

    monkeypatch.setattr(local, "cores", lambda: 8)
    assert (room(10, 2**40), room(25, 2**33), room(25, 2**32)) == (7, 2, 0)
