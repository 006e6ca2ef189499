"""An architect's drawing, and the walls that were found in it."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from hpcmimo.constants import Real
from hpcmimo.formats.plans.building import DrawnStorey
from hpcmimo.formats.plans.lines import lengths
from hpcmimo.plots.figure import picture

_COLOURS = {"drywall": "tab:orange", "concrete": "tab:purple", "glass": "tab:cyan", "brick": "tab:red"}
_OTHER_COLOURS = ("tab:brown", "tab:blue", "tab:pink", "tab:olive")
_MOST_LINES = 100_000  # of a layer that is only background
_MOST_LAYERS = 24
_CUT = 1.5  # m above the floor


class Backdrop(NamedTuple):
    """What is drawn behind the walls, in m."""

    layers: Mapping[str, Real]  # (n, 2, 2) lines
    used: Collection[str]
    plans: Sequence[Real] = ()  # the lines of each plan, where this is a whole sheet


def plot_import(path: Path, storeys: Sequence[DrawnStorey], backdrops: Sequence[Backdrop] = ()) -> None:
    """Each storey over its backdrop. One more backdrop is the whole sheet, with its plans numbered."""
    materials = sorted({wall.material for storey in storeys for wall in storey.walls})
    others = zip((x for x in materials if x not in _COLOURS), itertools.cycle(_OTHER_COLOURS))
    colours, count = _COLOURS | dict(others), max(len(storeys), len(backdrops))
    views = []
    for storey, backdrop in itertools.zip_longest(storeys, backdrops):
        points = [x.reshape(-1, 2) for x in backdrop.layers.values()] if backdrop else []
        points += [wall.points for wall in storey.walls] + [x.box for x in [storey.picture] if x] if storey else []
        view = np.concatenate(points)
        if backdrop and backdrop.plans:  # without stray marks far from the rest
            low, high = np.quantile(view, [0.002, 0.998], axis=0)
            near = view[(abs(view - (low + high) / 2) < (high - low).max()).all(axis=1)]
            view = np.concatenate([near, *(plan.reshape(-1, 2) for plan in backdrop.plans)])
        views.append(view)
    width, depth = np.ptp(views[0], axis=0)
    columns = min(count, max(1, round((1.3 * count * depth / max(width, 1e-9)) ** 0.5)))
    with picture(path) as figure:
        panels = [figure.add_subplot(-(-count // columns), columns, i + 1) for i in range(count)]
        for axes, view in zip(panels[::-1], views[::-1], strict=True):
            _frame(figure, [axes], view, 15 / columns**0.7, columns, count)
        for axes, storey, backdrop in itertools.zip_longest(panels, storeys, backdrops):
            if backdrop:
                _draw_backdrop(axes, backdrop)
            if storey:
                _draw_storey(axes, storey, colours)
            axes.set(
                xlabel="x (m)", ylabel="y (m)", title=(storey.name if count > 1 else "") if storey else "The sheet"
            )
        handles = {x.get_label(): x for axes in panels for x in axes.get_legend_handles_labels()[0]}
        figure.legend(handles.values(), map(str, handles), loc="outside lower center", ncols=8)


def _draw_backdrop(axes: Axes, backdrop: Backdrop) -> None:
    for used, colour, label in ((False, "0.75", "other layers"), (True, "black", "wall layers")):
        if lines := [x for name, x in backdrop.layers.items() if (name in backdrop.used) == used]:
            _draw(axes, _thinned(np.concatenate(lines)), colour, 0.3, label)
    for number, plan in enumerate(backdrop.plans, 1):
        x, y = (plan.min(axis=(0, 1)) + plan.max(axis=(0, 1))) / 2
        axes.text(x, y, str(number), ha="center", va="center", size=18, color="tab:blue", weight="bold")


def _draw_storey(axes: Axes, storey: DrawnStorey, colours: Mapping[str, str]) -> None:
    """The walls as a cut at the height of the eyes shows them."""
    if storey.picture:
        (left, low), (right, high) = storey.picture.box
        axes.imshow(storey.picture.pixels, "gray", extent=(left, right, low, high), vmin=0, vmax=255, alpha=0.3)
    for points in storey.outline:
        axes.fill(*points.T, facecolor=(0.2, 0.7, 0.2, 0.07), linewidth=0, label="inside the outline")
    for hole in (hole for slab in storey.slabs for hole in slab.holes):
        axes.fill(*hole.T, fill=False, hatch="xx", edgecolor="0.6", linewidth=0.5, label="hole in the floor")
    walls = [wall for wall in storey.walls if not wall.z or wall.z[0] <= _CUT < wall.z[1]]
    for material in sorted({wall.material for wall in walls}):
        own = [wall for wall in walls if wall.material == material]
        lines = np.concatenate([np.stack([x.points[:-1], x.points[1:]], axis=1) for x in own])
        half = np.concatenate([np.full(len(x.points) - 1, 0 if x.column else x.thickness / 2) for x in own])
        along = lines[:, 1] - lines[:, 0]
        aside = (along[:, ::-1] * [-1, 1] * (half / np.maximum(np.hypot(*along.T), 1e-9))[:, None])[:, None]
        bodies = Outline.make_compound_path_from_polys(np.concatenate([lines + aside, lines[:, ::-1] - aside], 1))
        bodies = Outline.make_compound_path(bodies, *(Outline(x.points) for x in own if x.column))
        axes.add_artist(PathPatch(bodies, facecolor=colours[material], alpha=0.3, linewidth=0))
        _draw(axes, lines, colours[material], 1.6 if material == "glass" else 0.9, material)
    for name, points in storey.rooms:
        x, y = (points.min(axis=0) + points.max(axis=0)) / 2
        axes.text(x, y, name, ha="center", size=6, clip_on=True)


def plot_layers(path: Path, layers: Mapping[str, Real]) -> None:
    """The layers with the greatest length of lines, each over the whole drawing, in the drawing's own unit."""
    names = sorted(layers, key=lambda name: -lengths(layers[name]).sum())[:_MOST_LAYERS]
    everything, columns = np.concatenate(list(layers.values())), int(np.ceil(len(names) ** 0.5))
    with picture(path) as figure:
        panels = [figure.add_subplot(-(-len(names) // columns), columns, i + 1) for i in range(len(names))]
        _frame(figure, panels, everything.reshape(-1, 2), 16 / columns, columns, len(panels))
        for axes, name in zip(panels, names, strict=True):
            _draw(axes, _thinned(everything, _MOST_LINES // 5), "0.85", 0.3)
            _draw(axes, _thinned(layers[name]), "tab:red", 0.5)
            axes.set_title("".join(filter(str.isprintable, name[-40:])))
            axes.tick_params(labelsize=6)


def _frame(figure: Figure, panels: list[Axes], points: Real, inches: float, columns: int, count: int) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.maximum(0.02 * (high - low).max(), ((high - low).max() / 5 - (high - low)) / 2)
    low, high = low - margin, high + margin
    width, height = inches * (high - low) / (high - low).max()
    figure.set_size_inches(columns * (width + 0.5), -(-count // columns) * (height + 0.5) + 0.3)
    for axes in panels:
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.ticklabel_format(useOffset=False, style="plain")


def _thinned(lines: Real, most: int = _MOST_LINES) -> Real:
    """The longest lines."""
    return lines[np.argsort(-lengths(lines))[:most]] if len(lines) > most else lines


def _draw(axes: Axes, lines: Real, colour: str, width: float, label: str | None = None) -> None:
    x, y = np.concatenate([lines, np.full((len(lines), 1, 2), np.nan)], axis=1).reshape(-1, 2).T
    axes.plot(x, y, color=colour, linewidth=width, label=label, scalex=False, scaley=False)
