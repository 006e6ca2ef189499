"""One batch of rays, followed until Russian roulette ends them.

At each surface a ray branches into a reflected, a transmitted and a scattered ray, and clutter scatters one more. A
branch that is weaker than the weight window where it goes survives by chance, with its weight raised to match. A
scattered branch that is stronger is split. So no depth is cut off, and the mean is exact (Lux and Koblinger, Monte
Carlo Particle Transport Methods, 1991). The line of sight is sampled from the cells' side, which leaves it almost free
of noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.vectors import Vector, dot, minus, moved, scaled, unit, whole_number
from hpcmimo.constants import Real
from hpcmimo.rays.radio_map.cells import point_in, within
from hpcmimo.rays.radio_map.chance import State, on_sphere, uniform
from hpcmimo.rays.radio_map.estimate import MapEstimate
from hpcmimo.rays.radio_map.ray import (
    RAY_COLUMNS,
    Dyad,
    Ray,
    depolarised,
    filtered,
    load_ray,
    polar_axes,
    power_of,
    scaled_dyad,
    store_ray,
    tm_direction,
)
from hpcmimo.rays.radio_map.score import GAIN, LIMITED, Scratch, Sums, aim, fill_gains, packed_paths, score
from hpcmimo.rays.radio_map.setup import Setup
from hpcmimo.rays.radio_map.steering import (
    COLUMNS,
    ROWS,
    Guide,
    Tallies,
    launch_direction,
    launch_points,
    voxel_of,
    window_at,
)
from hpcmimo.rays.radio_map.trail import note_segment
from hpcmimo.rays.radio_map.world import (
    ANGLES,
    BORDER,
    NO_PLANE,
    NOTHING,
    Hit,
    World,
    clear_length,
    medium_at,
    next_hit,
)
from hpcmimo.rays.steps import Axes, mirrored_axes
from hpcmimo.scene.casting import reciprocal

_WAITING = 2048  # rays of one launch that wait for their turn
_MOST_COPIES = 8.0  # of a scattered ray
_HIGHEST_WINDOW = 0.3  # of a ray's power at its launch


class Batch(NamedTuple):
    """An estimate of its own for every cell."""

    estimate: MapEstimate
    paths: np.ndarray  # (cells, slots), see `packed_paths`
    notes: Tallies


class _Emission(NamedTuple):
    """What the rays that descend from one launch share."""

    axes: Axes
    gains: tuple[float, float]  # of the transmitter, along u and v
    highest_window: float


def run_batch(
    setup: Setup,
    guide: Guide,
    segments: int,
    seed: Sequence[int],
    slots: int = 0,
    kept: int = 0,
    with_flux: bool = False,
) -> Batch:
    """Launch rays until they have taken about so many segments, and keep `slots` paths for each cell.

    Of each path, the first `kept` interactions are kept too.
    """
    cells, links = setup.target.cells, setup.target.links
    sums = Sums.empty(len(cells.volume), len(links.pairs), slots, kept)
    scratch = Scratch.seeded(seed, cells, links, kept)
    notes = Tallies(np.zeros((ROWS, COLUMNS, 3)), np.zeros(guide.windows.shape if with_flux else (0, 0, 0)))
    waiting, shift = np.empty((_WAITING, RAY_COLUMNS)), np.random.default_rng([*seed, 0]).random(2)
    rays, spent, trapped, count = 0, 0, 0.0, 4
    while count:
        points = launch_points(shift, rays, count)
        taken, lost = _transport(setup, guide, points, segments, waiting, sums, notes, scratch)
        rays, spent, trapped = rays + count, spent + taken, trapped + lost
        count = min(16 * rays, math.ceil((segments - spent) * rays / spent), 2**18) * (spent < 0.98 * segments)
    per_cell = 4 * math.pi / (rays * cells.volume)
    moments = sums.moments * per_cell[:, None, None]
    _add_line_of_sight(setup, int(np.clip(segments // (16 * len(per_cell)), 1, 4096)), moments, scratch)
    moments *= links.scale[:, None]
    scatter = np.zeros(moments.shape[:2])
    estimate = MapEstimate(moments, scatter, sums.strength * per_cell, 1, segments, rays, trapped / rays)
    return Batch(estimate, packed_paths(sums.paths), notes)


@lean_kernel
def _transport(
    setup: Setup,
    guide: Guide,
    points: Real,
    budget: int,
    waiting: Real,
    sums: Sums,
    notes: Tallies,
    scratch: Scratch,
) -> tuple[int, float]:
    """Launch a ray for each of (n, 2) points. Return their segments, and the power that is trapped."""
    world, target, state = setup.world, setup.target, scratch.state
    medium, spent, trapped = medium_at(world.media, target.source), 0, 0.0
    for number in range(len(points)):
        direction, i, j, weight = launch_direction(guide, points[number, 0], points[number, 1])
        along_u, along_v = aim(target.links, direction, scratch.sent)
        launch = _Emission(polar_axes(direction), (along_u, along_v), _HIGHEST_WINDOW * weight * (along_u + along_v))
        store_ray(waiting, 0, _first_ray(target.source, launch.axes, math.sqrt(weight), medium))
        count, segments, value = 1, 0, 0.0
        while count:
            count, segments = count - 1, segments + 1
            ray = load_ray(waiting, count)
            depth = ray.reflections + ray.transmissions + ray.scatterings
            if depth > setup.deepest:
                trapped += power_of(ray.dyad, launch.gains)
                continue
            hit = next_hit(world, ray.start, ray.axes.direction, _way_out(setup.bounds, ray), ray.plane, scratch.stack)
            note_segment(scratch.trail, depth, ray, hit, launch.gains)
            if depth:
                value += score(world, target, launch.axes, ray, hit.distance, sums, guide.worth, scratch)
            if len(notes.flux):
                _note_flux(world, guide, launch, ray, hit.distance, notes.flux, state)
            # Where rays pile up, each one has a single successor at most.
            crowded = count > len(waiting) - 4 * _MOST_COPIES or segments > budget
            least = power_of(ray.dyad, launch.gains) if crowded else 1e-300
            count = _branch(setup, guide, launch, ray, hit, least, waiting, count, state)
        notes.directions[i, j, 0] += 1
        notes.directions[i, j, 1] += segments
        notes.directions[i, j, 2] += value / weight**2
        spent += segments
    return spent, trapped


@inline
def _first_ray(source: Vector, axes: Axes, amplitude: float, medium: int) -> Ray:
    dyad, none = (complex(amplitude), 0j, 0j, complex(amplitude)), whole_number(0)
    return Ray(source, axes, dyad, 0.0, whole_number(NO_PLANE), medium, none, none, none)


@inline
def _way_out(bounds: Real, ray: Ray) -> float:
    far = math.inf
    for axis in range(3):
        inverse = reciprocal(ray.axes.direction[axis])
        far = within(0.0, far, bounds[0, axis], bounds[1, axis], ray.start[axis], inverse)[1]
    return max(far, 0.0)


@inline
def _note_flux(
    world: World, guide: Guide, launch: _Emission, ray: Ray, length: float, flux: Real, state: State
) -> None:
    """Add a segment to the voxels at a few random points along it."""
    for axis in range(3):
        inverse = reciprocal(ray.axes.direction[axis])
        length = within(0.0, length, guide.box[0, axis], guide.box[1, axis], ray.start[axis], inverse)[1]
    steps = int(min(length * len(flux) / (guide.box[1, 0] - guide.box[0, 0]), 15.0)) + 1
    power, shift = power_of(ray.dyad, launch.gains), uniform(state)
    for step in range(steps if length > 0 else 0):
        along = (step + shift) / steps * length
        i, j, k, outside = voxel_of(guide, moved(ray.start, along, ray.axes.direction))
        if not outside:
            flux[i, j, k] += power * math.exp(-world.media.extinction[ray.medium] * along) * length / steps


@inline
def _branch(
    setup: Setup,
    guide: Guide,
    launch: _Emission,
    ray: Ray,
    hit: Hit,
    least: float,
    waiting: Real,
    count: int,
    state: State,
) -> int:
    """Add a segment's successors to the `count` waiting rays, and return their new number."""
    media, direction, dyad = setup.world.media, ray.axes.direction, ray.dyad
    # One random number decides for all branches, so their number varies as little as it can.
    credit = uniform(state)
    extinction = media.extinction[ray.medium]
    if extinction:
        lost = 1 - math.exp(-extinction * hit.distance)
        along = min(-math.log(1 - lost * uniform(state)) / extinction, hit.distance)
        point, share = moved(ray.start, along, direction), lost * media.albedo[ray.medium]
        window = max(window_at(guide, point, launch.highest_window), least)
        copies, factor, credit = _copies(share * power_of(dyad, launch.gains) / window, _MOST_COPIES, credit)
        for i in range(copies):
            field = scaled_dyad(factor * math.sqrt(share), dyad)
            store_ray(waiting, count + i, _scattered(ray, along, NO_PLANE, on_sphere(state), field, state))
        count, dyad = count + copies, scaled_dyad(math.sqrt(1 - lost), dyad)
    if hit.facing == NOTHING:
        return count
    point, length = moved(ray.start, hit.distance, direction), ray.length + hit.distance
    reflections, transmissions, scatterings = ray.reflections, ray.transmissions, ray.scatterings
    if hit.facing == BORDER:
        medium = medium_at(media, moved(point, 1e-7, direction))
        passed = Ray(point, ray.axes, dyad, length, hit.plane, medium, reflections, transmissions, scatterings)
        store_ray(waiting, count, passed)
        return count + 1

    cosine = dot(direction, hit.normal)
    normal, across = scaled(-1.0 if cosine > 0 else 1.0, hit.normal), tm_direction(ray.axes, hit.normal)
    table = setup.surfaces.coefficients[
        hit.facing, int(cosine > 0), min(int(math.sqrt(abs(cosine)) * ANGLES), ANGLES - 1)
    ]
    step = (guide.box[1, 0] - guide.box[0, 0]) / len(guide.windows) / 2
    if table[3] or table[4]:
        field = filtered(dyad, across, float(table[3]), complex(float(table[4]), float(table[5])))
        window = max(window_at(guide, moved(point, -step, normal), launch.highest_window), least)
        copies, factor, credit = _copies(power_of(field, launch.gains) / window, 1.0, credit)
        field = scaled_dyad(factor, field)
        passed = Ray(point, ray.axes, field, length, hit.plane, ray.medium, reflections, transmissions + 1, scatterings)
        store_ray(waiting, count, passed)
        count += copies

    field = filtered(dyad, across, float(table[0]), complex(float(table[1]), float(table[2])))
    window = max(window_at(guide, moved(point, step, normal), launch.highest_window), least)
    wanted, rough = power_of(field, launch.gains) / window, setup.surfaces.scattered[hit.facing]
    if rough:
        copies, factor, credit = _copies(wanted * rough, _MOST_COPIES, credit)
        for i in range(copies):
            # A random unit vector added to the normal gives Lambert's law.
            away, diffuse = unit(moved(normal, 1.0, on_sphere(state))), scaled_dyad(factor * math.sqrt(rough), field)
            store_ray(waiting, count + i, _scattered(ray, hit.distance, hit.plane, away, diffuse, state))
        count += copies
    copies, factor, credit = _copies(wanted * (1 - rough), 1.0, credit)
    axes, field = mirrored_axes(ray.axes, normal), scaled_dyad(factor * math.sqrt(1 - rough), field)
    store_ray(
        waiting,
        count,
        Ray(point, axes, field, length, hit.plane, ray.medium, reflections + 1, transmissions, scatterings),
    )
    return count + copies


