"""One batch of rays, followed depth first until Russian roulette ends them.

The line of sight is sampled from the cells' side, which leaves it almost free of noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import Vector, dot, minus, moved, row, scaled, whole_number
from hpcmimo.constants import Real
from hpcmimo.rays.radio_map.branching import MOST_COPIES, branch
from hpcmimo.rays.radio_map.cells import point_in, within
from hpcmimo.rays.radio_map.chance import State, uniform
from hpcmimo.rays.radio_map.estimate import MapEstimate
from hpcmimo.rays.radio_map.ray import Ray, WaitingRay, diagonal, load_ray, polar_axes, power_of, store_ray
from hpcmimo.rays.radio_map.score import GAIN, LIMITED, Scratch, Sums, aim, fill_gains, score
from hpcmimo.rays.radio_map.setup import Setup
from hpcmimo.rays.radio_map.steering import (
    Guide,
    Tallies,
    Windows,
    launch_direction,
    launch_points,
    voxel_of,
    windows_of,
)
from hpcmimo.rays.radio_map.trail import note_segment
from hpcmimo.rays.radio_map.world import NO_PLANE, World, clear_length, medium_at, next_hit
from hpcmimo.rays.steps import Axes
from hpcmimo.scene.casting import reciprocal

_WAITING = 2048  # rays of one launch that wait for their turn


class Batch(NamedTuple):
    """An estimate of its own for every cell."""

    estimate: MapEstimate
    paths: np.ndarray  # (cells, slots), see `Sums.packed_paths`
    notes: Tallies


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
    notes = Tallies.empty(guide.windows.shape if with_flux else (0, 0, 0))
    waiting, shift = np.empty(_WAITING, WaitingRay.dtype), np.random.default_rng([*seed, 0]).random(2)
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
    estimate = MapEstimate(moments, scatter, sums.offered["strength"] * per_cell, 1, segments, rays, trapped / rays)
    return Batch(estimate, sums.packed_paths(), notes)


@lean_kernel
def _transport(
    setup: Setup, guide: Guide, points: Real, budget: int, waiting: Table, sums: Sums, notes: Tallies, scratch: Scratch
) -> tuple[int, float]:
    """Launch a ray for each of (n, 2) points. Return their segments, and the power that is trapped."""
    world, target, state = setup.world, setup.target, scratch.state
    medium, spent, trapped = medium_at(world.media, target.source), 0, 0.0
    for number in range(len(points)):
        direction, i, j, weight = launch_direction(guide, points[number, 0], points[number, 1])
        launch, windows = polar_axes(direction), windows_of(guide, weight, aim(target.links, direction, scratch.sent))
        store_ray(waiting[0], _first_ray(target.source, launch, math.sqrt(weight), medium))
        count, segments, value = 1, 0, 0.0
        while count:
            count, segments = count - 1, segments + 1
            ray = load_ray(waiting[count])
            depth = ray.reflections + ray.transmissions + ray.scatterings
            if depth > setup.deepest:
                trapped += power_of(ray.dyad, windows.gains)
                continue
            hit = next_hit(world, ray.start, ray.axes.direction, _way_out(setup.bounds, ray), ray.plane, scratch.stack)
            note_segment(scratch.trail, depth, ray, hit, windows.gains)
            if depth:
                value += score(world, target, launch, ray, hit.distance, sums, guide.worth, scratch)
            if len(notes.flux):
                _note_flux(world, windows, ray, min(hit.distance, _way_out(guide.box, ray)), notes.flux, state)
            # Where rays pile up, each one has a single successor at most.
            crowded = count > len(waiting) - 4 * MOST_COPIES or segments > budget
            least = power_of(ray.dyad, windows.gains) if crowded else 1e-300
            count = branch(setup, windows, ray, hit, least, waiting, count, state)
        notes.segments[i, j] += segments
        notes.value[i, j] += value / weight**2
        spent += segments
    return spent, trapped


@inline
def _first_ray(source: Vector, axes: Axes, amplitude: float, medium: int) -> Ray:
    none = whole_number(0)
    return Ray(source, axes, diagonal(amplitude), 0.0, whole_number(NO_PLANE), medium, none, none, none)


@inline
def _way_out(box: Real, ray: Ray) -> float:
    """How far a ray goes until it has left a (2, 3) box behind."""
    far, low, high = math.inf, row(box, 0), row(box, 1)
    for axis in range(3):
        far = within(0.0, far, low[axis], high[axis], ray.start[axis], reciprocal(ray.axes.direction[axis]))[1]
    return max(far, 0.0)


@inline
def _note_flux(world: World, windows: Windows, ray: Ray, length: float, flux: Real, state: State) -> None:
    """Add a segment to the voxels at a few random points along it."""
    steps = int(min(length * windows.per_metre[0], 15.0)) + 1
    power, shift = power_of(ray.dyad, windows.gains) * length / steps, uniform(state)
    for step in range(steps if length > 0 else 0):
        along, extinction = (step + shift) / steps * length, world.media.extinction[ray.medium]
        voxel, outside = voxel_of(windows, moved(ray.start, along, ray.axes.direction))
        if not outside:
            flux[voxel] += power * math.exp(-extinction * along) if extinction else power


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
