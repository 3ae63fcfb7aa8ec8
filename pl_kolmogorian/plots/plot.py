"""The one public way to draw, the files that it writes, and values against time with errors."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ProblemError
from ..methods.calibration import Calibration
from ..methods.density import Density
from ..methods.paths import Paths
from ..numerics.storage import PathLike, require_writable, write_atomically
from ..problem import checks
from ..problem.result import Result
from .calibration import draw_calibration
from .laws import checked_plane, draw_density, draw_paths, draw_plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KINDS = ("png", "pdf", "svg")
_BARS = "Errors add each bound or estimate to two standard errors"
# From this many times on, a result is a curve with a band.
_CURVE = 12


def plot(
    found: Result | Mapping[str, Result] | Calibration | Paths | Density,
    path: PathLike | None = None,
    *,
    plane: tuple[str, str] | None = None,
) -> "Figure":
    """Draw a result, sampled paths, a density or a calibration with Matplotlib.

    A result is drawn against time, with error bars that add its bounds and estimates to two
    standard errors. Paths are drawn against time, with their mean and a band that holds nine in ten
    of them. A density is drawn with its errors at up to four of its times, beside its Gaussian
    approximation.

    Args:
        found: a ``Result``, a dict of results by label to compare, a ``Paths``, a ``Density`` or a
            ``Calibration``.
        path: a ``.png``, ``.pdf`` or ``.svg`` file to write. Without it the figure belongs to
            pyplot, so that a notebook or ``plt.show()`` shows it.
        plane: the names of two variables, to draw paths in their phase plane and not against time.

    Returns:
        The Matplotlib ``Figure``, which you can change further.

    Raises:
        ProblemError: ``found`` is of another kind, or the file cannot be written.

    Example:
        >>> import tempfile
        >>> from pathlib import Path
        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", [0.5, 0.5, 0], time=[0.5, 1.0, 1.5])
        >>> results = {f"cutoff {k}": plk.solve(problem, plk.Fock(cutoff=k)) for k in (3, 4)}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     figure = plk.plot(results, Path(folder, "triad.svg"))
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['cutoff 3', 'cutoff 4']
    """
    if isinstance(found, Result):
        found = {repr(found.method): found}
    results = found.values() if isinstance(found, Mapping) and found else [found]
    is_other = isinstance(found, Calibration | Paths | Density)
    if not is_other and not all(isinstance(r, Result) for r in results):
        raise ProblemError(
            "plot takes a Result, a dict of them, a Calibration, Paths or a Density, not "
            f"{found!r}."
        )
    if plane is not None:
        if not isinstance(found, Paths):
            raise ProblemError("plane is only for Paths. Leave it out.")
        plane = checked_plane(plane, found.names)
    if path is not None:
        require_plot_path(path)
    figure = _figure(shown=path is None)
    if isinstance(found, Calibration):
        draw_calibration(figure, found)
    elif isinstance(found, Paths) and plane:
        draw_plane(figure, found, plane)
    elif isinstance(found, Paths):
        draw_paths(figure, found)
    elif isinstance(found, Density):
        draw_density(figure, found)
    else:
        _draw_results(figure, found)
    if path is not None:
        save_figure(figure, path, dpi=120)
    return figure


def save_figure(figure: "Figure", path: PathLike, dpi: int) -> None:
    figure.savefig(picture := io.BytesIO(), format=require_plot_path(path), dpi=dpi)
    write_atomically(path, picture.getvalue())


def require_plot_path(path: PathLike) -> str:
    """The kind of picture. It raises, before any work, if ``plot`` could not write there."""
    checks.instance("path", path, (str, os.PathLike), "the path of a picture")
    if (kind := Path(path).suffix.lower()[1:]) not in _KINDS:
        raise ProblemError(f"{path}: the name of a plot must end in .png, .pdf or .svg.")
    require_writable(path)
    return kind


def _figure(shown: bool) -> "Figure":
    # Matplotlib takes half a second to load, and pyplot may look for a screen.
    if shown:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained")
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def _draw_results(figure: "Figure", results: Mapping[str, Result]) -> None:
    """With one time in all, the results stand side by side.

    Where the frame follows the solution, its closure is drawn too, and a second panel shows what
    each result adds to it.
    """
    times = np.unique(np.concatenate([np.ravel(result.time) for result in results.values()]))
    following = [r for r in results.values() if r.is_following]
    closure = max(following, key=lambda result: np.size(result.time), default=None)
    known = {} if closure is None else _closures(closure)
    for result in following:
        if closure is not None and result.frame == closure.frame:
            known |= _closures(result)
    has_second = len(times) > 1 and known.keys() >= set(times)
    figure.set_size_inches(6.8, 6.2 if has_second else 4.2)
    panels = figure.subplots(1 + has_second, sharex=True, squeeze=False)[:, 0]
    for place, (label, result) in enumerate(results.items()):
        unknown = [source for source, error in result.errors.items() if error is None]
        if unknown:
            label += f" ({' and '.join(unknown).replace('_', ' ')} error unknown)"
        order = np.argsort(np.ravel(result.time))
        when, value, reach = (
            np.ravel(a)[order] for a in (result.time, result.value, _reach(result))
        )
        where = when if len(times) > 1 else np.full(len(order), place)
        # A user's text, which Matplotlib would read as a formula between dollar signs.
        _draw(panels[0], place, where, value, reach, label.replace("$", r"\$"))
        if has_second:
            _draw(panels[1], place, where, value - [known[t] for t in when], reach, None)
    if known:
        _draw_closure(panels, known, len(times) > 1)
    if len(times) > 1:
        panels[-1].set_xlabel("time")
    else:
        panels[0].set(xlabel=f"time = {times[0]:g}", xticks=[], xlim=(-1, len(results)))
    panels[0].set_title(_BARS, fontsize="medium")
    for axes, name in zip(panels, ("mean of the observable", "mean − closure"), strict=False):
        axes.set_ylabel(name)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", fontsize="small", frameon=False)


def _draw(
    axes: "Axes", place: int, x: np.ndarray, y: np.ndarray, reach: np.ndarray, label: str | None
) -> None:
    colour = f"C{place}"
    if len(x) >= _CURVE:
        axes.plot(x, y, color=colour, linewidth=1.2, label=label)
        axes.fill_between(x, y - reach, y + reach, color=colour, alpha=0.2, linewidth=0)
        return
    marks: dict[str, Any] = {
        "marker": "osD^v"[place % 5],
        "fillstyle": "none",
        "capsize": 3,
        "zorder": 3,
    }
    axes.errorbar(x, y, reach, color=colour, linewidth=1, label=label, **marks)


def _draw_closure(panels: np.ndarray, known: dict[float, float], has_times: bool) -> None:
    style = {"color": "0.3", "linestyle": "--", "linewidth": 1}
    if has_times:
        panels[0].plot(*zip(*sorted(known.items()), strict=True), label="closure", **style)
    else:
        panels[0].axhline(*known.values(), label="closure", **style)
    for axes in panels[1:]:
        axes.axhline(0, **style)


def _closures(result: Result) -> dict[float, float]:
    assert result.closure is not None
    return dict(zip(np.ravel(result.time).tolist(), np.ravel(result.closure).tolist(), strict=True))


def _reach(result: Result) -> np.ndarray:
    known = {source: error for source, error in result.errors.items() if error is not None}
    parts = (error * (2 if source == "sampling" else 1) for source, error in known.items())
    return np.zeros(np.shape(result.value)) + sum(parts)
