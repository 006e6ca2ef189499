"""Centre lines stop short of each other where walls meet. This carries them on until they touch."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Index, Real
from hpcmimo.formats.plans.lines import cross, directions

Contact = tuple[int, int]  # two pieces of wall that touch
_NEARBY = 0.5  # m; walls that are connected within this distance of a contact need no second connection


class _Junction(NamedTuple):
    """A point on the line of each of two pieces. If they differ, a short wall connects them."""

    stepped: bool
    cost: float
    one: int
    other: int
    points: Real  # (2, 2)


def join(centres: Real, widths: Real, contacts: Iterable[Contact]) -> tuple[Real, Index]:
    """Lines that share a vertex at each contact of the (n, 2, 2) centre lines, and the piece that each is part of."""
    heading = directions(centres)
    links = [_link(centres, heading, widths, contact) for contact in contacts]
    stops = [list(centre) for centre in centres]
    made: dict[int, list[tuple[int, list[float]]]] = defaultdict(list)
    lines, owners = [], []
    for _, cost, one, other, points in sorted(links, key=lambda link: link[:4]):
        spot = points.mean(axis=0).tolist()
        if cost > 1e-3 and _connected(made, one, other, spot, _NEARBY + cost / 2):
            continue
        for piece, partner, point in ((one, other, points[0]), (other, one, points[1])):
            stops[piece].append(point)
            made[piece].append((partner, spot))
        lines.append(points)
        owners.append(one)
    for piece, points_on in enumerate(map(np.array, stops)):
        ordered = points_on[np.argsort(points_on @ heading[piece])]
        lines += list(np.stack([ordered[:-1], ordered[1:]], axis=1))
        owners += [piece] * (len(ordered) - 1)
    return np.array(lines), np.array(owners)


def _link(centres: Real, heading: Real, widths: Real, contact: Contact) -> _Junction:
    """Where two lines cross if that is near; else a step between them, as where a wall changes its thickness."""
    one, other = sorted(contact, key=lambda piece: widths[piece])
    both = [one, other]
    start, along = centres[both, 0], heading[both]
    length = np.linalg.norm(centres[both, 1] - start, axis=1)
    # The nearest points of two segments include an end.
    ends = centres[both[::-1]]
    share = np.clip(np.einsum("pek,pk->pe", ends - start[:, None], along), 0, length[:, None])
    feet = start[:, None] + share[..., None] * along[:, None]
    distance = np.linalg.norm(feet - ends, axis=2)
    sine = float(cross(along[0], along[1]))
    if abs(sine) > 1e-3:
        at = cross(start[1] - start[0], along[::-1]) / sine
        beyond = np.maximum(-at, at - length)
        cost = float(np.maximum(beyond, 0).sum())
        # At a shallow angle, a line carried on to the middle of another would run alongside it.
        if cost <= 2.5 * distance.min() + 0.01 and (abs(sine) > 0.4 or beyond.min() > -0.01 or cost < 0.01):
            point = start[0] + at[0] * along[0]
            return _Junction(False, cost, one, other, np.array([point, point]))
    piece, end = np.unravel_index(distance.argmin(), (2, 2))
    points = np.array([feet[piece, end], ends[piece, end]])[:: -1 if piece else 1]
    if abs(sine) < 0.05:
        points[0] = start[0] + (points[1] - start[0]) @ along[0] * along[0]
    return _Junction(True, float(distance.min()), one, other, points)


def _connected(
    made: dict[int, list[tuple[int, list[float]]]], one: int, other: int, spot: list[float], radius: float
) -> bool:
    reached, pending = {one}, [one]
    while pending and other not in reached:
        for partner, place in made[pending.pop()]:
            if partner not in reached and math.dist(place, spot) <= radius:
                reached.add(partner)
                pending.append(partner)
    return other in reached
