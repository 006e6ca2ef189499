"""A result along an axis, or as a distribution."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hpcmimo.channel.statistics import ergodic_capacity
from hpcmimo.plots.selection import axis_label, axis_of, fixed_label, long_dims, quantity_label, thinned, value_label

_MOST_LINES = 8
SAMPLES = ("trial", "point", "x", "y", "z")


def _lines(data: xr.DataArray, kept: list[str]) -> tuple[list[tuple[str, xr.DataArray]], str]:
    """Labelled lines along one dimension that is not kept, the rest at their first value; and a title that says so."""
    across = next((name for name in long_dims(data) if name not in kept), None)
    data = data.isel({name: 0 for name in data.dims if name not in (*kept, across)})
    title = fixed_label(data)
    if across is None:
        return [("", thinned(data))], title
    indices = np.unique(np.linspace(0, data.sizes[across] - 1, _MOST_LINES).round().astype(int))
    return [(value_label(part, across), thinned(part)) for part in (data.isel({across: i}) for i in indices)], title


def draw_curve(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """Along the longest swept axis. Trials and many receivers are averaged; trials with their confidence interval."""
    dims = [name for name in long_dims(data) if name != "trial"]
    along = max([name for name in dims if name not in SAMPLES] or dims, key=lambda name: data.sizes[name])
    averaged = [name for name in long_dims(data) if name in SAMPLES and name != along]
    if "point" in averaged and data.sizes["point"] <= _MOST_LINES:
        averaged.remove("point")
    lines, title = _lines(data, [along, *averaged])
    axes = figure.add_subplot()
    for label, line in lines:
        line = line.sortby(along) if line[along].dtype.kind == "f" else line
        x, samples = axis_of(line, along)[0], line.transpose(along, ...).values.reshape(line.sizes[along], -1)
        style = "o" if x.dtype.kind == "U" or along == "point" else "o-" if len(x) <= 25 else "-"
        (drawn,) = axes.plot(x, samples.mean(axis=1), style, ms=4, label=label)
        if averaged == ["trial"]:
            mean, _, high = ergodic_capacity(samples)
            axes.errorbar(x, mean, high - mean, fmt="none", capsize=2, color=drawn.get_color())
    if averaged:
        over = " and ".join(dict.fromkeys("trials" if name == "trial" else "receivers" for name in averaged))
        title = f"{title}\nmean over {over}{', with its 95% confidence interval' * (averaged == ['trial'])}".strip()
    axes.set(xlabel=axis_label(data, along), ylabel=quantity_label(data), title=title)
    axes.grid()
    if len(lines) > 1:
        axes.legend()


def draw_cdf(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """The distribution over trials and receivers, or else over everything."""
    pooled = [name for name in long_dims(data) if name in SAMPLES] or long_dims(data)
    lines, title = _lines(data, pooled)
    axes = figure.add_subplot()
    for label, line in lines:
        values = np.sort(line.values[~np.isnan(line.values)], axis=None)
        shown = np.unique(np.linspace(0, len(values) - 1, min(len(values), 2000)).astype(int))
        axes.step(
            np.r_[values[:1], values[shown]],
            np.r_[[0][: len(values)], (shown + 1) / max(len(values), 1)],
            where="post",
            label=label,
        )
    axes.set(xlabel=quantity_label(data), ylabel="cumulative probability", ylim=(0, 1), title=title)
    axes.grid()
    if len(lines) > 1:
        axes.legend()


def draw_value(figure: Figure, result: xr.Dataset, data: xr.DataArray) -> None:
    """A result that is one number."""
    figure.set_size_inches(6.4, 1.6)
    axes = figure.add_subplot()
    value = data.values.item()
    axes.bar_label(axes.barh([0], [value if np.isfinite(value) else 0], 0.5), [f"{value:.4g}"], padding=3)
    axes.set(xlabel=quantity_label(data), yticks=[], ylim=(-0.6, 0.6), title=fixed_label(data), xmargin=0.15)
