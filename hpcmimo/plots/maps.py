"""A result over the floor plan."""

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.collections import Collection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from hpcmimo.plots.floor import draw_floor, floor_panels, frame, legend_below
from hpcmimo.results.selection import described, fixed_label, long_dims, quantity_label, spread, thinned, value_label

_MOST_PANELS = 6


def draw_map(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """One panel, or a few along one further dimension. The other dimensions are taken at their first value."""
    others = [name for name in long_dims(data) if name not in ("x", "y", "point", "trial")]
    across = next((name for name in others if data.sizes[name] <= _MOST_PANELS), None)
    data = thinned(data.isel({name: 0 for name in data.dims if name not in ("x", "y", "point", "trial", across)}))
    title, label = fixed_label(data, ("x", "y")), quantity_label(data)
    if "trial" in data.dims:
        data, label = data.mean("trial", skipna=False), f"mean {label}"
    parts = [data.isel({across: i}) for i in range(data.sizes[across])] if across else [data]
    plans = [described(result, "floor_plan", part) or {"walls": []} for part in parts]
    sources = [_transmitters(result, part) for part in parts]
    x, y = data["x"].values.ravel(), data["y"].values.ravel()
    seen = np.array([[x.min(), y.min()], [x.max(), y.max()], *(spot[:2] for spots in sources for spot in spots)])
    panels = floor_panels(figure, frame(plans[0], seen), len(parts))
    cyclic = data.name == "arrival_azimuth"
    scale = Normalize(*((-180, 180) if cyclic else spread(data.values)))
    colours = matplotlib.colormaps["twilight" if cyclic else "viridis"].with_extremes(bad="0.85")
    drawn: Collection
    for axes, part, plan, transmitters in zip(panels, parts, plans, sources, strict=True):
        # Where no path arrives the gain is −inf, which belongs at the bottom of the scale, not among the missing.
        values = np.maximum(part.values, -1e30)
        if "x" in part.dims and "y" in part.dims and min(len(x), len(y)) > 1:
            across_x, across_y = np.argsort(x), np.argsort(y)
            grid = x[across_x], y[across_y], values[np.ix_(across_y, across_x)]
            drawn = axes.pcolormesh(*grid, cmap=colours, norm=scale, shading="nearest", rasterized=True)
        else:
            xs, ys = np.broadcast_arrays(x, y)
            size = float(np.clip(2e4 / values.size, 4, 70))
            drawn = axes.scatter(
                xs, ys, s=size, c=values.ravel(), cmap=colours, norm=scale, plotnonfinite=True, zorder=4
            )
        draw_floor(axes, plan, transmitters, float(part["z"].mean()) if "z" in part.coords else 1.2)
        axes.label_outer()
        axes.set_title(value_label(part, across) if across else "")
    clipped = np.any(data.values < scale.vmin), np.any(data.values > scale.vmax)
    extend = ["neither", "min", "max", "both"][clipped[0] + 2 * clipped[1]]
    figure.colorbar(drawn, ax=panels, label=label, extend=extend, aspect=30)
    figure.suptitle(title)
    legend_below(figure, panels[0])


def _transmitters(result: xr.Dataset, data: xr.DataArray) -> list[list[float]]:
    spots = described(result, "transmitters", data) or []
    return [spots[int(data["transmitter"])]] if spots and "transmitter" in data.coords else spots
