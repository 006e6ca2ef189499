"""A building as it was found in a file, in metres, and the guesses that stand in for what the file does not say."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.formats.plans.drawing import Picture

# Sheets are drawn as symbols as deep as their frame, so the distance between their lines is not their thickness.
SHEETS = {"glass": 0.01, "metal": 0.002, "pec": 0.002}
THICKEST_PARTITION = 0.16  # m
_THICKEST_FRAME = 0.45  # m; a thicker wall is solid in any building
Build = tuple[tuple[str, float], ...]  # layers, each an ITU material or "air" with its thickness


class Finish(NamedTuple):
    """What a layer's walls are made of. A thickness in m replaces the one that is drawn."""

    material: str = "auto"
    thickness: float | None = None
    columns: bool = False  # each closed outline on the layer is a column
    mixed: bool = False  # the layer was chosen by its geometry, and may hold anything beside its walls


class ImportedWall(NamedTuple):
    layer: str
    material: str
    thickness: float
    assumed: bool  # neither the drawing nor the user gave the thickness
    points: Real  # (n, 2) along the centre line
    column: bool = False  # the sides of a column
    z: tuple[float, float] | None = None  # above its storey's floor, unless it reaches from floor to ceiling
    build: Build = ()  # where the file gives the layers

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())


class Room(NamedTuple):
    name: str
    points: Real  # (n, 2)


class ImportedSlab(NamedTuple):
    build: Build  # from the top down
    points: Real  # (n, 2)
    holes: Sequence[Real] = ()


class DrawnStorey(NamedTuple):
    name: str
    height: float
    walls: Sequence[ImportedWall]
    outline: Sequence[Real] = ()  # polygons, each (n, 2)
    rooms: Sequence[Room] = ()
    picture: Picture | None = None
    closed: bool = True  # or else the outer walls are open, and the outline is an estimate
    slabs: Sequence[ImportedSlab] = ()  # under it, where the file gives them


class Kind(NamedTuple):
    """A way to build, which decides what no drawing says."""

    partition: str  # the material of walls up to THICKEST_PARTITION, and of inner walls drawn as one line
    thick: str  # of the other walls
    scattering: float  # of every material but glass and metal
    clutter_absorption: float  # dB/m
    clutter_scattering: float  # dB/m

    def material(self, thickness: float) -> str:
        if thickness > _THICKEST_FRAME and self.thick == "drywall":
            return "brick"
        return self.thick if thickness > THICKEST_PARTITION else self.partition


# "general" was chosen on two surveyed buildings (docs/validation.md). The others differ from it in their walls only.
_FURNISHED = 0.5, 0.1, 0.15
KINDS = {
    "general": Kind("brick", "brick", *_FURNISHED),
    "drywall": Kind("drywall", "brick", *_FURNISHED),
    "concrete": Kind("drywall", "concrete", *_FURNISHED),
    "timber": Kind("drywall", "drywall", *_FURNISHED),
}
