"""The table [channel] for the ray model."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from hpcmimo.job.fields import Angle, Context, Decibels, KeyFault, Whole, validate
from hpcmimo.job.mesh_scene import MeshSceneTable
from hpcmimo.job.model import Channel
from hpcmimo.job.scene import SceneTable
from hpcmimo.rays.paths import Limits
from hpcmimo.scene.building import Scene
from hpcmimo.scene.mesh import MeshScene

Depth = Annotated[Whole, Field(le=1000)]


def _scene(table: Any, info: ValidationInfo) -> SceneTable | MeshSceneTable:
    assert isinstance(info.context, Context)
    if isinstance(table, dict) and "file" in table:
        return validate(MeshSceneTable, table, info.context)
    return validate(SceneTable, table, info.context)


class Rays(Channel):
    scene: Annotated[SceneTable | MeshSceneTable, PlainValidator(_scene)] | None = None
    resolution: Annotated[Angle, Field(ge=0.01, le=30)] = 0.25
    max_interactions: Depth | None = None
    max_reflections: Depth | None = None
    max_transmissions: Depth | None = None
    max_diffractions: Annotated[Whole, Field(le=0)] = 0
    cutoff_db: Decibels | None = None
    coupling: bool = True
    # The keys that change which paths there are.
    search_keys: ClassVar = (
        "model",
        "scene",
        "resolution",
        "max_interactions",
        "max_reflections",
        "max_transmissions",
        "max_diffractions",
    )

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.scene and self.max_interactions is None and None in (self.max_reflections, self.max_transmissions):
            raise KeyFault("is missing. Say how many reflections and transmissions a path may have", "max_interactions")
        if "resolution" in self.model_fields_set and not isinstance(self.scene, MeshSceneTable):
            raise KeyFault("applies to mesh scenes only; the search in a floor plan is exact. Remove it", "resolution")
        return self

    @property
    def building(self) -> Scene | MeshScene:
        return self.scene.scene if self.scene else Scene()

    @property
    def limits(self) -> Limits:
        parts = self.max_reflections, self.max_transmissions
        total = sum(part or 0 for part in parts) if self.max_interactions is None else self.max_interactions
        return Limits(total, *(total if part is None else part for part in parts))
