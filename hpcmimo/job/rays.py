"""The table [channel] for the ray model."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from hpcmimo.job.fields import (
    Decibels,
    KeyFault,
    Whole,
)
from hpcmimo.job.model import Channel
from hpcmimo.job.scene import SceneTable
from hpcmimo.rays.paths import Limits
from hpcmimo.scene.building import Scene

Depth = Annotated[Whole, Field(le=1000)]


class Rays(Channel):
    scene: SceneTable | None = None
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
        "max_interactions",
        "max_reflections",
        "max_transmissions",
        "max_diffractions",
    )

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.scene and self.max_interactions is None and None in (self.max_reflections, self.max_transmissions):
            raise KeyFault("is missing. Say how many reflections and transmissions a path may have", "max_interactions")
        return self

    @property
    def building(self) -> Scene:
        return self.scene.scene if self.scene else Scene()

    @property
    def limits(self) -> Limits:
        parts = self.max_reflections, self.max_transmissions
        total = sum(part or 0 for part in parts) if self.max_interactions is None else self.max_interactions
        return Limits(total, *(total if part is None else part for part in parts))
