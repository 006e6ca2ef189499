"""What a sweep needs to know of a channel model."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.job.job import Case, Job
from hpcmimo.job.sections import Place
from hpcmimo.rays.search.sizes import SearchSize
from hpcmimo.sweep.launcher import Launcher
from hpcmimo.sweep.solves import Library
from hpcmimo.sweep.tiling import Tile

# Variables by name, each (trials, receivers, ...), with a length of one where it depends on neither. A model gives
# `channel`. One with local fading gives `path_gain_db`, and `singular_values` for its draws in place of the trials.
Values = dict[str, np.ndarray]
NO_SEARCH = SearchSize(0, 0, 0, 0, 0)


class Sources(NamedTuple):
    """What a tile is computed from."""

    job: Job
    library: Library
    launcher: Launcher


class Workload(NamedTuple):
    """What the cost of one link at one receiver depends on."""

    case: Case
    tx_ports: int
    rx_ports: int
    budgets: int  # the SNRs and other variants of [capacity] that share a channel
    paths: float  # of the search
    banded: bool  # whether many links share those paths


class ChannelModel(NamedTuple):
    links: Callable[[Sources, Sequence[Place], Tile], Iterator[Values]]  # at places that share their paths
    cost: Callable[[Workload], tuple[float, float]] = lambda _: (0.0, 0.0)  # seconds and bytes, beyond those of any H
    search: Callable[[Case], SearchSize] = lambda _: NO_SEARCH
    variables: tuple[str, ...] = ("singular_values",)  # beside the gain, the capacities and the extra outputs
