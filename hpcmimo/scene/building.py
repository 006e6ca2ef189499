"""A scene as its user draws it."""

from dataclasses import dataclass

from hpcmimo.scene.materials import Material


@dataclass(frozen=True)
class Wall:
    """A vertical wall on a centre line in plan. Its layers run from the left of the line's direction to the right."""

    points: tuple[tuple[float, float], ...]
    material: Material
    low: float
    high: float


@dataclass(frozen=True)
class Scene:
    """Walls, between an optional floor at z = 0 and an optional ceiling at z = `height`. With none it is free space."""

    walls: tuple[Wall, ...] = ()
    height: float | None = None
    floor: Material | None = None
    ceiling: Material | None = None
