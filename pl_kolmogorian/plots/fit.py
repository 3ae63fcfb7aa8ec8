"""Fitted parameters: the curves on the data, what they leave, and the correlations."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ..methods.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_IN_A_LINE, _MOST_LABELLED = 4, 8


def draw_fit(figure: "Figure", found: Calibration) -> None:
    columns = min(len(found.values), 2)  # One parameter has no correlations.
    figure.set_size_inches(4 + 3 * columns, 5)
    rows = "MC;RC" if columns > 1 else "M;R"
    panels = figure.subplot_mosaic(rows, width_ratios=[3, 2][:columns], height_ratios=[5, 2])
    means, misses = panels["M"], panels["R"]
    for number, series in enumerate(found.figures["series"]):
        times, values, fitted = (np.array(series[key]) for key in ("times", "values", "fitted"))
        style = {"yerr": series["errors"], "fmt": "o", "markersize": 4, "color": f"C{number}"}
        label = series["observable"].replace("$", r"\$")
        means.errorbar(times, values, label=label, **style)
        means.plot(np.sort(times), fitted[times.argsort()], color=f"C{number}", linewidth=1)
        misses.errorbar(times, values - fitted, **style)
    means.set(ylabel="mean")
    means.set_title("data, and the fit at their times", fontsize="medium")
    means.legend()
    misses.axhline(0, color="black", linewidth=0.8)
    misses.sharex(means)
    misses.set(xlabel="time", ylabel="data − fit")
    for axes in (means, misses):
        axes.grid(alpha=0.3)
    if columns > 1:
        _matrix(panels["C"], list(found.values), found.correlation)
    errors = found.errors
    parts = [
        f"{name} = {value:.5g} ± " + ("?" if math.isinf(errors[name]) else f"{errors[name]:.2g}")
        for name, value in found.values.items()
    ]
    lines = (parts[n : n + _IN_A_LINE] for n in range(0, len(parts), _IN_A_LINE))
    figure.suptitle("\n".join(",    ".join(line) for line in lines))


def _matrix(axes: "Axes", names: list[str], correlation: np.ndarray) -> None:
    axes.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_xticks(range(len(names)), names)
    axes.set_yticks(range(len(names)), names)
    axes.set_title("correlation", fontsize="medium")
    if len(names) <= _MOST_LABELLED:
        for (row, column), value in np.ndenumerate(correlation):
            text, colour = f"{value:.2f}".replace("nan", "?"), "w" if abs(value) > 0.6 else "k"
            axes.text(column, row, text, color=colour, ha="center", va="center")
