"""Observables that depend on ``t``: an ordinary solve at each time, and one result from them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..problem.problem import Problem
from ..problem.result import SOURCES, Result, shaped_like
from .method import Method


def solved_by_time(
    method: Method, problems: Sequence[Problem], solve: Callable[[list[Problem]], list[Result]]
) -> list[Result]:
    """A result for each of ``problems``, which differ only in their observables.

    Args:
        solve: does the same for the problems at one time.
    """
    first = next(each for each in problems if each.timed)
    if method.single_run:
        first.without_t(method.single_run)
    # The last time is the likeliest to be refused, so it goes first.
    times = np.unique(first.time)[::-1].tolist()
    rows = [solve([each.at(time) for each in problems]) for time in times]
    return [_joined(first.time, method, results[::-1]) for results in zip(*rows, strict=True)]


def _joined(time: float | np.ndarray, method: Method, results: Sequence[Result]) -> Result:
    """From a result at each distinct time, in order. A choice that they differ in is left open."""
    places = np.unique(np.ravel(time), return_inverse=True)[1]

    def each(name: str) -> list[Any]:
        return [getattr(result, name) for result in results]

    def spread(values: list[Any]) -> Any:
        return None if None in values else shaped_like(time, np.array(values)[places])

    def shared(name: str) -> Any:
        first, *others = each(name)
        return first if all(other == first for other in others) else None

    def over(name: str, combine: Callable[[list[Any]], Any]) -> Any:
        known = [value for value in each(name) if value is not None]
        return combine(known) if known else None

    def listed(names: list[str]) -> str:
        return ", ".join(dict.fromkeys(names))

    return Result(
        spread(each("value")),
        {source: spread([errors[source] for errors in each("errors")]) for source in SOURCES},
        time,
        shared("method") or method,
        notes=_notes(results),
        frame=shared("frame"),
        **{name: spread(each(name)) for name in ("raw_value", "closure", "amplification")},
        **{name: over(name, max) for name in ("qubits", "queries")},
        **{name: over(name, sum) for name in ("circuits", "shots")},
        **{name: over(name, listed) for name in ("encoding", "device")},
    )


def _notes(results: Sequence[Result]) -> tuple[str, ...]:
    """Each once, and with its times unless it holds at all of them."""
    times: dict[str, list[str]] = {}
    for result in results:
        for note in dict.fromkeys(result.notes):
            times.setdefault(note, []).append(f"{result.time:g}")
    notes = (
        note if len(own) == len(results) else f"At t = {', '.join(own)}: {note}"
        for note, own in times.items()
    )
    apart = "The observable depends on t, so each time was solved for apart."
    return (*[apart] * (len(results) > 1), *notes)
