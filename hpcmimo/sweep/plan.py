"""The plan of a job: its result's layout, its tiles, the solves that they need, and what all that costs."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from hpcmimo.job.job import Job
from hpcmimo.job.sections import places
from hpcmimo.sweep.costs import SolveCosts, TileCosts, solve_costs, tile_costs
from hpcmimo.sweep.dimensions import channel_dims, dimensions, search_axes
from hpcmimo.sweep.launches import Launches, LaunchStep, launches_of
from hpcmimo.sweep.solves import LINK, Solve, sides, solve_axes, solves_at
from hpcmimo.sweep.tiling import Tiling, choose_tiling
from hpcmimo.sweep.variables import Variable, variables

# A tile is a file for each variable and a record. With the solves' files, a store stays below 100,000.
_TILE_FILES = 80_000
# Where tiles would then take longer than this, there may be more of them. Otherwise 1,000 workers would wait a tenth
# of the time for the last ones.
_LONG_TILE, _TILES = 25.0, 30_000
_START_SECONDS = 2.0  # to load the libraries and the kernels, and to draw the result


@dataclass(frozen=True)
class Plan:
    job: Job
    sizes: dict[str, int]
    variables: dict[str, Variable]
    tiling: Tiling
    solve_costs: SolveCosts
    tile_costs: TileCosts
    launches: Launches
    process_memory: float = 3e8  # bytes of Python with the libraries loaded

    @property
    def launch_seconds(self) -> float:
        """Of all launches of a radio map, on one core."""
        return len(self.launches) * self.launches.seconds

    @property
    def tile_and_launch_seconds(self) -> float:
        """Of all tiles and the launches that they need, on one core."""
        return self.launch_seconds + len(self.tiling) * self.tile_costs.seconds(self.tiling.shape)

    @property
    def seconds(self) -> float:
        """On one core. A launch takes from half to five times as long as in an office floor, so it counts twice."""
        before = self.solve_costs.seconds + self.tile_costs.search.start_seconds
        return _START_SECONDS + before + self.tile_and_launch_seconds + self.launch_seconds

    @property
    def most_tasks(self) -> int:
        """That can run at once."""
        return max(len(self.tiling), self.solve_costs.count, len(self.launches) * self.launches.batches)

    @property
    def tile_memory(self) -> float:
        return self.launches.memory + self.tile_costs.search.memory + self.tile_costs.memory(self.tiling.shape)

    @property
    def worker_memory(self) -> float:
        """Bytes at a worker's peak."""
        return self.process_memory + max(self.tile_memory, self.solve_costs.memory)

    @property
    def store_bytes(self) -> int:
        """Before compression."""
        shapes = ((v.dtype, [self.sizes[dim] for dim in v.dims]) for v in self.variables.values())
        return sum(np.dtype(dtype).itemsize * math.prod(shape) for dtype, shape in shapes)

    @property
    def store_files(self) -> int:
        counts = self.tiling.counts
        chunks = sum(math.prod(counts.get(dim, 1) for dim in v.dims) for v in self.variables.values())
        return chunks + len(self.tiling) + 2 * self.solve_costs.count + len(self.variables) + 2 * len(self.sizes) + 8

    def pilots_for(self, tiles: Iterable[int]) -> list[LaunchStep]:
        """The first steps of the launches that have to be done before some tiles."""
        apart = self.launches and not self.launches.within_tiles
        return self.launches.pilots(map(self.tiling.tile, tiles)) if apart else []

    def solves_for(self, tiles: Iterable[int]) -> Iterator[Solve]:
        """The solves that some tiles need, each once."""
        job, seen, named = self.job, set(), set()
        axes = {side: solve_axes(job, side) for side in ("tx", "rx", LINK)}
        designs = [range(i, i + 1) for i in job.design_indices]
        for tile in map(self.tiling.tile, tiles if self.solve_costs.count else ()):
            # A launch serves all its antennas at once.
            tile |= {name: range(size) for name, size in self.launches.sharing.items()}
            for (side, names), frequencies in itertools.product(
                axes.items(), [tile.get("frequency", range(1)), *designs]
            ):
                ranges = {name: part for name, part in tile.items() if name in names}
                if (key := (side, frequencies, *ranges.values())) in seen:
                    continue
                seen.add(key)
                # Only full-wave solves differ by receiver, so ask for the model before walking through the receivers.
                spots = {name: ranges.pop(name) for name in list(ranges) if name not in job.axis_sizes}
                wanted = (place for place in places(ranges) if side in sides(job, place))
                for place in (place | spot for place in wanted for spot in places(spots)):
                    for solve in solves_at(job, side, place, frequencies, self.solve_costs.run):
                        if solve.name not in named:
                            named.add(solve.name)
                            yield solve


def make_plan(job: Job) -> Plan:
    """Plan a job. What a solver or the search would refuse is refused here, before any work."""
    sizes = dimensions(job)
    layout = variables(job, sizes)
    tiled = {name: size for name, size in sizes.items() if name in channel_dims(job)}
    solving, costs = solve_costs(job, sizes), tile_costs(job, sizes, tiled)
    receivers = list(job.receiver_sizes)
    sharing = [name for name in ("frequency", *job.axis_sizes) if name not in search_axes(job)]
    # Enough receivers to fill the kernels' batches come first, then the axes that can share those receivers' paths.
    growth = [(["trial"], math.inf), (receivers, 128), (sharing, 64), (receivers, math.inf), (sharing, math.inf)]
    launches = launches_of(job, sizes)
    whole = [name for name in tiled if name not in launches.axes] if launches.within_tiles else []

    def seconds(shape: Mapping[str, int]) -> float:
        own = math.prod(shape[name] for name in launches.axes) if launches.within_tiles else 0
        return costs.seconds(shape) + own * launches.seconds

    most = _TILE_FILES // (len(layout) + 1)
    most = max(most, _TILES) if seconds(tiled) > most * _LONG_TILE else most
    tiling = choose_tiling(
        tiled, [*growth, (list(tiled), math.inf)], seconds, costs.memory, most, whole, costs.overhead
    )
    return Plan(job, sizes, layout, tiling, solving, costs, launches)
