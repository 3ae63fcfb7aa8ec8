import threading

import pytest

from pl_kolmogorian.numerics import threads


def test_work_is_shared_and_comes_back_in_order(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    together, before = threading.Barrier(3, timeout=60), threading.active_count()

    def work(item):
        together.wait()
        return -item

    assert threads.parallel_map(work, range(6)) == [0, -1, -2, -3, -4, -5]
    assert threading.active_count() == before


@pytest.mark.parametrize("items", [(0, 1), (1, 0)])
def test_an_error_stops_the_other_threads(items, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    stop, stopped = threading.Event(), []
    with pytest.raises(ZeroDivisionError):
        threads.parallel_map(lambda item: 1 / item and stopped.append(stop.wait(60)), items, stop)
    assert stop.is_set()
    assert all(stopped)
