"""Adding rays to the cells that they cross: the track-length estimator, and a weighted sample of the paths."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.lanes import constant, lane, store
from hpcmimo.compiled.records import Record, Table
from hpcmimo.compiled.vectors import Vector, assign, dot, minus, moved, scaled
from hpcmimo.constants import Index, Real
from hpcmimo.rays.radio_map.cells import Cells, Chord, centre_of, find_chords, is_hidden
from hpcmimo.rays.radio_map.chance import State, uniform
from hpcmimo.rays.radio_map.coherency import Links, coherency_at, entries_of, link_gain
from hpcmimo.rays.radio_map.ray import Ray, in_axes, load_four, polar_axes, power_of, scaled_dyad
from hpcmimo.rays.radio_map.trail import TrailSegment
from hpcmimo.rays.radio_map.world import World, tree_stack
from hpcmimo.rays.steps import Axes

# A cell's sums for a link: the gain, its first two moments in the excess length, and its part within the limits.
GAIN, EXCESS, EXCESS_SQUARED, LIMITED = range(4)
_GAIN, _EXCESS, _EXCESS_SQUARED, _LIMITED = (constant(*row) for row in np.eye(4))  # their SIMD lanes
_FAVOUR = 1.0, 2.0, 5.0, 7.0  # of a path in the sample, by the number of its turns


class _SampledPath(Record):
    departure: Annotated[Real, "(3,3)f4"]  # its `Axes` at the transmitter
    arrival: Annotated[Real, "(3,3)f4"]
    dyad: Annotated[Real, "(2,4)f4"]
    length: Annotated[float, "f4"]  # m; zero in an empty slot
    image: Annotated[int, "u4"]  # a hash of its image source


class _Offers(Record):
    strength: float  # of all paths that were offered to a cell's slots
    first_due: float  # the least `Sums.due` of those slots


class Sums(NamedTuple):
    """What a batch adds up in the cells."""

    moments: Real  # (cells, links, 4)
    paths: Table  # (cells, slots) each drawn in proportion to its strength
    trails: Index  # (cells, slots, kept interactions)
    due: Real  # (cells, slots) the strength at which a slot takes its next path
    offered: Table  # (cells,)

    @classmethod
    def empty(cls, cells: int, links: int, slots: int, kept: int = 0) -> "Sums":
        paths, trails = np.zeros((cells, slots), _SampledPath.dtype), np.zeros((cells, slots, kept), np.int32)
        return cls(np.zeros((cells, links, 4)), paths, trails, np.zeros((cells, slots)), _Offers.table(cells))

    def packed_paths(self) -> Table:
        """The paths in half precision, each with its `trail`."""
        short = [
            (name, np.float16, self.paths.dtype[name].shape) for name in ("departure", "arrival", "dyad", "length")
        ]
        packed = np.empty(self.paths.shape, [*short, ("image", np.uint32), ("trail", np.int32, self.trails.shape[2:])])
        packed["image"], packed["trail"] = self.paths["image"], self.trails
        for name, *_ in short:
            packed[name] = np.minimum(self.paths[name], np.finfo(np.float16).max)
        return packed


class Scratch(NamedTuple):
    state: State
    stack: Index
    chords: Table  # room for those of one segment
    sent: np.ndarray  # (tx arrays, 4) their `Coherency` in the direction of launch
    gains: Real  # (links,)
    trail: Table  # (kept interactions + 1,) of TrailSegment; empty if none are kept

    @classmethod
    def seeded(cls, seed: Sequence[int], cells: Cells, links: Links, kept: int = 0) -> "Scratch":
        state, chords = np.random.SeedSequence(seed).generate_state(1, np.uint64), Chord.table(len(cells.members))
        sent, gains = np.zeros((len(links.tx), 4), np.float32), np.zeros(len(links.pairs))
        return cls(state, tree_stack(), chords, sent, gains, TrailSegment.table(kept and kept + 1))


class Target(NamedTuple):
    """Whom the rays of one transmitter serve."""

    source: Vector
    cells: Cells
    links: Links
    limits: tuple[int, int, int]  # of interactions, reflections and transmissions, for the sum LIMITED

    @property
    def extent(self) -> Real:
        """(2, 3): the corners of the box round the transmitter and the cells."""
        corners = np.vstack([self.source, self.cells.boxes.reshape(-1, 3)])
        return np.array([corners.min(axis=0), corners.max(axis=0)])


@inline
def aim(links: Links, direction: Vector, sent: np.ndarray) -> tuple[float, float]:
    """Fill `sent` for a direction of launch, and return the arrays' mean gains along θ and φ."""
    along_u = along_v = 0.0
    for array in range(len(sent)):
        store(sent, array, coherency_at(links.tx, array, direction))
        uu, vv, _ = entries_of(load_four(sent, array))
        along_u, along_v = along_u + uu / len(sent), along_v + vv / len(sent)
    return along_u, along_v


