"""The scene's tables."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from hpcmimo.job.fields import (
    Conductivity,
    Heights,
    KeyFault,
    MaterialConstant,
    PlanPoint,
    Size,
    Table,
    suggestion,
    word,
)
from hpcmimo.scene.building import Scene, Wall
from hpcmimo.scene.materials import ITU, PEC, Layer, Material

MaterialName = Annotated[str, AfterValidator(lambda name: name.strip().lower())]


class LayerTable(Table):
    thickness: Size
    permittivity: MaterialConstant | None = None
    conductivity: Conductivity = 0.0
    itu: Annotated[str, word(*ITU)] | None = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if (self.itu is None) == (self.permittivity is None) or (self.itu and self.conductivity):
            raise KeyFault("give either itu, or permittivity with an optional conductivity")
        return self


class MaterialTable(Table):
    layers: Annotated[tuple[LayerTable, ...], Field(min_length=1)]

    @cached_property
    def material(self) -> Material:
        return Material(tuple(Layer(x.thickness, x.permittivity or 1, x.conductivity, x.itu) for x in self.layers))


class WallTable(Table):
    points: Annotated[tuple[PlanPoint, ...], Field(min_length=2)]
    material: MaterialName
    z: Heights | None = None

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        if self.z and self.z[0] >= self.z[1]:
            raise KeyFault("must be [low, high] with low below high", "z")
        if len(set(self.points)) < 2:
            raise KeyFault("the wall has no length. Give two different points", "points")
        return self


class RoomTable(Table):
    """A named area, for statistics only."""

    name: str
    points: Annotated[tuple[PlanPoint, ...], Field(min_length=3)]


class SceneTable(Table):
    height: Size | None = None
    floor: MaterialName | None = None
    ceiling: MaterialName | None = None
    walls: tuple[WallTable, ...] = ()
    rooms: tuple[RoomTable, ...] = ()
    materials: dict[str, MaterialTable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if "pec" in self.materials:
            raise KeyFault('"pec" is built in. Choose another name', "materials", "pec")
        if self.height is None and (self.ceiling or any(wall.z is None for wall in self.walls)):
            raise KeyFault("is missing. A ceiling needs it, and so does a wall without z", "height")
        _ = self.scene
        return self

    @cached_property
    def scene(self) -> Scene:
        walls = (
            Wall(
                wall.points, self._material(wall.material, "walls", i, "material"), *(wall.z or (0.0, self.height or 0))
            )
            for i, wall in enumerate(self.walls)
        )
        floor = None if self.floor is None else self._material(self.floor, "floor")
        ceiling = None if self.ceiling is None else self._material(self.ceiling, "ceiling")
        return Scene(tuple(walls), self.height, floor, ceiling)

    def drawing(self) -> dict[str, Any]:
        """The floor plan as plain data, in metres."""
        walls = zip(self.walls, self.scene.walls, strict=True)
        return {
            "walls": [{"points": w.points, "z": [w.low, w.high], "material": table.material} for table, w in walls],
            "rooms": [{"name": room.name, "points": room.points} for room in self.rooms],
        }

    def _material(self, name: str, *key: str | int) -> Material:
        if name == "pec":
            return PEC
        if name in self.materials:
            return self.materials[name].material
        remedy = suggestion(name, ["pec", *self.materials])
        if name in ITU:
            remedy = f'It needs a thickness: [materials.{name}] layers = [{{ thickness = "20 cm", itu = "{name}" }}]'
        raise KeyFault(f'the material "{name}" is not defined. {remedy}', *key)
