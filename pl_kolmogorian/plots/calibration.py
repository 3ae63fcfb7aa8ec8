"""How a calibration went, beside what it found.

Fitted parameters show as the curves on the data, what they leave, and the correlations. A fit
to recorded paths shows its standardised residuals in place of the first two.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy  # Its parts load on first use.

from ..errors import ProblemError
from ..methods.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_IN_A_LINE, _MOST_LABELLED, _MOST_SERIES, _LAGS = 4, 8, 6, 21


def draw_calibration(figure: "Figure", found: Calibration) -> None:
    if found.value is None:
        raise ProblemError("calibration is unfinished. Run it again, and it will resume.")
    if found.quantity == "parameters":
        (_draw_residuals if "residuals" in found.figures else _draw_fit)(figure, found)
        _name_values(figure, found)
        return
    figure.set_size_inches(9, 3.6)
    left, right = figure.subplots(1, 2)
    history = {name: np.array([row[name] for row in found.history]) for name in found.history[0]}
    history["step"] = np.arange(1, len(found.history) + 1)
    if found.quantity == "noise":
        left.plot(history["step"], history["noise"], "o-")
        left.set_ylabel("noise $q$")
        draw = _fit if "uncertainty" in found.figures else _budget
    else:
        draw = _cutoff if found.quantity == "cutoff" else _grid
    figure.suptitle(draw(left, right, found, history) + _caveat(found))
    left.set_xlabel("step")
    left.xaxis.get_major_locator().set_params(integer=True)
    right.legend()
    for axes in (left, right):
        axes.grid(alpha=0.3)


def _caveat(found: Calibration) -> str:
    if found.figures.get("truncation", 0) is None:
        return ", and an unknown truncation error"
    total = found.figures.get("total_error")
    return "" if total is None else f", for a total error of {total:.2g}"


def _fit(left: "Axes", right: "Axes", found: Calibration, history: dict[str, np.ndarray]) -> str:
    figures = found.figures
    order = np.argsort(figures["times"])
    right.errorbar(figures["times"], figures["values"], figures["errors"], fmt="o", label="data")
    right.plot(*np.array([figures["times"], figures["fitted"]])[:, order], label="fit")
    right.set(xlabel="time", ylabel="mean of the observable")
    return f"Fitted noise: $q$ = {found.value:.4g} ± {figures['uncertainty']:.2g}"


def _budget(left: "Axes", right: "Axes", found: Calibration, history: dict[str, np.ndarray]) -> str:
    order = np.argsort(history["noise"])
    budget = found.figures.get("budget", found.figures["shots"])
    right.axhline(budget, color="C1", linestyle="--", label="budget")
    right.plot(history["noise"][order], history["shots"][order], "o-", label="needed")
    right.set(xlabel="noise $q$", ylabel="shots", xscale="log", yscale="log")
    return f"Least noise for {budget:.3g} shots: $q$ = {found.value:.4g}"


def _cutoff(left: "Axes", right: "Axes", found: Calibration, history: dict[str, np.ndarray]) -> str:
    left.plot(history["step"], history["cutoff"], "o-")
    left.set_ylabel("soft cutoff $k$")
    order = np.argsort(history["cutoff"])
    parts = {"error": history["error"], "price × queries": history["loss"] - history["error"]}
    for label, values in {**parts, "sum": history["loss"]}.items():
        right.semilogy(history["cutoff"][order], values[order], "o-", markersize=3, label=label)
    right.set(xlabel="soft cutoff $k$", ylabel="loss")
    return f"Chosen cutoff: $k$ = {found.value:g}"


def _grid(left: "Axes", right: "Axes", found: Calibration, history: dict[str, np.ndarray]) -> str:
    start, grid = found.figures["start"], found.value
    losses, counts = [start["loss"], *history["loss"]], [start["nodes"], *history["nodes"]]
    left.plot(losses, "o-")
    for step, (loss, count) in enumerate(zip(losses, counts, strict=True)):
        left.annotate(f"{count:g}", (step, loss), (4, 4), textcoords="offset points")
    left.set(ylabel="queries × shots", ylim=(0, 1.15 * max(losses)))
    left.set_title("with the number of nodes", fontsize="medium")
    right.stem(grid.nodes, np.abs(grid.weights), basefmt=" ", label="tuned grid")
    right.set(xlabel="node $κ$", ylabel="$|w|$", ylim=(0, None))
    return f"Tuned grid: {len(grid.nodes)} nodes, with a bound of {grid.error_bound:.2g}"


def _draw_fit(figure: "Figure", found: Calibration) -> None:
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


def _draw_residuals(figure: "Figure", found: Calibration) -> None:
    """Against time, against a normal law, and their autocorrelation."""
    figure.set_size_inches(10, 6.2)
    panels = figure.subplot_mosaic("TTT;QAC" if len(found.values) > 1 else "TT;QA")
    times, shown = found.figures["times"], list(found.figures["residuals"].items())[:_MOST_SERIES]
    count = len(times)
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "markersize": 3, "rasterized": True}
    normal, lags = (
        scipy.special.ndtri((np.arange(count) + 0.5) / count),
        np.arange(1, min(_LAGS, count)),
    )
    for name, listed in shown:
        own = np.array(listed)
        panels["T"].plot(times, own, label=name, **dots)
        panels["Q"].plot(normal, np.sort(own), **dots)
        panels["A"].plot(lags, [own[lag:] @ own[:-lag] / (own @ own) for lag in lags], "o", ms=3)
    style: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.8}
    for side in (-2, 2):
        panels["T"].axhline(side, **style)
        panels["A"].axhline(side / math.sqrt(count), **style)
    panels["Q"].axline((0, 0), slope=1, **style)
    panels["T"].set(xlabel="time", ylabel="standardised residual")
    panels["T"].set_title("About 95% should lie between the dashed lines", fontsize="medium")
    panels["T"].legend(loc="upper right")
    panels["Q"].set(xlabel="quantile of a normal law", ylabel="quantile of the residuals")
    panels["A"].set(xlabel="lag", ylabel="autocorrelation")
    panels["A"].locator_params(axis="x", integer=True)
    if "C" in panels:
        _matrix(panels["C"], list(found.values), found.correlation)


def _name_values(figure: "Figure", found: Calibration) -> None:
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
