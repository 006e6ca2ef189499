"""The table of a floor plan, and of a building that is stacked from several."""

import contextlib
import posixpath
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self, TypeVar

import shapely
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from hpcmimo.job.fields import KeyFault, Length, Size, Table, suggestion
from hpcmimo.job.files import read_toml
from hpcmimo.job.picture import PictureTable, with_picture_in
from hpcmimo.job.scene_parts import (
    BoxTable,
    FurnishedTable,
    MaterialName,
    MaterialTable,
    SheetTable,
    SlabTable,
    WallTable,
)
from hpcmimo.scene.building import TOUCHING, Box, Clutter, Polygon, Scene, Wall
from hpcmimo.scene.itu import ITU
from hpcmimo.scene.materials import PEC, Material
from hpcmimo.scene.slabs import DrawnSlab, corners_of, slabs_of

_ROOM_HEIGHT = 3.0  # m that clutter fills in a scene without any height
Upright = TypeVar("Upright", Wall, Box, Clutter)
NamedSheet = Annotated[SheetTable, BeforeValidator(lambda x: {"material": x} if isinstance(x, str) else x)]


class StoreyTable(Table):
    name: str
    scene: "SceneTable"
    height: Size | None = None  # from its slab to the next
    z: Length | None = None  # of its slab
    slab: NamedSheet | None = None


class PlacedStorey(NamedTuple):
    """A storey in its place."""

    storey: StoreyTable
    low: float
    high: float
    outline: shapely.Geometry

    def lifted(self, z: float) -> float:
        """A height in the storey's own plan as a height in the building. What reached the ceiling still does."""
        return self.high if abs(z - (self.storey.scene.height or 0)) < TOUCHING else self.low + z

    def placed(self, part: Upright) -> Upright:
        return replace(part, low=self.lifted(part.low), high=self.lifted(part.high))


