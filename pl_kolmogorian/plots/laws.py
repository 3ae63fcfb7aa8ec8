"""Paths against time or in a phase plane, and a density beside its Gaussian closure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ProblemError
from ..methods.density import Density
from ..methods.paths import Paths
from ..problem.checks import shown, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS, _MOST_PATHS, _MOST_PLANE_PATHS, _MOST_ENDS = 4, 20, 5, 2000
_MOST_TIMES = 4
# A band from fewer paths would be only their envelope.
_FEWEST_FOR_A_BAND = 20


def checked_plane(plane: object, names: Sequence[str]) -> tuple[str, str]:
    if isinstance(plane, str) or not isinstance(plane, Sequence) or len(plane) != 2:
        raise ProblemError(f"plane must be the names of two variables, not {shown(plane)}.")
    for name in (name for name in plane if name not in names):
        raise ProblemError(
            f"plane: {shown(name)} is not a variable. {suggestion(str(name), names)}"
        )
    return plane[0], plane[1]


def draw_paths(figure: "Figure", found: Paths) -> None:
    """A panel for each of the first few variables."""
    names, order, samples = found.names[:_MOST_PANELS], found.time.argsort(), len(found.values)
    figure.set_size_inches(6.8, 2.2 + 1.7 * len(names))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    times, marker = found.time[order], "o" if np.ptp(found.time) == 0 else ""
    for axes, name in zip(panels, names, strict=True):
        values = found[name][:, order]
        lines = axes.plot(times, values[:_MOST_PATHS].T, marker, color="C0", lw=0.6, alpha=0.5)
        lines[0].set_label(f"{len(lines)} of {samples:,} paths")
        if samples > 1:
            axes.plot(times, values.mean(axis=0), marker, color="black", label="mean")
        if samples >= _FEWEST_FOR_A_BAND:
            low, high = np.quantile(values, [0.05, 0.95], axis=0)
            axes.fill_between(times, low, high, color="C0", alpha=0.15, lw=0, label="5% to 95%")
        axes.set_ylabel(name)
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("time")
    if len(names) < len(found.names):
        figure.suptitle(f"The first {len(names)} of {len(found.names)} variables", size="medium")
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, fontsize="small", frameon=False)


def draw_plane(figure: "Figure", found: Paths, plane: tuple[str, str]) -> None:
    order, samples = found.time.argsort(), len(found.values)
    x, y = (found[name][:, order] for name in plane)
    figure.set_size_inches(5.8, 5.4)
    axes = figure.subplots()
    lines = axes.plot(x[:_MOST_PLANE_PATHS].T, y[:_MOST_PLANE_PATHS].T, color="C0", lw=0.6)
    lines[0].set_label(f"{len(lines)} of {samples:,} paths")
    label = f"paths at t = {found.time.max():g}"
    axes.plot(x[:_MOST_ENDS, -1], y[:_MOST_ENDS, -1], ".", color="C1", markersize=3, label=label)
    if samples > 1:
        axes.plot(x.mean(axis=0), y.mean(axis=0), color="black", label="mean")
    axes.set(xlabel=plane[0], ylabel=plane[1])
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, fontsize="small", frameon=False)


def draw_density(figure: "Figure", found: Density) -> None:
    """At a few of its times, evenly picked."""
    times, rows = np.unique(found.time, return_index=True)
    count = 1 if found.is_stationary else min(len(times), _MOST_TIMES)
    picked = np.linspace(len(times) - 1, 0, count).round().astype(int)[::-1]
    order = found.points.argsort()
    points, marker = found.points[order], "o" * (len(order) < _FEWEST_FOR_A_BAND)
    figure.set_size_inches(6.8, 4.4)
    axes = figure.subplots()
    for number, n in enumerate(picked):
        colour, own = f"C{number}", (rows[n], order)
        values, errors = np.atleast_2d(found.values)[own], np.atleast_2d(found.errors)[own]
        label = "stationary" if found.is_stationary else f"t = {times[n]:g}"
        label += " (error unknown)" * bool(np.isinf(errors).any())
        axes.plot(points, values, marker=marker, color=colour, lw=1.4, label=label)
        axes.fill_between(points, values - errors, values + errors, color=colour, alpha=0.2, lw=0)
        if found.closure is not None:
            axes.plot(points, np.atleast_2d(found.closure)[own], "--", color=colour, lw=0.9)
    if found.closure is not None:
        label = "Gaussian of the same mean and variance" if found.is_stationary else "closure"
        axes.plot([], [], "--", color="0.3", lw=0.9, label=label)
    axes.set(xlabel=found.variable, ylabel="probability density")
    axes.set_title(f"{found.method}, with its errors".replace("$", r"\$"), size="medium", wrap=True)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=5, fontsize="small", frameon=False)
