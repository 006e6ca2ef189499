"""The paths of the model "rays" as variables of a store, each with a row of fixed length for every receiver."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from hpcmimo.errors import ModelWarning
from hpcmimo.job.job import Job
from hpcmimo.job.rays import Traced
from hpcmimo.rays.listing import EVENTS, Listing, joined
from hpcmimo.rays.mechanisms import MECHANISMS

PREFIX = "ray_"  # of their names in a store


class PathVariable(NamedTuple):
    dims: tuple[str, ...]  # after `path`
    units: str
    long_name: str
    dtype: str = "float64"
    padding: float = math.nan
    meanings: tuple[str, ...] = ()  # of its values, from 0


COLUMNS = {
    "channel": PathVariable(("rx_port", "tx_port"), "1", "transfer matrix of the path", "complex128", 0),
    "gain": PathVariable((), "1", "power gain of the path", padding=0),
    "delay": PathVariable((), "s", "delay"),
    "departure_azimuth": PathVariable((), "degree", "azimuth of departure"),
    "departure_elevation": PathVariable((), "degree", "elevation of departure"),
    "arrival_azimuth": PathVariable((), "degree", "azimuth of arrival"),
    "arrival_elevation": PathVariable((), "degree", "elevation of arrival"),
    "mechanism": PathVariable((), "1", "mechanism", "int8", -1, MECHANISMS),
    "points": PathVariable(("vertex", "axis"), "m", "position of the vertex"),
    "interaction": PathVariable(("vertex",), "1", "interaction at the vertex", "int8", 0, EVENTS),
    "surface": PathVariable(("vertex",), "1", "number of the surface at the vertex", "int32", -1),
}


def trace_sizes(job: Job) -> dict[str, int]:
    """The lengths of the columns' own dimensions. It is empty unless the job keeps exact paths."""
    depths = [cast(Traced, x).limits.interactions for x in job.channel.tables if x.exact_paths]
    if "paths" not in job.output.extra or not depths:
        return {}
    # A ground plane adds a reflection to a job without a scene.
    return {"path": job.output.max_paths, "vertex": max(*depths, 1) + 2, "axis": 3}


def trace_bytes(sizes: Mapping[str, int]) -> int:
    """Of one receiver's columns, and the copies that are made of them while they are written."""
    each = (np.dtype(x.dtype).itemsize * math.prod(sizes.get(dim, 0) for dim in x.dims) for x in COLUMNS.values())
    return 4 * sizes["path"] * sum(each) if "vertex" in sizes else 0


class Trace:
    """The columns of one link, which are filled batch by batch."""

    def __init__(self, sizes: dict[str, int], receivers: int, rx_ports: int, tx_ports: int) -> None:
        sizes = sizes | {"rx_port": rx_ports, "tx_port": tx_ports}
        self._room, self.values = sizes["path"], dict[str, np.ndarray]()
        for name, column in COLUMNS.items():
            shape = 1, receivers, self._room, *(sizes[dim] for dim in column.dims)
            self.values[PREFIX + name] = np.full(shape, column.padding, column.dtype)

    def add(self, rows: np.ndarray, listing: Listing) -> None:
        """Add paths to the receivers that have these rows."""
        used = {name: self.values[PREFIX + name][0] for name in COLUMNS}
        used = {name: x[(slice(None),) * 2 + tuple(map(slice, listing[name].shape[1:]))] for name, x in used.items()}
        receiver, rank = np.nonzero(used["mechanism"][rows] >= 0)
        if len(receiver):  # from another part of a wide array
            earlier = {name: column[rows[receiver], rank] for name, column in used.items()}
            listing = joined([earlier | {"receiver": receiver}, listing])
        receiver = listing["receiver"]
        rank = np.arange(len(receiver)) - np.searchsorted(receiver, receiver)
        if not (kept := rank < self._room).all():
            text = f"only the strongest {self._room:,} paths of each receiver are kept, and they do not add up to H"
            warnings.warn(f"{text}. Raise output.max_paths to the greatest path_count", ModelWarning, stacklevel=1)
        for name, column in used.items():
            column[rows[receiver[kept]], rank[kept]] = listing[name][kept]