class SceneTable(FurnishedTable):
    height: Size | None = None
    floor: MaterialName | None = None
    ceiling: MaterialName | None = None
    roof: NamedSheet | None = None
    walls: tuple[WallTable, ...] = ()
    boxes: tuple[BoxTable, ...] = ()
    slabs: tuple[SlabTable, ...] = ()
    storeys: tuple[StoreyTable, ...] = ()
    picture: PictureTable | None = None
    materials: dict[str, MaterialTable] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _with_plans(cls, table: Any, info: ValidationInfo) -> Any:
        """Read each storey's plan, and lend it the building's materials and the storey's height."""
        if not isinstance(table, Mapping) or not isinstance(table.get("storeys"), list | tuple):
            return table
        storeys = [dict(storey) if isinstance(storey, Mapping) else storey for storey in table["storeys"]]
        for number, storey in ((i, x) for i, x in enumerate(storeys) if isinstance(x, dict)):
            if "file" in storey and "scene" not in storey:
                storey["scene"] = storey.pop("file")
            if isinstance(plan := storey.get("scene"), str) and plan.lower().endswith(".toml") and info.context:
                plan = with_picture_in(posixpath.dirname(plan), info.context.files.read(plan, read_toml))
            if not isinstance(plan, Mapping) or {"storeys", "file"} & plan.keys():
                text = "must be one floor plan, as a table or a TOML file. `hpcmimo import` makes one from a drawing"
                raise KeyFault(text, "storeys", number, "scene")
            storey["scene"] = plan = {key: storey[key] for key in ("height",) if key in storey} | dict(plan)
            if all(isinstance(x.get("materials", {}), Mapping) for x in (table, plan)):
                plan["materials"] = {**table.get("materials", {}), **plan.get("materials", {})}
        return {**table, "storeys": storeys}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if "pec" in self.materials:
            raise KeyFault('"pec" is built in. Choose another name', "materials", "pec")
        heights = [*(wall.z for wall in self.walls), *(box.heights for box in self.boxes)]
        if self.top is None and (self.ceiling or self.roof or None in heights):
            raise KeyFault("is missing. A ceiling or roof needs it, and so does a wall or box without z", "height")
        if self.roof and self.ceiling:
            raise KeyFault("give either an unbounded ceiling, or a roof that rays can pass", "roof")
        if self.levels and self.height and abs(self.height - self.levels[-1].high) > TOUCHING:
            raise KeyFault(f"the storeys end at {self.levels[-1].high:g} m. Remove it", "height")
        _ = self.scene
        return self

    @cached_property
    def levels(self) -> list[PlacedStorey]:
        levels: list[PlacedStorey] = []
        for number, storey in enumerate(self.storeys):
            with _below("storeys", number):
                height, below = storey.height or storey.scene.height, levels[-1].high if levels else None
                low = (below or 0.0) if storey.z is None else storey.z
                if height is None:
                    raise KeyFault("is missing. Give the height from this storey's slab to the next", "height")
                if below is not None and low < below - TOUCHING:
                    name = levels[-1].storey.name
                    raise KeyFault(f'overlaps "{name}", which ends at {below:g} m. List storeys from the lowest', "z")
                if storey.name.strip().lower() in (level.storey.name.strip().lower() for level in levels):
                    raise KeyFault("is that of another storey. Rename one", "name")
                plan = storey.scene
                outline = self._footprint if self.outline and not plan.outline else plan._footprint
                levels.append(level := PlacedStorey(storey, low, round(low + height, 9), outline))
                tops = [wall.high for wall in plan.scene.walls] + [box.high for box in plan.scene.boxes]
                for top in tops if number < len(self.storeys) - 1 else ():
                    if level.lifted(top) > level.high + TOUCHING:
                        text = f"a wall or box is {top:g} m high, and overlaps the storey above. Raise it"
                        raise KeyFault(text, "height")
        return levels

    @property
    def top(self) -> float | None:
        return self.levels[-1].high if self.levels else self.height

    @cached_property
    def scene(self) -> Scene:
        whole = (self.levels[0].low if self.levels else 0.0, self.top or 0.0)
        walls = [
            Wall(wall.points, self._material(wall.material, "walls", i, "material"), *(wall.z or whole))
            for i, wall in enumerate(self.walls)
        ]
        boxes = [
            Box(
                (box.center[0], box.center[1]),
                (box.size[0], box.size[1]),
                *(box.heights or whole),
                self._material(box.material, "boxes", i, "material"),
                box.yaw,
            )
            for i, box in enumerate(self.boxes)
        ]
        floor = None if self.floor is None else self._material(self.floor, "floor")
        ceiling = None if self.ceiling is None else self._material(self.ceiling, "ceiling")
        reach = [z for wall in walls for z in (wall.low, wall.high)]
        clutter = self._clutter((min([whole[0], *reach]), self.top or max([_ROOM_HEIGHT, *reach])))
        for level in self.levels:
            plan = level.storey.scene.scene
            walls += map(level.placed, plan.walls)
            boxes += map(level.placed, plan.boxes)
            for volume in plan.clutter:
                parts = [replace(volume, points=x, low=0, high=plan.height or 0) for x in _polygons(level.outline)]
                clutter += map(level.placed, [volume] if volume.points else parts)
        if self.levels and not (floor or self.levels[0].low or self.storeys[0].slab):
            floor = self.storeys[0].scene.scene.floor
        if floor and whole[0] < 0:
            raise KeyFault("lies below the floor at z = 0. Give the lowest storey a slab, and no floor", "storeys", 0)
        scene = Scene(tuple(walls), self.top, floor, ceiling, tuple(boxes), clutter=tuple(clutter))
        for number, slab in enumerate(self.slabs):
            if not scene.storey[0] - TOUCHING < slab.z < scene.storey[1] + TOUCHING:
                raise KeyFault("lies beyond the floor or the ceiling, where no ray goes", "slabs", number, "z")
        return replace(scene, slabs=slabs_of(self._sheets(), *scene.storey))

    def _sheets(self) -> Iterator[DrawnSlab]:
        for number, slab in enumerate(self.slabs):
            with _below("slabs", number):
                yield self._sheet(slab, slab.z, self._footprint)
        for number, level in enumerate(self.levels):
            plan, below = level.storey.scene, self.levels[number - 1] if number else None
            # A slab is also the roof of the storey below, where that one is the larger.
            outline = level.outline | below.outline if below and below.high == level.low else level.outline
            material = plan.scene.floor or (below.storey.scene.scene.ceiling if below else None)
            with _below("storeys", number, "slab"):
                if level.storey.slab:
                    yield plan._sheet(level.storey.slab, level.low, outline)
                elif material:
                    yield DrawnSlab(level.low, outline, material)
                elif below:
                    raise KeyFault("is missing. Name the material of the slab under this storey")
            for own in plan.scene.slabs:
                yield DrawnSlab(level.lifted(own.z), shapely.Polygon(own.points, own.holes), own.material)
        last = self.levels[-1] if self.levels else None
        if self.roof:
            with _below("roof"):
                yield self._sheet(self.roof, self.top or 0, last.outline if last else self._footprint)
        elif last and (ceiling := last.storey.scene.scene.ceiling):
            yield DrawnSlab(last.high, last.outline, ceiling.reversed())

    def _sheet(self, table: SheetTable, z: float, outline: shapely.Geometry) -> DrawnSlab:
        return DrawnSlab(z, table.shape(outline), self._material(table.material, "material"))

    @cached_property
    def _footprint(self) -> shapely.Geometry:
        """The outline, or else the convex hull of the walls."""
        if self.outline:
            return shapely.union_all([shapely.Polygon(points) for points in self.outline])
        plans = (self, *(storey.scene for storey in self.storeys))
        return shapely.MultiPoint([point for plan in plans for wall in plan.walls for point in wall.points]).convex_hull

    @property
    def named_materials(self) -> dict[str, Material]:
        """The scene's materials and its storeys'. One that differs from its namesake has its storey's name too."""
        found = {name: table.material for name, table in self.materials.items()}
        for storey in self.storeys:
            for name, material in storey.scene.named_materials.items():
                found[name if found.get(name, material) == material else f"{name} ({storey.name})"] = material
        return found

    def drawing(self) -> dict[str, Any]:
        """The floor plan as plain data, in metres. A box is the closed wall of its sides."""

        def drawn(wall: Wall, material: str) -> dict[str, Any]:
            return {"points": wall.points, "z": [wall.low, wall.high], "material": material}

        walls = [drawn(wall, table.material) for table, wall in zip(self.walls, self.scene.walls, strict=False)]
        for table, box in zip(self.boxes, self.scene.boxes, strict=False):
            walls.append(drawn(box.sides, table.material) | {"box": True})
        found = {"walls": walls, **self._areas()}
        if self.scene.slabs:
            found["slabs"] = [{"z": x.z, "points": x.points, "holes": x.holes} for x in self.scene.slabs]
        if self.picture:
            found["pictures"] = [self.picture.drawing()]
        for level in self.levels:
            plan, heights = level.storey.scene.drawing(), [level.low, level.high]
            for kind in ("walls", "rooms"):
                found[kind] += [x | {"z": [*map(level.lifted, x["z"])] if "z" in x else heights} for x in plan[kind]]
            for picture in plan.get("pictures", ()):
                found.setdefault("pictures", []).append(picture | {"z": heights})
            outline = plan.get("outline", self.outline)
            found.setdefault("storeys", []).append({"name": level.storey.name, "z": heights, "outline": outline})
        return found

    def _material(self, name: str, *key: str | int) -> Material:
        if name == "pec":
            return PEC
        if name in self.materials:
            return self.materials[name].material
        remedy = suggestion(name, ["pec", *self.materials])
        if name in ITU:
            remedy = f'It needs a thickness: [materials.{name}] layers = [{{ thickness = "20 cm", itu = "{name}" }}]'
        raise KeyFault(f'the material "{name}" is not defined. {remedy}', *key)


def _polygons(shape: shapely.Geometry) -> list[Polygon]:
    return [corners_of(part.exterior) for part in shapely.get_parts(shape) if part.area]


@contextlib.contextmanager
def _below(*key: str | int) -> Iterator[None]:
    """Put a key in front of that of any fault inside."""
    try:
        yield
    except KeyFault as fault:
        raise KeyFault(str(fault), *key, *fault.key) from None
