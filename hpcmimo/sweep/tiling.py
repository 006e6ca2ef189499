"""A sweep cut into tiles. Tile n is found by arithmetic, so a plan never lists them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

Tile = dict[str, range]

_SHORTEST, _LONGEST = 0.5, 12.0  # s that a tile is meant to take
_MOST_OVERHEAD = 0.1  # of a tile's time
_TILE_BYTES = 2**27
_UTMOST_BYTES = 2**30  # where smaller tiles would be too many


@dataclass(frozen=True)
class Tiling:
    sizes: dict[str, int]  # of the dimensions that are cut
    shape: dict[str, int]  # of one tile

    @property
    def counts(self) -> dict[str, int]:
        return {name: -(-size // self.shape[name]) for name, size in self.sizes.items()}

    def __len__(self) -> int:
        return math.prod(self.counts.values())

    def tile(self, number: int) -> Tile:
        ranges = {}
        for name, count in reversed(self.counts.items()):
            number, index = divmod(number, count)
            ranges[name] = range(index * self.shape[name], min((index + 1) * self.shape[name], self.sizes[name]))
        return {name: ranges[name] for name in self.sizes}


def choose_tiling(
    sizes: dict[str, int],
    growth: Sequence[tuple[Sequence[str], float]],
    seconds: Callable[[Mapping[str, int]], float],
    memory: Callable[[Mapping[str, int]], float],
    most: int,
    whole: Sequence[str] = (),
    overhead: float = 0.0,
) -> Tiling:
    """Grow a tile until writing it is cheap beside computing it, yet many workers have something to do.

    Each entry of `growth` is a group of dimensions that grow together, and the number of points at which they give way
    to the next group. `seconds` and `memory` are the cost of a tile of some shape. There are no more than `most` tiles
    if memory allows, and the dimensions in `whole` are not cut. A tile also grows until the `overhead`, which is part
    of `seconds` at any size, is a small share of it. The result depends on the job alone.
    """
    shape = {name: size if name in whole else 1 for name, size in sizes.items()}
    wanted = max(min(max(seconds(sizes) / 256, _SHORTEST), _LONGEST), overhead / _MOST_OVERHEAD)
    for group, enough in growth:
        names = [name for name in group if name in sizes]
        while (crowded := len(Tiling(sizes, shape)) > most) or seconds(shape) < wanted:
            short = [name for name in names if shape[name] < sizes[name]]
            if not short or math.prod(shape[name] for name in names) >= enough:
                break
            name = min(short, key=shape.__getitem__)
            # Long tiles grow in small steps, since a run ends with a wait for the last of them.
            step = shape[name] // (32 if seconds(shape) > _LONGEST / 2 else 4)
            larger = shape | {name: min(sizes[name], shape[name] + max(1, step))}
            if memory(larger) > (_UTMOST_BYTES if crowded else _TILE_BYTES):
                break
            shape = larger
    counts = Tiling(sizes, shape).counts
    return Tiling(sizes, {name: -(-size // counts[name]) for name, size in sizes.items()})
