"""Values against time, with their errors."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..problem.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BARS = "Bars add each bound or estimate to two standard errors"


def draw_results(figure: "Figure", results: Mapping[str, Result]) -> None:
    """With one time in all, the results stand side by side."""
    figure.set_size_inches(6.8, 4.2)
    axes = figure.subplots()
    times = np.unique(np.concatenate([np.ravel(result.time) for result in results.values()]))
    styles = zip(results.items(), itertools.cycle("osD^v"), strict=False)
    for place, ((label, result), marker) in enumerate(styles):
        order = np.argsort(np.ravel(result.time))
        where = np.ravel(result.time)[order] if len(times) > 1 else np.full(len(order), place)
        unknown = [source for source, error in result.errors.items() if error is None]
        if unknown:
            label += f" ({' and '.join(unknown).replace('_', ' ')} error unknown)"
        axes.errorbar(
            where,
            np.ravel(result.value)[order],
            np.ravel(_reach(result))[order],
            marker=marker,
            fillstyle="none",
            capsize=3,
            linewidth=1,
            # A user's text, which Matplotlib would read as a formula between dollar signs.
            label=label.replace("$", r"\$"),
        )
    if len(times) > 1:
        axes.set_xlabel("time")
    else:
        axes.set(xlabel=f"time = {times[0]:g}", xticks=[], xlim=(-1, len(results)))
    axes.set_ylabel("mean of the observable")
    axes.set_title(_BARS, fontsize="medium")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", fontsize="small", frameon=False)


def _reach(result: Result) -> np.ndarray:
    known = {source: error for source, error in result.errors.items() if error is not None}
    parts = (error * (2 if source == "sampling" else 1) for source, error in known.items())
    return sum(parts, np.zeros(np.shape(result.value)))
