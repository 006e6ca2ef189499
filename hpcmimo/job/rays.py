"""The table [channel] for the two models that follow rays through a scene."""

import re
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from hpcmimo.constants import Real
from hpcmimo.job.fields import Angle, Context, Count, Decibels, KeyFault, Whole, listed, suggestion, validate
from hpcmimo.job.mesh_scene import MeshSceneTable
from hpcmimo.job.model import Antenna, Channel
from hpcmimo.job.scene import SceneTable
from hpcmimo.rays.mechanisms import DIFFRACTIONS, MECHANISMS
from hpcmimo.rays.parts import WIDEST_ARRAY
from hpcmimo.rays.paths import Limits
from hpcmimo.scene.building import Scene
from hpcmimo.scene.itu import extrapolations
from hpcmimo.scene.mesh import MeshScene

Depth = Annotated[Whole, Field(le=1000)]
_SHORT_NAMES = dict(zip(("los", "r", "d", "dd"), MECHANISMS, strict=True))


def _scene(table: Any, info: ValidationInfo) -> SceneTable | MeshSceneTable:
    assert isinstance(info.context, Context)
    if isinstance(table, dict) and "file" in table:
        return validate(MeshSceneTable, table, info.context)
    return validate(SceneTable, table, info.context)


def _mechanisms(value: Any) -> tuple[str, ...]:
    """A list of names, or one text that joins them with +."""
    words = [
        re.sub(r"[\s-]+", "_", word.strip().lower()) for text in listed(value) for word in re.split("[+,]", str(text))
    ]
    chosen = {name for word in words for name in (MECHANISMS if word == "all" else [_SHORT_NAMES.get(word, word)])}
    for word in sorted(chosen - set(MECHANISMS)):
        raise ValueError(f'"{word}" is unknown. {suggestion(word, MECHANISMS)}')
    if not chosen:
        raise ValueError(f"selects nothing. Name any of: {', '.join(MECHANISMS)}")
    return tuple(name for name in MECHANISMS if name in chosen)


class Traced(Channel):
    """A scene, and the keys of the exact search for paths in it."""

    scene: Annotated[SceneTable | MeshSceneTable, PlainValidator(_scene)] | None = None
    resolution: Annotated[Angle, Field(ge=0.01, le=30)] = 0.25
    max_interactions: Depth | None = None
    max_reflections: Depth | None = None
    max_transmissions: Depth | None = None
    max_diffractions: Annotated[Whole, Field(le=2)] | None = None
    mechanisms: Annotated[tuple[str, ...], PlainValidator(_mechanisms)] | None = None
    cutoff_db: Decibels | None = None
    coupling: bool = True
    search_keys: ClassVar[tuple[str, ...]] = (
        "model",
        "scene",
        "resolution",
        "max_interactions",
        "max_reflections",
        "max_transmissions",
        "max_diffractions",
        "mechanisms",
    )

    @model_validator(mode="after")
    def _searchable(self) -> Self:
        if "resolution" in self.model_fields_set and not isinstance(self.scene, MeshSceneTable):
            raise KeyFault("applies to mesh scenes only; the search in a floor plan is exact. Remove it", "resolution")
        if not self.selection:
            raise KeyFault(
                f"selects no path with max_diffractions = {self.max_diffractions}. Raise or remove that", "mechanisms"
            )
        if self.diffractions > 1 and isinstance(self.scene, MeshSceneTable):
            raise KeyFault(
                "a path in a mesh scene can have one diffraction only. For two, draw the scene as walls and boxes",
                "max_diffractions" if self.max_diffractions else "mechanisms",
            )
        return self

    def cautions(self, frequencies: Real) -> list[str]:
        materials = list(self.scene.named_materials.values()) if self.scene else []
        materials += [facing.material for facing in getattr(self.building, "facings", ())]
        names = {layer.itu for material in materials for layer in material.layers if layer.itu}
        return [text for name in sorted(names) for text in extrapolations(name, frequencies.tolist())]

    @property
    def selection(self) -> frozenset[str]:
        """The mechanisms that count. Naming a diffracted one is enough to switch it on."""
        most = (2 if self.mechanisms else 0) if self.max_diffractions is None else self.max_diffractions
        return frozenset(name for name in self.mechanisms or MECHANISMS if DIFFRACTIONS[name] <= most)

    @property
    def diffractions(self) -> int:
        return max(DIFFRACTIONS[name] for name in self.selection)

    @property
    def scene_table(self) -> SceneTable | MeshSceneTable | None:
        return self.scene

    @property
    def building(self) -> Scene | MeshScene:
        return self.scene.scene if self.scene else Scene()

    @property
    def takes_ground(self) -> bool:
        return not isinstance(self.scene, MeshSceneTable) and not (
            self.scene and self.scene.storeys and not self.building.floor
        )

    @cached_property
    def over_ground(self) -> Self:
        """A scene that has no floor gets a perfectly conducting one."""
        if self.building.floor:
            return self
        scene = (self.scene or SceneTable()).changed(floor="pec")
        unlimited = self.max_interactions is None and self.max_reflections is None
        return self.changed(scene=scene, max_interactions=1 if unlimited else self.max_interactions)

    def may_hide_part_of(self, antenna: Antenna) -> bool:
        """Whether an array is so wide that something in the scene may hide some of its elements and not others."""
        scene = self.building
        obstructed = isinstance(scene, MeshScene) or bool(scene.walls or scene.boxes or scene.slabs)
        return obstructed and antenna.port_count > 1 and antenna.extent > WIDEST_ARRAY

    @property
    def scatters(self) -> bool:
        materials = self.scene.named_materials.values() if self.scene else ()
        return any(x.scattering for x in materials) or any(x.scattering for x in self.building.clutter)

    @property
    def limits(self) -> Limits:
        parts = self.max_reflections, self.max_transmissions
        total = self.max_interactions
        if total is None:
            total = sum(part or 0 for part in parts) + self.diffractions
        return Limits(total, *(total if part is None else part for part in parts))


class Rays(Traced):
    exact_paths = True

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.scene and self.max_interactions is None and None in (self.max_reflections, self.max_transmissions):
            raise KeyFault("is missing. Say how many reflections and transmissions a path may have", "max_interactions")
        return self

    def splits(self, antenna: Antenna) -> bool:
        return self.may_hide_part_of(antenna)

    def cautions(self, frequencies: Real) -> list[str]:
        text = 'the model "rays" leaves out the power that rough walls and clutter scatter. Use "radio-map" to count it'
        return super().cautions(frequencies) + [text] * self.scatters


class RadioMap(Traced):
    """The keys of the exact search apply to the diffracted paths alone."""

    max_interactions: Depth | None = 3
    cutoff_db: Decibels | None = 30.0
    accuracy_db: Annotated[Decibels, Field(gt=0, le=3)] = 0.5
    max_segments: Annotated[Count, Field(ge=10**4, le=10**15)] = 2 * 10**9
    fading = True
    search_keys = (*Traced.search_keys, "accuracy_db", "max_segments")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.mechanisms:
            raise KeyFault('a radio map counts every kind of path. Remove it, or use model = "rays"', "mechanisms")
        return self

    def cautions(self, frequencies: Real) -> list[str]:
        exact = {"resolution", "max_interactions", "max_reflections", "max_transmissions", "cutoff_db"}
        idle = () if self.diffractions else sorted(exact & self.model_fields_set)
        text = "has no effect on a radio map, which follows its rays to any depth"
        return super().cautions(frequencies) + [f"{key} {text}" for key in idle]
