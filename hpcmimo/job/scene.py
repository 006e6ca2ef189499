"""The scene's tables."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from hpcmimo.job.fields import (
    Angle,
    Conductivity,
    Heights,
    KeyFault,
    Length,
    MaterialConstant,
    PlanPoint,
    Size,
    Table,
    suggestion,
    word,
)
from hpcmimo.scene.building import Box, Scene, Wall
from hpcmimo.scene.materials import ITU, PEC, Layer, Material

_THINNEST = 0.999e-3  # m
_THICKEST = 10  # m
MaterialName = Annotated[str, AfterValidator(lambda name: name.strip().lower())]


class LayerTable(Table):
    thickness: Size
    permittivity: MaterialConstant | None = None
    conductivity: Conductivity = 0.0
    itu: Annotated[str, word(*ITU)] | None = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.thickness > _THICKEST:
            raise KeyFault(f'is over {_THICKEST} m. A bare number is in metres; write "200 mm"', "thickness")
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


class BoxTable(Table):
    """Given in space by three coordinates, or in plan by two and a range of z."""

    center: Annotated[tuple[Length, ...], Field(min_length=2, max_length=3)]
    size: Annotated[tuple[Size, ...], Field(min_length=2, max_length=3)]
    material: MaterialName
    yaw: Angle = 0.0
    z: Heights | None = None

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        if len(self.center) != len(self.size):
            raise KeyFault("give center and size both as [x, y, z], or both as [x, y] with z = [low, high]", "size")
        if self.z and len(self.size) == 3:
            raise KeyFault("center and size already give the heights. Remove it", "z")
        if self.z and self.z[1] - self.z[0] < _THINNEST:
            raise KeyFault("must be [low, high] with low at least 1 mm below high", "z")
        if min(self.size) < _THINNEST:
            raise KeyFault("a box must be at least 1 mm thick. Draw a sheet as a wall", "size")
        return self

    @property
    def heights(self) -> tuple[float, float] | None:
        return (self.center[2] - self.size[2] / 2, self.center[2] + self.size[2] / 2) if len(self.size) == 3 else self.z


class RoomTable(Table):
    """A named area, for statistics only."""

    name: str
    points: Annotated[tuple[PlanPoint, ...], Field(min_length=3)]


class SceneTable(Table):
    height: Size | None = None
    floor: MaterialName | None = None
    ceiling: MaterialName | None = None
    walls: tuple[WallTable, ...] = ()
    boxes: tuple[BoxTable, ...] = ()
    rooms: tuple[RoomTable, ...] = ()
    materials: dict[str, MaterialTable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if "pec" in self.materials:
            raise KeyFault('"pec" is built in. Choose another name', "materials", "pec")
        heights = [*(wall.z for wall in self.walls), *(box.heights for box in self.boxes)]
        if self.height is None and (self.ceiling or None in heights):
            raise KeyFault("is missing. A ceiling needs it, and so does a wall or box without z", "height")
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
        boxes = (
            Box(
                (box.center[0], box.center[1]),
                (box.size[0], box.size[1]),
                *(box.heights or (0.0, self.height or 0)),
                self._material(box.material, "boxes", i, "material"),
                box.yaw,
            )
            for i, box in enumerate(self.boxes)
        )
        return Scene(tuple(walls), self.height, floor, ceiling, tuple(boxes))

    def drawing(self) -> dict[str, Any]:
        """The floor plan as plain data, in metres. A box is the closed wall of its sides."""

        def drawn(wall: Wall, material: str) -> dict[str, Any]:
            return {"points": wall.points, "z": [wall.low, wall.high], "material": material}

        walls = [drawn(wall, table.material) for table, wall in zip(self.walls, self.scene.walls, strict=True)]
        for table, box in zip(self.boxes, self.scene.boxes, strict=True):
            walls.append(drawn(box.sides, table.material) | {"box": True})
        return {
            "walls": walls,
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
