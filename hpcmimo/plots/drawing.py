"""An architect's drawing, and the walls that were found in it."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from hpcmimo.constants import Real
from hpcmimo.plots.figure import picture

_COLOURS = {"drywall": "tab:orange", "concrete": "tab:red", "glass": "tab:cyan", "brick": "tab:brown"}
_OTHER_COLOURS = ("tab:green", "tab:purple", "tab:blue", "tab:pink", "tab:olive")
_MOST_LINES = 100_000  # of a layer that is only background
_MOST_LAYERS = 24


def plot_import(
    path: Path,
    layers: Mapping[str, Real],
    used: Collection[str],
    walls: Sequence[tuple[str, float, Real]],
    rooms: Sequence[tuple[str, Real]] = (),
) -> None:
    """Walls, each (material, thickness, centre line), over the (n, 2, 2) lines of the drawing's layers. All in m."""
    with picture(path) as figure:
        axes = figure.add_subplot()
        _frame(figure, [axes], np.concatenate([layers[name] for name in used]), 15, 1)
        rest = [lines for name, lines in layers.items() if name not in used]
        if rest:
            _draw(axes, _thinned(np.concatenate(rest)), "0.82", 0.3, "other layers")
        _draw(axes, np.concatenate([layers[name] for name in used]), "black", 0.3, "wall layers")
        for number, material in enumerate(sorted({wall[0] for wall in walls})):
            colour = _COLOURS.get(material, _OTHER_COLOURS[number % len(_OTHER_COLOURS)])
            own = [(thickness, points) for name, thickness, points in walls if name == material]
            lines = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for _, points in own])
            half = np.concatenate([np.full(len(points) - 1, thickness / 2) for thickness, points in own])
            along = lines[:, 1] - lines[:, 0]
            aside = (along[:, ::-1] * [-1, 1] * (half / np.maximum(np.hypot(*along.T), 1e-9))[:, None])[:, None]
            bodies = Outline.make_compound_path_from_polys(np.concatenate([lines + aside, lines[:, ::-1] - aside], 1))
            axes.add_artist(PathPatch(bodies, facecolor=colour, alpha=0.25, linewidth=0))
            _draw(axes, lines, colour, 0.7, material)
        for name, points in rooms:
            x, y = (points.min(axis=0) + points.max(axis=0)) / 2
            axes.text(x, y, name, ha="center", size=5, clip_on=True)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        figure.legend(loc="outside lower center", ncols=6)


def plot_layers(path: Path, layers: Mapping[str, Real]) -> None:
    """The layers with the greatest length of lines, each over the whole drawing, in the drawing's own unit."""
    names = sorted(layers, key=lambda name: -np.linalg.norm(np.diff(layers[name], axis=1), axis=2).sum())[:_MOST_LAYERS]
    everything, columns = np.concatenate(list(layers.values())), int(np.ceil(len(names) ** 0.5))
    with picture(path) as figure:
        panels = [figure.add_subplot(-(-len(names) // columns), columns, i + 1) for i in range(len(names))]
        _frame(figure, panels, everything, 16 / columns, columns)
        for axes, name in zip(panels, names, strict=True):
            _draw(axes, _thinned(everything, _MOST_LINES // 5), "0.85", 0.3)
            _draw(axes, _thinned(layers[name]), "tab:red", 0.5)
            axes.set_title("".join(filter(str.isprintable, name[-40:])))
            axes.tick_params(labelsize=6)


def _frame(figure: Figure, panels: list[Axes], lines: Real, inches: float, columns: int) -> None:
    low, high = lines.min(axis=(0, 1)), lines.max(axis=(0, 1))
    margin = np.maximum(0.02 * (high - low).max(), ((high - low).max() / 5 - (high - low)) / 2)
    low, high = low - margin, high + margin
    width, height = inches * (high - low) / (high - low).max()
    figure.set_size_inches(columns * (width + 0.5), -(-len(panels) // columns) * (height + 0.5) + 0.3)
    for axes in panels:
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.ticklabel_format(useOffset=False, style="plain")


def _thinned(lines: Real, most: int = _MOST_LINES) -> Real:
    """The longest lines."""
    return lines[np.argsort(-np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1))[:most]] if len(lines) > most else lines


def _draw(axes: Axes, lines: Real, colour: str, width: float, label: str | None = None) -> None:
    x, y = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    axes.plot(x, y, color=colour, linewidth=width, label=label, scalex=False, scaley=False)
