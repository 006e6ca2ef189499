"""A result that may be larger than memory, taken a part at a time."""

import itertools
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import xarray as xr

from hpcmimo.results.selection import select


def blocks(sizes: Mapping[Hashable, int], most: int) -> Iterator[dict[Hashable, slice]]:
    """Slices of at most `most` elements that cover the dimensions in order, the last running fastest."""
    steps: dict[Hashable, int] = {}
    for name in reversed(list(sizes)):
        steps[name] = max(1, min(sizes[name], most))
        most //= sizes[name]
    for starts in itertools.product(*(range(0, size, steps[name]) for name, size in sizes.items())):
        yield {name: slice(i, min(i + steps[name], sizes[name])) for name, i in zip(sizes, starts, strict=True)}


def indices_at(result: xr.Dataset, at: Mapping[str, str]) -> dict[str, int]:
    """The indices nearest to some coordinates as typed."""
    select(result, "capacity", at)
    counted = {name: result.assign(_index=(name, np.arange(result.sizes[name]))) for name in at}
    return {name: int(select(counted[name], "_index", {name: text})) for name, text in at.items()}


def aligned(data: xr.DataArray, dims: list[Hashable]) -> np.ndarray:
    """The values with the dimensions `dims`, of length one where the data does not have them."""
    variable = data.variable.compute()
    return variable.set_dims([*(name for name in dims if name not in data.dims), *data.dims]).transpose(*dims).values
