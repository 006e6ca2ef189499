"""The floor plan under a map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hpcmimo.constants import Real


def draw_floor(axes: Axes, plan: Mapping[str, Any], transmitters: Sequence[Sequence[float]], height: float) -> None:
    """Walls and boxes as a cut at `height` shows them, dotted where the cut misses them, and the transmitters."""
    for solid, style, label in ((True, "-", "wall"), (False, (0, (1, 1)), "opening or low wall")):
        lines = [wall["points"] for wall in plan["walls"] if (wall["z"][0] <= height <= wall["z"][1]) == solid]
        if lines:
            width = 1.2 if len(plan["walls"]) < 300 else 0.5
            walls = LineCollection(lines, colors="black", linewidths=width, linestyles=style, label=label, zorder=3)
            # A pale rim keeps walls visible on the dark end of a colour scale.
            walls.set_path_effects([withStroke(linewidth=width + 0.8, foreground="white", alpha=0.45)])
            axes.add_collection(walls, autolim=False)
    if boxes := [wall["points"] for wall in plan["walls"] if wall.get("box")]:
        filled = PolyCollection(boxes, facecolors="0.5", edgecolors="none", alpha=0.4, label="box", zorder=2.9)
        axes.add_collection(filled, autolim=False)
    if len(transmitters):
        x, y, _ = np.transpose(transmitters)
        axes.plot(x, y, "*", ms=13, color="red", mec="white", mew=0.7, label="transmitter", zorder=5)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def frame(plan: Mapping[str, Any], points: Real) -> Real:
    """The (2, 2) low and high corner of a view of (n, 2) points, with the walls unless they dwarf them."""
    reach = 5 * max(np.ptp(points, axis=0).max(), 10)
    corners = np.concatenate([points, *(wall["points"] for wall in plan["walls"])])
    corners = corners[(abs(corners - points.mean(axis=0)) < reach).all(axis=1)]
    size = np.ptp(corners, axis=0)
    margin = np.maximum(0.025 * (size.max() or 20), (size.max() / 4 - size) / 2)
    return np.array([corners.min(axis=0) - margin, corners.max(axis=0) + margin])


def floor_panels(figure: Figure, view: Real, count: int = 1) -> list[Axes]:
    """Panels that all show `view`, in a figure of a fitting shape."""
    width, height = np.diff(view, axis=0)[0] / np.diff(view, axis=0).max()
    columns = min(count, max(1, round((1.6 * count * height / width) ** 0.5)))
    rows = -(-count // columns)
    scale = min(9 / (columns * width), 7.5 / (rows * height), 7)
    figure.set_size_inches(columns * width * scale + 1.8, rows * height * scale + 1.2)
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for axes in panels:
        axes.set(xlim=view[:, 0], ylim=view[:, 1])
    return panels


def legend_below(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=min(len(handles), 3))
