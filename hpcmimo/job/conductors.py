"""The parts of an antenna of the kinds "conductors" and "mesh"."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hpcmimo.antennas.geometry import Block, Gap, Load, Plate, Wire, box_corners
from hpcmimo.job.fields import (
    Conductivity,
    Direction,
    Impedance,
    KeyFault,
    MaterialConstant,
    Point,
    Size,
    Table,
    quantity,
    suggestion,
    word,
)


class WireTable(Table):
    points: Annotated[tuple[Point, ...], Field(min_length=2)]
    radius: Size
    conductivity: Annotated[Conductivity, Field(gt=0)] | None = None

    def wire(self) -> Wire:
        return Wire(np.array(self.points), self.radius, self.conductivity or math.inf)


class PlateTable(Table):
    points: Annotated[tuple[Point, ...], Field(min_length=3)]

    def plate(self) -> Plate:
        return Plate(np.array(self.points[:-1] if self.points[0] == self.points[-1] else self.points))


class BlockTable(Table):
    low: Point
    high: Point
    material: Annotated[str, word("pec")] | None = None
    permittivity: MaterialConstant = 1
    permeability: MaterialConstant = 1
    conductivity: Conductivity = 0.0

    @model_validator(mode="after")
    def _solid(self) -> Self:
        if not np.less(self.low, self.high).all():
            raise KeyFault("must lie above low in x, y and z", "high")
        if bool(self.material) == bool(self.model_fields_set & {"permittivity", "permeability", "conductivity"}):
            raise KeyFault('give either material = "pec", or any of permittivity, permeability and conductivity')
        return self

    def block(self) -> Block:
        corners = box_corners(np.array(self.low), np.array(self.high))
        return Block(corners, bool(self.material), self.permittivity, self.permeability, self.conductivity)


class Oriented(Table):
    direction: Direction | None = None
    gap: Size | None = None

    @model_validator(mode="after")
    def _points_somewhere(self) -> Self:
        if self.direction and not any(self.direction):
            raise KeyFault("must not be zero. It says which way the current counts as positive", "direction")
        return self

    def oriented(self, gap: Gap) -> Gap:
        direction = np.array(self.direction) / np.linalg.norm(self.direction) if self.direction else None
        return replace(gap, direction=direction, width=self.gap)


class GapTable(Oriented):
    position: Point

    def cut(self) -> Gap:
        return self.oriented(Gap(np.array(self.position)))


class MeshGapTable(Oriented):
    """At a position, or along a physical curve of the mesh."""

    position: Point | None = None
    curve: str | int | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.curve is None) == (self.position is None):
            raise KeyFault("give either curve, or position with a direction")
        return self

    def cut_in(self, curves: Mapping[str, Gap]) -> Gap:
        if self.curve is None:
            return self.oriented(Gap(np.array(self.position)))
        name = str(self.curve).strip()
        fitting = [name] if name in curves else [other for other in curves if other.lower() == name.lower()]
        if len(fitting) != 1:
            remedy = suggestion(name, curves) if curves else "It has none; give a position and a direction"
            raise ValueError(f'the mesh has no physical curve "{name}". {remedy}')
        return self.oriented(curves[fitting[0]])


class Lumped(Table):
    impedance: Impedance | None = None
    resistance: Annotated[float, quantity("resistance"), Field(ge=0)] | None = None
    inductance: Annotated[float, quantity("inductance"), Field(gt=0)] | None = None
    capacitance: Annotated[float, quantity("capacitance"), Field(gt=0)] | None = None
    parallel: bool = False

    @model_validator(mode="after")
    def _passive(self) -> Self:
        if all(part is None for part in (self.impedance, self.resistance, self.inductance, self.capacitance)):
            raise KeyFault("give at least one of resistance, impedance, inductance and capacitance")
        if self.impedance is not None and self.resistance is not None:
            raise KeyFault("give either resistance or impedance")
        if self.impedance and self.impedance.real < 0:
            raise KeyFault("a negative resistance is gain. Give 0 ohm or more", "impedance")
        return self

    def across(self, gap: Gap) -> Load:
        fixed = self.impedance if self.resistance is None else self.resistance
        return Load(gap, fixed, self.inductance, self.capacitance, self.parallel)


class LoadTable(GapTable, Lumped):
    pass


class MeshLoadTable(MeshGapTable, Lumped):
    pass
