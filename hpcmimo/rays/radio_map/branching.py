"""The successors of a ray segment, under Russian roulette and splitting.

At each surface a ray branches into a reflected, a transmitted and a scattered ray, and clutter scatters one more. A
branch that is weaker than the weight window where it goes survives by chance, with its weight raised to match. A
scattered branch that is stronger is split. So no depth is cut off, and the mean is exact (Lux and Koblinger, Monte
Carlo Particle Transport Methods, 1991).
"""

import math

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.records import Table
from hpcmimo.compiled.vectors import Vector, dot, moved, scaled, unit, whole_number
from hpcmimo.rays.radio_map.chance import State, on_sphere, uniform
from hpcmimo.rays.radio_map.ray import (
    Dyad,
    Ray,
    depolarised,
    filtered,
    polar_axes,
    power_of,
    scaled_dyad,
    store_ray,
    tm_direction,
)
from hpcmimo.rays.radio_map.setup import Setup
from hpcmimo.rays.radio_map.steering import Windows, window_at
from hpcmimo.rays.radio_map.world import ANGLES, BORDER, NO_PLANE, NOTHING, Hit, medium_at
from hpcmimo.rays.steps import mirrored_axes

MOST_COPIES = 8.0  # of a scattered ray


@inline
def branch(
    setup: Setup, windows: Windows, ray: Ray, hit: Hit, least: float, waiting: Table, count: int, state: State
) -> int:
    """Add a segment's successors to the `count` waiting rays, and return their new number.

    No window is taken to be lower than `least`.
    """
    media, gains, direction, dyad = setup.world.media, windows.gains, ray.axes.direction, ray.dyad
    # One random number decides for all branches, so their number varies as little as it can.
    credit, extinction = uniform(state), media.extinction[ray.medium]
    if extinction:
        lost = 1 - math.exp(-extinction * hit.distance)
        along = min(-math.log(1 - lost * uniform(state)) / extinction, hit.distance)
        point, share = moved(ray.start, along, direction), lost * media.albedo[ray.medium]
        window = max(window_at(windows, point, (0.0, 0.0, 0.0)), least)
        copies, factor, credit = _copies(share * power_of(dyad, gains) / window, MOST_COPIES, credit)
        for i in range(copies):
            field = scaled_dyad(factor * math.sqrt(share), dyad)
            store_ray(waiting[count + i], _scattered(ray, along, NO_PLANE, on_sphere(state), field, state))
        count, dyad = count + copies, scaled_dyad(math.sqrt(1 - lost), dyad)
    if hit.facing == NOTHING:
        return count
    point, length = moved(ray.start, hit.distance, direction), ray.length + hit.distance
    reflections, transmissions, scatterings = ray.reflections, ray.transmissions, ray.scatterings
    if hit.facing == BORDER:
        medium = medium_at(media, moved(point, 1e-7, direction))
        passed = Ray(point, ray.axes, dyad, length, hit.plane, medium, reflections, transmissions, scatterings)
        store_ray(waiting[count], passed)
        return count + 1

    cosine = dot(direction, hit.normal)
    normal, across = scaled(-1.0 if cosine > 0 else 1.0, hit.normal), tm_direction(ray.axes, hit.normal)
    angle = min(int(math.sqrt(abs(cosine)) * ANGLES), ANGLES - 1)
    factors = setup.surfaces.factors[hit.facing, int(cosine > 0), angle]
    if factors.passed_te or factors.passed_tm:
        field = filtered(dyad, across, float(factors.passed_te), factors.passed_tm)
        window = max(window_at(windows, moved(point, -windows.half_voxel, normal), direction), least)
        copies, factor, credit = _copies(power_of(field, gains) / window, 1.0, credit)
        field = scaled_dyad(factor, field)
        passed = Ray(point, ray.axes, field, length, hit.plane, ray.medium, reflections, transmissions + 1, scatterings)
        store_ray(waiting[count], passed)
        count += copies

    axes = mirrored_axes(ray.axes, normal)
    field = filtered(dyad, across, float(factors.reflected_te), factors.reflected_tm)
    window = max(window_at(windows, moved(point, windows.half_voxel, normal), axes.direction), least)
    wanted, rough = power_of(field, gains) / window, setup.surfaces.scattered[hit.facing]
    if rough:
        copies, factor, credit = _copies(wanted * rough, MOST_COPIES, credit)
        for i in range(copies):
            # A random unit vector added to the normal gives Lambert's law.
            away, diffuse = unit(moved(normal, 1.0, on_sphere(state))), scaled_dyad(factor * math.sqrt(rough), field)
            store_ray(waiting[count + i], _scattered(ray, hit.distance, hit.plane, away, diffuse, state))
        count, wanted, field = count + copies, wanted * (1 - rough), scaled_dyad(math.sqrt(1 - rough), field)
    copies, factor, credit = _copies(wanted, 1.0, credit)
    field = scaled_dyad(factor, field)
    mirrored = Ray(point, axes, field, length, hit.plane, ray.medium, reflections + 1, transmissions, scatterings)
    store_ray(waiting[count], mirrored)
    return count + copies


@inline
def _copies(wanted: float, most: float, credit: float) -> tuple[int, float, float]:
    """Round a wanted number of rays at random. Give the factor on their amplitude, and the credit that is left."""
    wanted = min(wanted, most)
    copies = int(credit + wanted)
    return copies, 1 / math.sqrt(max(wanted, 1e-300)), credit + wanted - copies


@inline
def _scattered(ray: Ray, along: float, plane: int, direction: Vector, dyad: Dyad, state: State) -> Ray:
    start, axes, field = moved(ray.start, along, ray.axes.direction), polar_axes(direction), depolarised(dyad, state)
    counts = ray.reflections, ray.transmissions, ray.scatterings + 1
    return Ray(start, axes, field, ray.length + along, whole_number(plane), ray.medium, *counts)