@inline
def _copies(wanted: float, most: float, credit: float) -> tuple[int, float, float]:
    """Round a wanted number of rays at random. Give the factor on their amplitude, and the credit that is left."""
    wanted = min(wanted, most)
    copies = int(credit + wanted)
    return copies, 1 / math.sqrt(max(wanted, 1e-300)), credit + wanted - copies


@inline
def _scattered(ray: Ray, along: float, plane: int, direction: Vector, dyad: Dyad, state: State) -> Ray:
    start, counts = (
        moved(ray.start, along, ray.axes.direction),
        (ray.reflections, ray.transmissions, ray.scatterings + 1),
    )
    return Ray(
        start,
        polar_axes(direction),
        depolarised(dyad, state),
        ray.length + along,
        whole_number(plane),
        ray.medium,
        *counts,
    )


@lean_kernel
def _add_line_of_sight(setup: Setup, samples: int, moments: Real, scratch: Scratch) -> None:
    """Add the mean over some random points of each cell."""
    world, (source, cells, links, _) = setup.world, setup.target
    for cell in range(len(moments)):
        for _ in range(samples):
            offset = minus(point_in(world, cells, cell, scratch.state, scratch.stack), source)
            distance = math.sqrt(dot(offset, offset)) + 1e-100
            direction = scaled(1 / distance, offset)
            clear, depth = clear_length(world, source, direction, distance, scratch.stack)
            if clear == distance:
                amplitude = math.exp(-depth / 2) / max(distance, links.nearest)
                aim(links, direction, scratch.sent)
                fill_gains(links, _first_ray(source, polar_axes(direction), amplitude, whole_number(0)), scratch)
                for link in range(len(scratch.gains)):
                    moments[cell, link, GAIN] += scratch.gains[link] / samples
                    moments[cell, link, LIMITED] += scratch.gains[link] / samples
