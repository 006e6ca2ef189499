"""Pictures of a planning result: rates and best servers over the floor plan, and how rooms are covered."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hpcmimo.plots.maps import draw_map
from hpcmimo.results.planning import Area
from hpcmimo.results.selection import described, quantity_label, server_names, thinned

_MOST_LABELS = 40
_MOST_LINES = 10


def draw_coverage(figure: Figure, result: xr.Dataset, data: xr.DataArray, target: float | None = None) -> None:
    """A map with the names of rooms and transmitters. What misses `target` is red."""
    draw_map(figure, result, data)
    for axes in figure.axes[:-1]:
        if target:
            values = axes.collections[0]
            values.set_cmap(values.get_cmap().with_extremes(under="#d62728"))
            values.set_clim(target, max(values.get_clim()[1], 1.1 * target))
        _label(axes, result, data)
    if target:
        panels, (bar,) = figure.axes[:-1], figure.axes[-1:]
        bar.remove()
        label = f"{quantity_label(data)}; red is below {target:g}"
        figure.colorbar(panels[0].collections[0], ax=panels, label=label, extend="both", aspect=30)


def draw_servers(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """Each receiver in the colour of its best server; grey where none reaches it."""
    names, data = server_names(result), thinned(data)
    draw_map(figure, result, data.where(data >= 0).assign_attrs(data.attrs))
    palette = matplotlib.colormaps["tab10" if len(names) <= 10 else "tab20"]
    colours = ListedColormap([palette(i % palette.N) for i in range(len(names))]).with_extremes(bad="0.85")
    panels = figure.axes[:-1]
    figure.axes[-1].remove()
    for axes in panels:
        axes.collections[0].set(cmap=colours, norm=Normalize(-0.5, len(names) - 0.5))
        _label(axes, result, data)
    bar = figure.colorbar(panels[0].collections[0], ax=panels, label="best server", aspect=30)
    if len(names) <= _MOST_LABELS:
        bar.set_ticks(range(len(names)), labels=[_short(name) for name in names])


def _short(name: str) -> str:
    return " ".join(name.split()) if len(name) <= 24 else f"{' '.join(name[:23].split())}…"


def _label(axes: Axes, result: xr.Dataset, data: xr.DataArray) -> None:
    import shapely

    halo: dict[str, Any] = {"path_effects": [withStroke(linewidth=2, foreground="white")], "zorder": 6, "clip_on": True}
    rooms = (described(result, "floor_plan", data) or {}).get("rooms", [])
    for room in rooms if len(rooms) <= _MOST_LABELS else ():
        spot = shapely.make_valid(shapely.Polygon(room["points"])).point_on_surface()
        axes.annotate(
            _short(room["name"]), (spot.x, spot.y), (0, -11), textcoords="offset points", ha="center", size=7, **halo
        )
    names, spots = server_names(result), described(result, "transmitters", data) or []
    for name, spot in zip(names, spots, strict=False) if len(names) <= _MOST_LABELS else ():
        axes.annotate(_short(name), spot[:2], (0, 8), textcoords="offset points", ha="center", weight="bold", **halo)


def draw_areas(figure: Figure, shown: Sequence[Area], label: str, target: float | None) -> None:
    """The distribution over the whole floor, and over the worst rooms."""
    axes = figure.add_subplot()
    rooms = sorted((area for area in shown[1:] if len(area.values)), key=lambda area: area.percentiles[0])
    lines = []
    for area in (shown[0], *rooms[:_MOST_LINES]) if len(shown[0].values) else ():
        order = np.argsort(area.values)
        kept = np.unique(np.linspace(0, len(order) - 1, 2000).astype(int))
        values, shares = area.values[order][kept], np.cumsum(area.shares[order])[kept]
        style = {"color": "black", "linewidth": 2, "zorder": 3} if area is shown[0] else {"linewidth": 1}
        lines.append(
            (axes.step(np.r_[values[0], values], np.r_[0, shares], where="post", **style)[0], _short(area.name))
        )
    if target:
        lines.append((axes.axvline(target, color="#d62728", linestyle="--"), "target"))
    title = f"the {_MOST_LINES} worst of {len(rooms)} rooms" * (len(rooms) > _MOST_LINES)
    axes.set(xlabel=label, ylabel="share of the area below", ylim=(0, 1), title=title)
    axes.grid()
    if lines:
        axes.legend(*zip(*lines, strict=True), loc="center left", bbox_to_anchor=(1, 0.5))
