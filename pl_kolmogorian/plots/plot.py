"""The one public way to draw, and the files that it writes."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import ProblemError
from ..methods.calibration import Calibration
from ..numerics.storage import PathLike, require_writable, write_atomically
from ..problem import checks
from ..problem.result import Result
from .calibration import draw_calibration
from .results import draw_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = ("png", "pdf", "svg")


def plot(
    found: Result | Mapping[str, Result] | Calibration, path: PathLike | None = None
) -> "Figure":
    """Draw a result against time with its errors, several results by label, or a calibration.

    Args:
        path: a ``.png``, ``.pdf`` or ``.svg`` file to write. Without it the figure is pyplot's,
            and a notebook or ``plt.show()`` shows it.
    """
    if isinstance(found, Result):
        found = {repr(found.method): found}
    results = found.values() if isinstance(found, Mapping) and found else [found]
    if not isinstance(found, Calibration) and not all(isinstance(r, Result) for r in results):
        raise ProblemError(f"plot takes a Result, a dict of them, or a Calibration, not {found!r}.")
    if path is not None:
        require_plot_path(path)
    figure = _figure(shown=path is None)
    if isinstance(found, Calibration):
        draw_calibration(figure, found)
    else:
        draw_results(figure, found)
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
