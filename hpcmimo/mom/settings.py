"""What a user can choose about a solve."""

import math
from dataclasses import dataclass
from typing import Literal

from hpcmimo.errors import InputError


@dataclass(frozen=True)
class Settings:
    """The defaults give a converged mesh and the fastest solver at hand."""

    refinement: float = 1.0  # every cell of an automatic mesh is this many times smaller than by default
    linear_solver: Literal["auto", "lapack", "petsc"] = "auto"  # auto: PETSc where a solve spans ranks
    petsc_options: str = ""  # as on PETSc's command line
    interpolate: bool = True  # solve a long list of frequencies at a few, and interpolate the rest to 1e-3

    def __post_init__(self) -> None:
        if not (math.isfinite(self.refinement) and self.refinement >= 0.2):
            raise InputError(f"refinement is {self.refinement}; give 0.2 or more (2 halves every cell of the mesh)")
        if self.linear_solver not in ("auto", "lapack", "petsc"):
            raise InputError(f"linear_solver is {self.linear_solver!r}; give 'auto', 'lapack' or 'petsc'")
