"""From fans to legs: the sequences of upright and level mirrors by which an emitter may reach a target."""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, kernel, lean_kernel
from hpcmimo.compiled.records import Int32, Record, Table
from hpcmimo.compiled.vectors import Vector, dot, row, row_of, vector
from hpcmimo.constants import Index, Real
from hpcmimo.rays.search.batches import bounding_box, neighbourhoods
from hpcmimo.rays.search.fans.fans import Fan, trace_fans
from hpcmimo.rays.search.fans.layout import DOWNWARDS, LEVEL_BITS, UPWARDS, Layout
from hpcmimo.rays.search.plan_view import leftmost, side
from hpcmimo.scene.panels import panels_of


class Leg(Record):
    """A chain of panels with a sequence of levels. Whether it exists is only known once it is walked."""

    emitter: Int32
    target: Int32  # −1 where it is only listed as a parent
    chain: Int32
    reflections: Int32
    transmissions: Int32  # the fewest that it can have
    parent: Int32  # the leg without its last bounce off a level, or −1
    level: Int32  # of that bounce
    way: Int32  # in which that bounce sends it
    flip: float  # the emitter sees a height z at flip · z + lift
    lift: float


class Legs(NamedTuple):
    """Legs target by target, and for one target emitter by emitter."""

    first: Index  # (targets + 1,)
    rows: Table
    chains: Table


class Endpoints(NamedTuple):
    """Points or edges at which legs start or end."""

    ends: Real  # (n, 2, 3) the lower end first
    slop: float  # a face that comes this close to the whole of one is its own, and does not mirror it

    @classmethod
    def of_points(cls, points: Real) -> "Endpoints":
        return cls(np.repeat(points[:, None], 2, axis=1), 0.0)


class _ChainAtTarget(Record):
    """A chain with the least transmissions and all the levels of its fans that touch a target."""

    chain: Int32
    transmissions: Int32
    levels: int


class NearbyFans(NamedTuple):
    """The fans that come near a group of targets, and working arrays."""

    fans: Table
    held: Table
    place: Index  # where each chain was last put in `held`. What is out of date there does no harm
    margin: float = 0.0  # m by which the fans are widened


class LegFinder:
    """The legs from a set of emitters to any targets. See `trace_fans` for `budgets` and `most`."""

    def __init__(self, layout: Layout, emitters: Endpoints, budgets: Index, most: int) -> None:
        view, plan = layout.view, emitters.ends[..., :2]
        levels = layout.level_sets(panels_of(layout.scene).ends), layout.level_sets(plan)
        self.fans, self.chains = trace_fans(view, levels[0], plan, levels[1], budgets, emitters.slop, most)
        self._scene, self._buffer = (view.panels, layout.levels.rows, emitters, budgets), threading.local()

    def groups(self, targets: Endpoints) -> Iterator[tuple[Index, NearbyFans]]:
        """Rows of targets that lie close together, each with the fans that come near them."""
        fans, place = np.arange(len(self.fans), dtype=np.int32), np.empty(len(self.chains), np.int32)
        for rows, near in neighbourhoods(targets.ends[..., :2].reshape(-1, 4), fans, self._towards):
            yield rows, NearbyFans(self.fans.take(near), np.empty(len(near), _ChainAtTarget.dtype), place)

    def _towards(self, numbers: Index, segments: Real) -> Index:
        return _overlapping(self.fans, numbers, *bounding_box(segments.reshape(-1, 2)))

    def legs(self, targets: Endpoints, near: NearbyFans) -> Legs:
        """The legs to some of a group's targets. They last until this thread asks again."""
        first, rows = np.zeros(len(targets.ends) + 1, np.int64), getattr(self._buffer, "rows", Leg.table(0))
        while not _find(near, *self._scene, targets, Legs(first, rows, self.chains)):
            rows = self._buffer.rows = Leg.table(2 * len(rows) + 2**10)
        return Legs(first, rows[: first[-1]], self.chains)

    def all_legs(self, targets: Endpoints) -> Legs:
        """The legs to any number of targets, in no order of theirs, so that `first` means nothing."""
        parts, count = [Leg.table(0)], 0
        for numbers, near in self.groups(targets):
            parts.append(rows := Leg.joined([self.legs(targets._replace(ends=targets.ends[numbers]), near).rows]))
            rows["target"] = np.where(rows["target"] < 0, -1, numbers[rows["target"]])
            rows["parent"][rows["parent"] >= 0] += count
            count += len(rows)
        return Legs(np.array([0, count]), Leg.joined(parts), self.chains)


@inline
def image(chains: Table, leg: Leg, point: Vector, weight: float) -> Vector:
    """Where a leg's emitter sees a point (`weight` 1), or which way a direction (`weight` 0) points for it."""
    unfolding, plan = chains[leg.chain].unfolding, (point[0], point[1], weight)
    return dot(row(unfolding, 0), plan), dot(row(unfolding, 1), plan), leg.flip * point[2] + weight * leg.lift


