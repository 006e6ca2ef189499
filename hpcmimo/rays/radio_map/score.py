"""Adding rays to the cells that they cross: the track-length estimator, and a weighted sample of the paths."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.vectors import Vector, dot, minus, moved, scaled
from hpcmimo.constants import Index, Real
from hpcmimo.rays.radio_map.cells import Cells, Chords, centre_of, find_chords, is_hidden
from hpcmimo.rays.radio_map.chance import State, uniform
from hpcmimo.rays.radio_map.coherency import Links, carried, coherency_at, received
from hpcmimo.rays.radio_map.ray import Ray, in_axes, polar_axes, power_of, scaled_dyad, store_axes, store_dyad
from hpcmimo.rays.radio_map.trail import INTERACTION, TRAIL_COLUMNS
from hpcmimo.rays.radio_map.world import World, tree_stack
from hpcmimo.rays.steps import Axes

# A cell's sums for a link: the gain, its first two moments in the excess length, and its part within the limits.
GAIN, EXCESS, EXCESS_SQUARED, LIMITED = range(4)
# The columns of a sampled path: its axes at both ends, its dyad, its length, and a hash of its image source.
DEPARTURE, ARRIVAL, DYAD, LENGTH, IMAGE, PATH_COLUMNS = 0, 9, 18, 26, 27, 28
_FAVOUR = 1.0, 2.0, 5.0, 7.0  # of a path in the sample, by the number of its turns


class Sums(NamedTuple):
    """What a batch adds up in the cells."""

    moments: Real  # (cells, links, 4)
    paths: np.ndarray  # (cells, slots, PATH_COLUMNS + kept interactions) each drawn in proportion to its strength
    strength: Real  # (cells,) of all paths that were offered to the slots
    due: Real  # (cells, slots) the strength at which a slot takes its next path
    first_due: Real  # (cells,) the least of those

    @classmethod
    def empty(cls, cells: int, links: int, slots: int, kept: int = 0) -> "Sums":
        paths = np.zeros((cells, slots, PATH_COLUMNS + kept), np.float32)
        return cls(np.zeros((cells, links, 4)), paths, np.zeros(cells), np.zeros((cells, slots)), np.zeros(cells))


class Scratch(NamedTuple):
    state: State
    stack: Index
    chords: Chords
    sent: Real  # (tx arrays, 4) their coherency in the direction of launch
    gains: Real  # (links,)
    trail: Real  # (kept interactions + 1, TRAIL_COLUMNS); empty if none are kept

    @classmethod
    def seeded(cls, seed: Sequence[int], cells: Cells, links: Links, kept: int = 0) -> "Scratch":
        room = np.zeros((len(links.tx), 4)), np.zeros(len(links.pairs)), np.zeros((kept and kept + 1, TRAIL_COLUMNS))
        return cls(np.random.SeedSequence(seed).generate_state(1, np.uint64), tree_stack(), Chords.empty(cells), *room)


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


def packed_paths(columns: np.ndarray) -> np.ndarray:
    """`Sums.paths` as a table (cells, slots) of records, in half the space."""
    trail = columns[..., PATH_COLUMNS:]
    fields = [("numbers", np.float16, IMAGE), ("image", np.uint32), ("trail", np.int32, trail.shape[2:])]
    paths = np.empty(columns.shape[:2], fields)
    paths["trail"] = trail
    paths["numbers"], paths["image"] = np.minimum(columns[..., :IMAGE], np.finfo(np.float16).max), columns[..., IMAGE]
    return paths


@inline
def aim(links: Links, direction: Vector, sent: Real) -> tuple[float, float]:
    """Fill `sent` for a direction of launch, and return the arrays' mean gains along θ and φ."""
    along_u = along_v = 0.0
    for array in range(len(sent)):
        uu, vv, uv = coherency_at(links.tx, array, direction)
        sent[array, 0], sent[array, 1], sent[array, 2], sent[array, 3] = uu, vv, uv.real, uv.imag
        along_u, along_v = along_u + uu / len(sent), along_v + vv / len(sent)
    return along_u, along_v


@inline
def fill_gains(links: Links, ray: Ray, scratch: Scratch) -> float:
    """Fill in each link's gain along a ray, and return their mean."""
    arrival, sent, mean = polar_axes(scaled(-1.0, ray.axes.direction)), scratch.sent, 0.0
    dyad = in_axes(ray.dyad, ray.axes, arrival)
    for link in range(len(links.pairs)):
        tx, rx = links.pairs[link, 0], links.pairs[link, 1]
        wave = carried(dyad, (sent[tx, 0], sent[tx, 1], complex(sent[tx, 2], sent[tx, 3])))
        scratch.gains[link] = received(wave, coherency_at(links.rx, rx, arrival.direction))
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
        cell, along, chord = chords.cell[i], chords.middle[i], chords.length[i]
        if cells.screened[cell] or extinction:
            along += (uniform(scratch.state) - 0.5) * chord
            chord *= math.exp(-extinction * along)
        point = moved(ray.start, along, direction)
        if cells.screened[cell] and is_hidden(world, centre_of(cells, cell), point, scratch.stack):
            continue
        offset = minus(point, target.source)
        excess = ray.length + along - math.sqrt(dot(offset, offset))
        for link in range(len(scratch.gains)):
            gain = chord * scratch.gains[link]
            sums.moments[cell, link, GAIN] += gain
            sums.moments[cell, link, EXCESS] += gain * excess
            sums.moments[cell, link, EXCESS_SQUARED] += gain * excess * excess
            sums.moments[cell, link, LIMITED] += gain * limited
        value += (chord * mean * worth[cell]) ** 2
        sums.strength[cell] += chord * strength
        if sums.strength[cell] > sums.first_due[cell]:
            _sample(sums, cell, launch, ray, along, strength, scratch)
    return value


@inline
def _sample(sums: Sums, cell: int, launch: Axes, ray: Ray, along: float, strength: float, scratch: Scratch) -> None:
    """Put a path into the slots that are due: reservoir sampling with jumps (Efraimidis and Spirakis, 2006)."""
    paths, total, first = sums.paths[cell], sums.strength[cell], math.inf
    # All rays of one specular path come from one image of the transmitter. It is rounded to about a centimetre.
    x, y, z = moved((0.318, 0.577, 0.693), 97.3, moved(ray.start, -ray.length, ray.axes.direction))
    image = (math.floor(x) * 73856093 ^ math.floor(y) * 19349663 ^ math.floor(z) * 83492791) % 16777213
    for slot in range(len(paths)):
        if total > sums.due[cell, slot]:
            store_axes(paths, slot, DEPARTURE, launch)
            store_axes(paths, slot, ARRIVAL, ray.axes)
            store_dyad(paths, slot, DYAD, scaled_dyad(1 / math.sqrt(strength), ray.dyad))
            paths[slot, LENGTH], paths[slot, IMAGE] = ray.length + along, image
            for i in range(paths.shape[1] - PATH_COLUMNS):
                had = i < ray.reflections + ray.transmissions + ray.scatterings
                paths[slot, PATH_COLUMNS + i] = scratch.trail[i, INTERACTION] * had
            sums.due[cell, slot] = total / uniform(scratch.state)
        first = min(first, sums.due[cell, slot])
    sums.first_due[cell] = first
