"""The picture that fits a result."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from hpcmimo.errors import InputError
from hpcmimo.plots.coverage import draw_servers
from hpcmimo.plots.curves import draw_cdf, draw_curve, draw_value
from hpcmimo.plots.figure import picture
from hpcmimo.plots.maps import draw_map
from hpcmimo.results.selection import described, long_dims, receiver_dims, select, thinned

_KINDS = {"map": draw_map, "curve": draw_curve, "cdf": draw_cdf}


def plot_result(
    result: xr.Dataset,
    path: Path,
    variable: str = "capacity",
    kind: str | None = None,
    at: Mapping[str, str] | None = None,
) -> None:
    """Draw a variable as a map, a curve or a CDF; by default as whichever fits its dimensions."""
    data = _real(select(result, variable, at or {}))
    dims = long_dims(data)
    possible = {
        "map": {"x", "y"} <= set(data.coords) & set(receiver_dims(result)),
        "curve": bool(set(dims) - {"trial"}),
        "cdf": bool(dims),
    }
    if kind is None:
        walls = (described(result, "floor_plan", data) or {}).get("walls")
        area = {"x", "y"} <= set(dims) or (dims == ["point"] and walls)
        kind = "map" if area and possible["map"] else "curve" if possible["curve"] else "cdf" if dims else None
    elif not possible.get(kind):
        fitting = ", ".join(name for name, fits in possible.items() if fits)
        raise InputError(
            f"--kind {kind} does not fit this result. {f'Use one of: {fitting}' if fitting else 'Leave it out'}."
        )
    draw = draw_servers if (variable, kind) == ("best_server", "map") else _KINDS[kind] if kind else draw_value
    with picture(path) as figure:
        draw(figure, result, data)


def _real(data: xr.DataArray) -> xr.DataArray:
    """Values as they are drawn: real, in handy units, and NaN where they are not computed."""
    attributes = dict(data.attrs)
    if data.dtype.kind == "c":
        data, attributes["long_name"] = abs(thinned(data)), f"magnitude of the {attributes['long_name']}"
    elif data.dtype.kind == "i":
        data = thinned(data)
        data = data.where(data >= 0, np.nan)
    elif attributes.get("units") == "s":
        data, attributes["units"] = thinned(data) * 1e9, "ns"
    return data.assign_attrs(attributes)