@kernel
def _overlapping(fans: Table, numbers: Index, x: float, y: float, half_x: float, half_y: float) -> Index:
    kept, count = np.empty_like(numbers), 0
    for number in numbers:
        inside = True
        for i in range(4):
            inside &= leftmost(row(fans[number].sides, i), x, y, half_x, half_y) >= 0
        kept[count] = number
        count += inside
    return kept[:count]


@lean_kernel
def _find(
    near: NearbyFans, panels: Table, levels: Table, emitters: Endpoints, budgets: Index, targets: Endpoints, out: Legs
) -> bool:
    """Fill `out`, and return whether it had room."""
    count = 0
    for target in range(len(targets.ends)):
        low, high = row_of(targets.ends, target, 0), row_of(targets.ends, target, 1)
        for held in near.held[: _hold(near, low, high)]:
            chain, emitter = out.chains[held.chain], out.chains[held.chain].emitter
            if targets.slop and chain.reflections:
                line = vector(panels[chain.panel].line)
                if max(abs(side(line, low[0], low[1])), abs(side(line, high[0], high[1]))) < targets.slop:
                    continue
            if count == len(out.rows):
                return False
            leg = out.rows[count]
            leg.emitter, leg.target, leg.chain, leg.reflections = emitter, target, held.chain, chain.reflections
            leg.transmissions, leg.parent, leg.way, leg.flip, leg.lift = held.transmissions, -1, 0, 1.0, 0.0
            most = min(budgets[emitter, 0] - held.transmissions, budgets[emitter, 1])
            leaving = emitters.ends[emitter, 0, 2] + emitters.slop, emitters.ends[emitter, 1, 2] - emitters.slop
            reaching = low[2] + targets.slop, high[2] - targets.slop
            count = _bounce(levels, held.levels, most, leaving, reaching, out.rows, count)
            if count < 0:
                return False
        out.first[target + 1] = count
    return True


@inline
def _hold(near: NearbyFans, first: Vector, last: Vector) -> int:
    """Merge the fans that a segment touches by their chains, and return how many chains those are."""
    (fans, held, place, margin), found, count = near, 0, 0
    if first[0] == last[0] and first[1] == last[1]:
        for number in range(len(fans)):
            inside = True
            for i in range(4):
                inside &= side(row(fans[number].sides, i), first[0], first[1]) >= -margin
            held[found].chain = number
            found += inside
    else:
        for number in range(len(fans)):
            held[found].chain = number
            found += _crosses(fans[number], first, last)
    for i in range(found):
        fan = fans[held[i].chain]
        if not (0 <= place[fan.chain] < count and held[place[fan.chain]].chain == fan.chain):
            held[count].chain, held[count].transmissions, held[count].levels = fan.chain, fan.transmissions, 0
            place[fan.chain], count = count, count + 1
        merged = held[place[fan.chain]]
        merged.transmissions, merged.levels = min(merged.transmissions, fan.transmissions), merged.levels | fan.levels
    return count


@inline
def _crosses(fan: Fan, first: Vector, last: Vector) -> bool:
    start, stop = 0.0, 1.0
    for i in range(4):
        before, after = side(row(fan.sides, i), first[0], first[1]), side(row(fan.sides, i), last[0], last[1])
        if max(before, after) < 0:
            return False
        if before < 0:
            start = max(start, before / (before - after))
        elif after < 0:
            stop = min(stop, before / (before - after))
    return start <= stop


@inline
def _bounce(
    levels: Table, met: int, most: int, leaving: tuple[float, float], reaching: tuple[float, float], out: Table, i: int
) -> int:
    """Append all legs that descend from the last, number i. Return the new count, or −1 without room.

    They have up to `most` reflections, and go from one range of heights to another by the levels whose bits are `met`.
    """
    target, count = out[i].target, i + 1
    while i < count and out[i].reflections < most:
        leg = out[i]
        low, high = leaving if leg.parent < 0 else (levels[leg.level].z, levels[leg.level].z)
        for level in range(len(levels)):
            z = levels[level].z
            ways = (UPWARDS * (z < high) + DOWNWARDS * (z > low)) & levels[level].ways & ~leg.way
            for way in (UPWARDS, DOWNWARDS):
                if ways & way and met >> level % LEVEL_BITS & 1:
                    if count == len(out):
                        return -1
                    out[count] = leg
                    child, count = out[count], count + 1
                    child.target = target if (z < reaching[1] if way == UPWARDS else z > reaching[0]) else -1
                    child.reflections, child.parent, child.level, child.way = leg.reflections + 1, i, level, way
                    child.flip, child.lift = -leg.flip, leg.lift + 2 * z * leg.flip
        i += 1
    return count
