"""Draw a two-dimensional velocity field on the unit square."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..models._flow import Flow

_PIXELS, _ARROWS = 96, 24


def draw_arrows(axes: Axes, flow: Flow, x: np.ndarray, title: str) -> None:
    """The field of the state ``x``, as arrows over its speed."""
    speed = np.linalg.norm(flow.velocity(x, _grid(_PIXELS)), axis=-1)
    _draw_image(axes, speed, title, cmap="Blues", vmin=0, alpha=0.7)
    points = _grid(_ARROWS)
    axes.quiver(*points.T, *flow.velocity(x, points).T, pivot="middle")


def draw_component(axes: Axes, flow: Flow, x: np.ndarray, component: int, title: str) -> None:
    """One component of the field of the state ``x``."""
    values = flow.velocity(x, _grid(_PIXELS))[..., component]
    reach = np.abs(values).max()
    _draw_image(axes, values, title, cmap="RdBu_r", vmin=-reach, vmax=reach)


def _draw_image(axes: Axes, values: np.ndarray, title: str, **style: Any) -> None:
    image = axes.imshow(values, origin="lower", extent=(0, 1, 0, 1), **style)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    ticks = [0, 0.5, 1]
    axes.set(title=title, xlabel=r"$\xi_1$", ylabel=r"$\xi_2$", xticks=ticks, yticks=ticks)


def _grid(count: int) -> np.ndarray:
    """The centres of ``count × count`` cells, with ``ξ_2`` down the rows."""
    centres = (np.arange(count) + 0.5) / count
    return np.stack(np.meshgrid(centres, centres), axis=-1)
