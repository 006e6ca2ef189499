"""The tree of beams that one transmitter sends through a floor plan (Heckbert and Hanrahan, SIGGRAPH 1984).

A beam is a sector of rays from one mirror image of the transmitter. It reaches from the panel at which its parent
ended to the one panel that all of its rays meet next. There it is reflected and transmitted, and each of the two is
split by the panels that it sees.

`fans/fans.py` traces from edges as well as from points, and finds the same paths. But it takes several times as long
from a point, so both are kept; see benchmarks/rays_tracers.py.
"""

import math

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Int32, Record, Table
from hpcmimo.compiled.vectors import vector
from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.rays.paths import Limits
from hpcmimo.rays.search.beams.visibility import Envelope, Sector, visible
from hpcmimo.rays.search.numbering import OPAQUE
from hpcmimo.rays.search.plan_view import PlanView, mirror
from hpcmimo.rays.steps import allows

MOST_BEAMS = 2**26
_SLIVER = 1e-13  # rad; narrower beams are rounding errors at joints


class Beam(Record):
    x: float  # the apex. It is the image of the nudged transmitter, and decides what a ray meets
    y: float
    right_x: float  # the beam lies anticlockwise from this unit vector to the next
    right_y: float
    left_x: float
    left_y: float
    image_x: float  # the image of the true transmitter, which gives lengths and angles
    image_y: float
    parent: Int32
    near: Int32  # the panels at which it starts and ends, or −1
    far: Int32
    reflections: Int32
    transmissions: Int32  # the fewest at any height


def trace_beams(view: PlanView, source: Real, nudged: Real, limits: Limits) -> Table:
    """All beams from a transmitter at `source` (2,), parents before their children."""
    envelope = Envelope.empty(len(view.panels))
    beams = np.empty(max(2**16, 8 * len(envelope.pieces)), Beam.dtype)
    # Four seeds, split again at once like any other beam. Their sides lie at angles that no drawing has.
    sides = np.exp(1j * (0.4321 + np.arange(5) * (math.pi / 2)))
    rays = {"right_x": sides[:4].real, "right_y": sides[:4].imag, "left_x": sides[1:].real, "left_y": sides[1:].imag}
    apex = {"x": nudged[0], "y": nudged[1], "image_x": source[0], "image_y": source[1]}
    beams[:4] = Beam.table(4, **apex, **rays, parent=-1, near=-1, far=-1)
    done, count = 0, 4
    while True:
        done, count = _grow(view, limits, envelope, beams, done, count)
        if done == count:
            beams["parent"][:count] -= 4
            return beams[4:count]
        if len(beams) >= MOST_BEAMS:
            raise InputError(f"The search needs over {len(beams):,} beams. Lower max_interactions or max_reflections.")
        beams.resize(len(beams) * 3 // 2, refcheck=False)


@lean_kernel
def _grow(view: PlanView, limits: Limits, envelope: Envelope, beams: Table, done: int, count: int) -> tuple[int, int]:
    """Give beams their children until none is left or the table may be full."""
    pieces = envelope.pieces
    while done < count and count + 2 * len(pieces) <= len(beams):
        beam = beams[done]
        for mirrored in range(2 if beam.far >= 0 else int(done < 4)):
            passing = 0 if mirrored or beam.far < 0 else view.panels[beam.far].transmissions
            reflections, transmissions = beam.reflections + mirrored, beam.transmissions + passing
            if passing == OPAQUE or not allows(limits, reflections, transmissions):
                continue
            sector, image = _continued(beam, view.panels, mirrored)
            for i in range(visible(view, sector, envelope)):
                if pieces[i + 1].start - pieces[i].start > _SLIVER:
                    child, count = beams[count], count + 1
                    child.x, child.y, (child.image_x, child.image_y) = sector.x, sector.y, image
                    child.right_x, child.right_y = _ray(sector, pieces[i].start)
                    child.left_x, child.left_y = _ray(sector, pieces[i + 1].start)
                    child.parent, child.near, child.far = done, beam.far, pieces[i].panel
                    child.reflections, child.transmissions = reflections, transmissions
        done += 1
    return done, count


@inline
def _ray(sector: Sector, slope: float) -> tuple[float, float]:
    scale = 1 / math.sqrt(1 + slope * slope)
    return (sector.axis_x - slope * sector.axis_y) * scale, (sector.axis_y + slope * sector.axis_x) * scale


@inline
def _continued(beam: Beam, panels: Table, mirrored: int) -> tuple[Sector, tuple[float, float]]:
    """The sector in which a beam goes on from its panel, and the transmitter's image for it."""
    x, y, image = beam.x, beam.y, (beam.image_x, beam.image_y)
    axis_x, axis_y = beam.left_x + beam.right_x, beam.left_y + beam.right_y
    scale = 1 / math.hypot(axis_x, axis_y)
    spread = math.hypot(beam.left_x - beam.right_x, beam.left_y - beam.right_y) * scale
    axis_x, axis_y = axis_x * scale, axis_y * scale
    if beam.far < 0:
        return Sector(x, y, axis_x, axis_y, spread, (0.0, 0.0, -1.0)), image
    nx, ny, c = vector(panels[beam.far].line)
    if mirrored:
        (x, y), image = mirror(x, y, nx, ny, c), mirror(beam.image_x, beam.image_y, nx, ny, c)
        axis_x, axis_y = mirror(axis_x, axis_y, nx, ny, 0.0)
    away = 1.0 if nx * x + ny * y < c else -1.0
    return Sector(x, y, axis_x, axis_y, spread, (away * nx, away * ny, away * c)), image
