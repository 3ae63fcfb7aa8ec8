"""Workers, executors, progress and checkpoints."""

import json
import multiprocessing
import os
import signal
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.classical.checkpoint import Progress
from tests.reference import TRIAD

PROBLEM = replace(TRIAD, time=[0.5, 0.2])
METHOD = plk.MonteCarlo(20_001, seed=7)
# Three of the ten chunks of that run. Every later release must resume it.
STORED = Path(__file__).with_name("checkpoint_format_1.json")


def bits(method, problem=PROBLEM):
    result = plk.solve(problem, method)
    return [x.tolist() for x in (result.value, *map(result.errors.get, ("sampling", "time_step")))]


class Inline:
    """An executor that counts its chunks, and presses Ctrl-C after ``limit`` of them."""

    def __init__(self, limit=None):
        self.limit, self.ran = limit, 0

    def submit(self, function, *arguments):
        future = Future()
        if self.ran == self.limit:
            future.set_exception(KeyboardInterrupt())
        else:
            self.ran += 1
            future.set_result(function(*arguments))
        return future


def test_a_seed_gives_the_same_bits_for_any_workers():
    expected = bits(replace(METHOD, workers=1))
    assert bits(METHOD) == bits(replace(METHOD, workers=5)) == expected
    with ThreadPoolExecutor(3) as threads:
        assert bits(replace(METHOD, executor=threads)) == expected
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        assert bits(replace(METHOD, executor=processes)) == expected


def test_an_executor_that_was_shut_down_is_named():
    with ThreadPoolExecutor(1) as threads:
        method = replace(METHOD, executor=threads)
    with pytest.raises(plk.ProblemError, match="executor takes no work"):
        bits(method)


def test_it_runs_after_braket_has_changed_numbas_thread_count(monkeypatch):
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", -1)
    assert bits(METHOD) == bits(replace(METHOD, workers=1))


def test_a_model_too_large_to_tabulate_is_refused_as_such():
    flow = plk.models.euler_bardina(2**24)
    with pytest.raises(plk.TooLargeError) as expected:
        flow.indices  # noqa: B018
    with pytest.raises(plk.TooLargeError) as refusal:
        plk.solve(plk.Problem(flow, plk.Monomial({0: 1}), {0: 0.1}, 1.0), METHOD)
    assert str(refusal.value) == str(expected.value)


def test_a_seed_gives_the_same_bits_on_dask():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, processes=False, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert bits(replace(METHOD, executor=client)) == bits(METHOD)
        with pytest.raises(plk.ProblemError, match="blew up"):
            bits(replace(METHOD, executor=client, step=0.1), replace(PROBLEM, initial=[50] * 3))


def test_short_chunks_share_a_task_and_keep_their_bits():
    many, executor = replace(METHOD, samples=100 * 2048 + 1), Inline()
    assert bits(replace(many, executor=executor)) == bits(many)
    assert 16 <= executor.ran <= 20


def test_a_dask_worker_that_is_killed_changes_no_bit(monkeypatch, caplog):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    many, killed = replace(METHOD, samples=400_000), []
    expected, after = bits(many), Progress.after

    def kill_once(state, chunk):
        if not killed:
            killed.extend(client.run(os.getpid).values())
            os.kill(killed[0], signal.SIGKILL)
        return after(state, chunk)

    monkeypatch.setattr(Progress, "after", kill_once)
    monkeypatch.setattr("pl_kolmogorian.classical.chunks._SECONDS_BETWEEN_LOOKS", 0.05)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        distributed.Client(cluster) as client,
    ):
        # With few tasks under way, most are sent after the kill.
        assert bits(replace(many, executor=client, workers=1)) == expected
        assert list(client.run(os.getpid).values()) != killed
    assert "has no worker" in caplog.text


def test_a_pool_that_has_lost_a_worker_is_named():
    class Broken:
        def submit(self, *_):
            (future := Future()).set_exception(BrokenProcessPool())
            return future

    with pytest.raises(plk.ProblemError, match="executor: a worker died"):
        bits(replace(METHOD, executor=Broken()))


@pytest.mark.parametrize("seed", [7, None])
def test_an_interrupted_run_resumes_to_the_same_bits(tmp_path, seed):
    method = replace(METHOD, seed=seed, checkpoint=tmp_path / "run.json")
    with pytest.raises(KeyboardInterrupt):
        bits(replace(method, executor=Inline(limit=3)))
    used = int(json.loads((tmp_path / "run.json").read_text())["seed"])
    whole, rest, again = Inline(), Inline(), Inline()
    expected = bits(replace(METHOD, seed=used, executor=whole))
    assert bits(replace(method, executor=rest)) == expected
    assert bits(replace(method, executor=again)) == expected
    assert (rest.ran, again.ran) == (whole.ran - 3, 0)


@pytest.mark.parametrize(
    ("settings", "fields", "named"),
    [
        ({"samples": 200}, {}, "samples"),
        ({"seed": 1}, {}, "seed"),
        ({"scheme": "euler-maruyama"}, {}, "scheme"),
        ({"step": 0.01}, {}, "step"),
        ({}, {"sde": plk.models.triad(noise=2)}, "equation"),
        ({}, {"initial_variance": 0}, "start"),
        ({}, {"time": [0.5, 0.3]}, "time"),
        ({}, {"observable": plk.Monomial({1: 1})}, "observable"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_kept(tmp_path, settings, fields, named):
    path = tmp_path / "run.json"
    method = plk.MonteCarlo(100, seed=0, checkpoint=path)
    bits(method)
    before = path.read_bytes()
    with pytest.raises(plk.ProblemError, match=f"another {named}"):
        bits(replace(method, **settings), replace(PROBLEM, **fields))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("text", "message"),
    [("my notes", "not JSON"), ('{"kind": "Monte Carlo checkpoint", "format": 1}', "is damaged")],
)
def test_a_file_that_is_no_checkpoint_is_refused_and_kept(tmp_path, text, message):
    (path := tmp_path / "run.json").write_text(text)
    with pytest.raises(plk.ProblemError, match=message):
        bits(replace(METHOD, checkpoint=path))
    assert path.read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stored_checkpoint_of_format_1_resumes(tmp_path, encoding):
    (path := tmp_path / "run.json").write_text(STORED.read_text(), encoding, newline="\r\n")
    rest = Inline()
    # Another processor may round the stored chunks differently.
    np.testing.assert_allclose(
        bits(replace(METHOD, checkpoint=path, executor=rest)), bits(METHOD), rtol=1e-9
    )
    assert rest.ran == 7


@pytest.mark.parametrize(
    "change",
    [
        {"chunks": 4},
        {"chunks": -1},
        {"counts": [4, -6]},
        {"counts": [4]},
        {"seed": "-7"},
        {"history": [[2048, [[None], [0.5]]]]},
    ],
    ids=str,
)
def test_a_damaged_checkpoint_is_never_averaged_in(tmp_path, change):
    text = json.dumps(json.loads(STORED.read_text()) | change)
    (path := tmp_path / "run.json").write_text(text)
    with pytest.raises(plk.ProblemError, match="is damaged"):
        bits(replace(METHOD, checkpoint=path))
    assert path.read_text() == text


def test_progress_goes_to_standard_error_when_asked(capsys):
    bits(METHOD)
    assert capsys.readouterr() == ("", "")
    bits(replace(METHOD, progress=True))
    out, err = capsys.readouterr()
    assert not out
    assert "20001/20001" in err