@inline
def fill_gains(links: Links, ray: Ray, scratch: Scratch) -> float:
    """Fill in each link's gain along a ray, and return their mean."""
    arrival, mean = polar_axes(scaled(-1.0, ray.axes.direction)), 0.0
    dyad = in_axes(ray.dyad, ray.axes, arrival)
    for link in range(len(links.pairs)):
        sent = load_four(scratch.sent, links.pairs[link, 0])
        scratch.gains[link] = link_gain(sent, dyad, coherency_at(links.rx, links.pairs[link, 1], arrival.direction))
        mean += scratch.gains[link]
    return mean / len(links.pairs)


@inline
def score(
    world: World, target: Target, launch: Axes, ray: Ray, length: float, sums: Sums, worth: Real, scratch: Scratch
) -> float:
    """Add a segment to the cells. Return the sum of its squared contributions, each times its cell's `worth`."""
    cells, chords, direction = target.cells, scratch.chords, ray.axes.direction
    count = find_chords(cells, ray.start, direction, length, chords)
    if not count:
        return 0.0
    mean, extinction, value = fill_gains(target.links, ray, scratch), world.media.extinction[ray.medium], 0.0
    # The floor keeps the dyad of a sampled path within the range of a short float.
    strength, (most, reflections, transmissions) = mean + 1e-5 * power_of(ray.dyad, (1.0, 1.0)), target.limits
    # A few strong paths would fill most slots, although the weaker eigenmodes come from the many that have turned
    # more often. Those are drawn more often, with a lower weight. Kept trails need equal weights.
    if not len(scratch.trail):
        strength *= _FAVOUR[min(ray.reflections + 2 * ray.scatterings, 3)]
    limited = ray.reflections <= reflections and ray.transmissions <= transmissions and not ray.scatterings
    limited = limited and ray.reflections + ray.transmissions <= most
    for i in range(count):
        cell, along, chord = chords[i].cell, chords[i].middle, chords[i].length
        if cells.screened[cell] or extinction:
            along += (uniform(scratch.state) - 0.5) * chord
            chord *= math.exp(-extinction * along)
        point = moved(ray.start, along, direction)
        if cells.screened[cell] and is_hidden(world, centre_of(cells, cell), point, scratch.stack):
            continue
        offset = minus(point, target.source)
        excess = ray.length + along - math.sqrt(dot(offset, offset))
        powers = _GAIN() + limited * _LIMITED() + excess * (_EXCESS() + excess * _EXCESS_SQUARED())
        for link, gain in enumerate(scratch.gains):
            place = cell * len(scratch.gains) + link
            store(sums.moments, place, load_four(sums.moments, place) + chord * gain * powers)
        value += (chord * mean * worth[cell]) ** 2
        offers = sums.offered[cell]
        offers.strength += chord * strength
        if offers.strength > offers.first_due:
            _sample(sums, cell, launch, ray, along, strength, scratch)
    return value


@inline
def _sample(sums: Sums, cell: int, launch: Axes, ray: Ray, along: float, strength: float, scratch: Scratch) -> None:
    """Put a path into the slots that are due: reservoir sampling with jumps (Efraimidis and Spirakis, 2006)."""
    total, first, depth = sums.offered[cell].strength, math.inf, ray.reflections + ray.transmissions + ray.scatterings
    # All rays of one specular path come from one image of the transmitter. It is rounded to about a centimetre.
    x, y, z = moved((0.318, 0.577, 0.693), 97.3, moved(ray.start, -ray.length, ray.axes.direction))
    image = math.floor(x) * 73856093 ^ math.floor(y) * 19349663 ^ math.floor(z) * 83492791
    for slot, path in enumerate(sums.paths[cell]):
        if total > sums.due[cell, slot]:
            for axis in range(3):
                assign(path.departure[axis], launch[axis])
                assign(path.arrival[axis], ray.axes[axis])
            u, v = scaled_dyad(1 / math.sqrt(strength), ray.dyad)
            for i in range(4):
                path.dyad[0, i], path.dyad[1, i] = lane(u, i), lane(v, i)
            path.length, path.image = ray.length + along, image
            for i in range(sums.trails.shape[2]):
                sums.trails[cell, slot, i] = scratch.trail[i].interaction * (i < depth)
            sums.due[cell, slot] = total / uniform(scratch.state)
        first = min(first, sums.due[cell, slot])
    sums.offered[cell].first_due = first
