"""The few numbers that sum up a result's capacity."""

import itertools

import numpy as np
import xarray as xr

from hpcmimo.channel.statistics import ergodic_capacity, outage_capacity
from hpcmimo.results.selection import long_dims, sample_dims, thinned, value_label

_MOST_ROWS = 12


def capacity_rows(result: xr.Dataset) -> tuple[list[list[str]], bool]:
    """A table of the capacity over receivers and trials, and whether it covers the whole sweep.

    It has a row for each of the first few points of the other dimensions. What is not computed is left out.
    """
    capacity = result["capacity"]
    swept = [name for name in long_dims(capacity) if name not in sample_dims(capacity)]
    pooled = [name for name in long_dims(capacity) if name in sample_dims(capacity)]
    spots = list(itertools.islice(np.ndindex(*(capacity.sizes[name] for name in swept)), _MOST_ROWS + 1))
    statistics = ["ergodic (95% confidence)", "10% outage"] if pooled == ["trial"] else ["mean", "10%", "median", "90%"]
    rows, sampled = [["bit/s/Hz", *(statistics if pooled else ["capacity"]), "water-filling"]], False
    for spot in spots[:_MOST_ROWS]:
        part = result[["capacity", "capacity_waterfilling"]].isel(dict(zip(swept, spot, strict=True)))
        values, filled = (thinned(part[name]).values.ravel() for name in part.data_vars)
        values, filled = values[~np.isnan(values)], filled[~np.isnan(values)]
        sampled |= len(values) < part["capacity"].size
        if not len(values):
            continue
        cells = [f"{values.mean():.3f}"]
        if pooled == ["trial"]:
            mean, _, high = ergodic_capacity(values)
            cells = [f"{mean:.3f} ± {high - mean:.3f}", f"{outage_capacity(values):.3f}"]
        elif pooled:
            cells += [f"{value:.3f}" for value in np.quantile(values, [0.1, 0.5, 0.9])]
        rows.append([", ".join(value_label(part["capacity"], name) for name in swept), *cells, f"{filled.mean():.3f}"])
    return rows, len(spots) <= _MOST_ROWS and not sampled
