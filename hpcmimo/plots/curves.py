"""A result along an axis, or as a distribution."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcmimo.channel.statistics import ergodic_capacity
from hpcmimo.results.selection import (
    axis_label,
    axis_of,
    fixed_label,
    long_dims,
    quantity_label,
    receiver_dims,
    sample_dims,
    thinned,
    value_label,
)

_MOST_LINES, _MOST_PANELS = 8, 4
_MARKERS, _DASHES = "os^vD<>p", ("-", "--", "-.", ":")


def _lines(
    figure: Figure, data: xr.DataArray, kept: list[str], note: str = ""
) -> Iterator[tuple[Axes, int, str, xr.DataArray]]:
    """Numbered, labelled lines along one dimension that is not kept, in panels along another; the rest is fixed."""
    across, *others = [name for name in long_dims(data) if name not in kept] or [""]
    apart = next((name for name in others if data.sizes[name] <= _MOST_PANELS), "")
    data = data.isel({name: 0 for name in data.dims if name not in (*kept, across, apart)})
    parts = [data.isel({apart: i}) for i in range(data.sizes[apart])] if apart else [data]
    figure.set_size_inches(max(6.4, 3.6 * len(parts)), 4.2)
    panels = figure.subplots(1, len(parts), sharex=True, sharey=True, squeeze=False)[0]
    for axes, part in zip(panels, parts, strict=True):
        indices = np.unique(np.linspace(0, part.sizes.get(across, 1) - 1, _MOST_LINES).round().astype(int))
        for number, line in enumerate(part.isel({across: i} if across else {}) for i in indices):
            yield axes, number, value_label(line, across) if across else "", thinned(line)
        axes.set_title(value_label(part, apart) if apart else "")
        axes.grid()
        axes.label_outer()
    figure.suptitle(f"{fixed_label(data, receiver_dims(data) if 'point' in data.coords else ())}\n{note}".strip())
    if across:
        panels[0].legend()


def draw_curve(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """Along the longest swept axis. Trials and many receivers are averaged; trials with their confidence interval."""
    dims = [name for name in long_dims(data) if name != "trial"]
    along = max([name for name in dims if name not in sample_dims(data)] or dims, key=lambda name: data.sizes[name])
    averaged = [name for name in long_dims(data) if name in sample_dims(data) and name != along]
    if "point" in averaged and data.sizes["point"] <= _MOST_LINES:
        averaged.remove("point")
    over = " and ".join(dict.fromkeys("trials" if name == "trial" else "receivers" for name in averaged))
    note = f"mean over {over}{', with its 95% confidence interval' * (averaged == ['trial'])}" if over else ""
    for axes, number, label, line in _lines(figure, data, [along, *averaged], note):
        line = line.sortby(along) if line[along].dtype.kind == "f" else line
        x, samples = axis_of(line, along)[0], line.transpose(along, ...).values.reshape(line.sizes[along], -1)
        discrete = x.dtype.kind == "U" or along == "point"
        marker, dashes = _MARKERS[number] if discrete or len(x) <= 25 else "", "" if discrete else _DASHES[number % 4]
        (drawn,) = axes.plot(x, samples.mean(axis=1), marker + dashes, ms=4.5, mfc="none", label=label)
        if averaged == ["trial"]:
            mean, _, high = ergodic_capacity(samples)
            axes.errorbar(x, mean, high - mean, fmt="none", capsize=2, color=drawn.get_color())
        if x.dtype.kind == "U":
            axes.set_xticks(range(len(x)), x, rotation=30, ha="right")
        axes.set(xlabel=axis_label(data, along), ylabel=quantity_label(data))


def draw_cdf(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """The distribution over trials and receivers, or else over everything."""
    pooled = [name for name in long_dims(data) if name in sample_dims(data)] or long_dims(data)
    for axes, number, label, line in _lines(figure, data, pooled):
        values = np.sort(line.values[~np.isnan(line.values)], axis=None)
        if len(values):
            shown = np.unique(np.linspace(0, len(values) - 1, 2000).astype(int))
            x, y = np.r_[values[0], values[shown]], np.r_[0, shown + 1] / len(values)
            axes.step(x, y, _DASHES[number % 4], where="post", label=label)
        axes.set(xlabel=quantity_label(data), ylabel="cumulative probability", ylim=(0, 1))


def draw_value(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """A result that is one number."""
    figure.set_size_inches(6.4, 1.6)
    axes = figure.add_subplot()
    value = data.values.item()
    axes.bar_label(axes.barh([0], [value if np.isfinite(value) else 0], 0.5), [f"{value:.4g}"], padding=3)
    axes.set(xlabel=quantity_label(data), yticks=[], ylim=(-0.6, 0.6), title=fixed_label(data), xmargin=0.15)
