"""Slabs in a form that does not depend on how they were drawn."""

from collections.abc import Iterable
from typing import NamedTuple

import shapely

from hpcmimo.errors import InputError
from hpcmimo.scene.building import TOUCHING, Polygon, Slab
from hpcmimo.scene.materials import Material


class DrawnSlab(NamedTuple):
    """A slab as it is drawn."""

    z: float
    shape: shapely.Geometry
    material: Material


def slabs_of(sheets: Iterable[DrawnSlab], floor: float, ceiling: float) -> tuple[Slab, ...]:
    """Unite the sheets of one material at one height. Those in the plane of the floor or ceiling give way to it."""
    levels: dict[float, dict[Material, shapely.Geometry]] = {}
    for z, shape, material in sheets:
        if material.is_air or not floor + TOUCHING < z < ceiling - TOUCHING:
            continue
        level = levels.setdefault(next((known for known in levels if abs(known - z) < TOUCHING), z), {})
        if any(other != material and (shape & old).area > TOUCHING * shape.length for other, old in level.items()):
            raise InputError(f"two slabs of different materials overlap at z = {z:g} m. Cut a hole into one")
        level[material] = level[material] | shape if material in level else shape
    return tuple(
        Slab(z, corners_of(part.exterior), tuple(map(corners_of, part.interiors)), material)
        for z in sorted(levels)
        for material, shape in levels[z].items()
        for part in shapely.get_parts(shape)
        if part.area
    )


def corners_of(ring: shapely.LinearRing) -> Polygon:
    return tuple(ring.coords[:-1])
