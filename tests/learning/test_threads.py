"""Calls from two threads leave the process's settings as they were."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pennylane as qp
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import pl_kolmogorian as plk
from pl_kolmogorian.numerics import krylov
from tests.reference import TRIAD


def crossed(calls, owner, name, look, monkeypatch):
    """Stop both calls in ``owner.name``, and let the first to arrive finish before the second.

    Returns what ``look`` gives while both wait, while the second does, and afterwards.
    """
    original, gates, seen = getattr(owner, name), {}, []
    arrived = threading.Semaphore(0)

    def held(*arguments, **keywords):
        if threading.get_ident() not in gates:
            gates[threading.get_ident()] = gate = threading.Event()
            arrived.release()
            assert gate.wait(120)
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, held)
    with ThreadPoolExecutor(2) as pool:
        running = []
        for call in calls:
            running.append(pool.submit(call))
            assert arrived.acquire(timeout=120)
        for gate, future in zip(gates.values(), running, strict=True):
            seen.append(look())
            gate.set()
            future.result()
    return [*seen, look()]


def test_the_blas_limit_is_lifted_when_calls_overlap(monkeypatch):
    def limits():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def set_limits(limits):
        # From a thread that ends, since OpenBLAS then takes limits from any other.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, limits, "blas").result()

    calls, usual = [lambda: plk.solve(TRIAD, plk.Fock(3))] * 2, max(limits())
    set_limits(2)
    before = limits()
    try:
        during, _, after = crossed(calls, krylov, "evolve", limits, monkeypatch)
    finally:
        set_limits(usual)
    assert (during, after) == ({1}, before)
    assert 2 in before


def test_torchs_default_dtype_is_never_touched(monkeypatch):
    layers = [plk.KolmogorianLayer(TRIAD, plk.Quantum(1)) for _ in range(2)]
    try:
        seen = crossed(layers, qp, "execute", torch.get_default_dtype, monkeypatch)
    finally:
        torch.set_default_dtype(torch.float32)
    assert seen == [torch.float32] * 3


@pytest.mark.parametrize(
    ("device", "diff_method"),
    [("lightning.qubit", "adjoint"), ("lightning.qubit", "spsa"), ("default.qubit", "backprop")],
)
def test_values_keep_double_precision_under_a_single_default(device, diff_method):
    problem = replace(TRIAD, observable=plk.Monomial({0: 1}), time=0.1)
    method = plk.Quantum(1, 1e-10, device=device, coherent=False)
    value = plk.KolmogorianLayer(problem, method, diff_method=diff_method)()
    assert value.item() == pytest.approx(plk.solve(problem, plk.Fock(1)).value, abs=1e-10)
