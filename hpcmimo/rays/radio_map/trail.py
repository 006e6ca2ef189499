"""The interactions that a sampled path has had. With them, a calibration can weight it anew for other materials.

Rays are followed depth first, so the ancestors of a ray are the latest rays of each lower depth. One row for each depth
therefore holds its whole history, and the rays themselves carry nothing more.
"""

import math

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.records import Record, Table
from hpcmimo.compiled.vectors import dot
from hpcmimo.constants import Index
from hpcmimo.rays.radio_map.ray import Ray, filtered, power_of, tm_direction
from hpcmimo.rays.radio_map.world import BORDER, Hit

TRAIL_LENGTH = 32  # interactions of a path that are kept
NONE, CLUTTER, REFLECTION, DIFFUSE, TRANSMISSION = range(5)
INCIDENCES, TE_SHARES = 16, 4  # classes of √cos θ, and of the share of the incident power that is TE
# An interaction is one whole number. Its digits in these bases follow the number of its facing: the side from which the
# ray came, its incidence, its share of TE, and its kind. In clutter, all digits but the last are zero.
_BASES = 2, INCIDENCES, TE_SHARES, 5


class TrailSegment(Record):
    """The latest segment of one depth."""

    interaction: int  # that follows it
    surface: int  # the same for its end, with the kind left out
    facing: int
    end: float  # m from the transmitter
    reflections: int
    transmissions: int


def digits_of(interactions: Index) -> tuple[Index, ...]:
    """The facing, side, class of incidence, class of TE share and kind of each."""
    return np.unravel_index(interactions, (int(interactions.max(initial=0)) + 1, *_BASES))


@inline
def note_segment(trail: Table, depth: int, ray: Ray, hit: Hit, gains: tuple[float, float]) -> None:
    """Note how a ray has come about, and where it ends."""
    if depth >= len(trail):
        return
    # A ray that has passed a border of clutter has been noted before.
    if depth and not (trail[depth].facing == BORDER and trail[depth].end == ray.length):
        before = trail[depth - 1]
        if ray.reflections > before.reflections:
            before.interaction = before.surface + REFLECTION
        elif ray.transmissions > before.transmissions:
            before.interaction = before.surface + TRANSMISSION
        else:
            before.interaction = CLUTTER if ray.length < before.end - 1e-9 else before.surface + DIFFUSE
    cosine, te = dot(ray.axes.direction, hit.normal), filtered(ray.dyad, tm_direction(ray.axes, hit.normal), 1.0, 0j)
    incidence = min(int(math.sqrt(abs(cosine)) * INCIDENCES), INCIDENCES - 1)
    share = int(power_of(te, gains) / (power_of(ray.dyad, gains) + 1e-300) * (TE_SHARES - 1) + 0.5)
    row = trail[depth]
    row.surface = (((hit.facing * 2 + (cosine > 0)) * INCIDENCES + incidence) * TE_SHARES + share) * 5
    row.facing, row.end = hit.facing, ray.length + hit.distance
    row.reflections, row.transmissions = ray.reflections, ray.transmissions
