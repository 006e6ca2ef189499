"""What a user may choose about an FDTD solve."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from hpcmimo.errors import InputError

Boundary: TypeAlias = Literal["cpml", "electric", "magnetic"]

LEAST_MARGIN = 4  # cells: room for the Huygens surface


@dataclass(frozen=True)
class Settings:
    """The cell size, and overrides of what the solver would choose itself."""

    cell: float  # m, the side of a cubic cell
    # At −x, +x, −y, +y, −z, +z. A wall lies on the structure's bounding box.
    boundaries: tuple[Boundary, ...] = ("cpml",) * 6
    margin: float | None = None  # m of air between the structure and each CPML
    pml_cells: int | None = None
    decay: float = 1e-4  # the share of their peak amplitude to which ports and fields fall before a run ends
    max_steps: int | None = None  # after which a run that has not decayed fails
    resistance: float = 50.0  # ohm, behind every port during a run. It sets how long the run rings, not the result

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundaries", tuple(self.boundaries))
        if not 0 < self.cell < math.inf:
            raise InputError(f"cell must be a positive length, not {self.cell}")
        if len(self.boundaries) != 6 or not set(self.boundaries) <= set(get_args(Boundary)):
            raise InputError('boundaries must be six of "cpml", "electric" and "magnetic", for −x, +x, −y, +y, −z, +z')
        if self.margin is not None and not LEAST_MARGIN - 1e-6 <= self.margin / self.cell < math.inf:
            raise InputError(f"margin must be at least {LEAST_MARGIN} cells, {millimetres(LEAST_MARGIN * self.cell)}")
        if self.pml_cells is not None and not 4 <= self.pml_cells <= 64:
            raise InputError(f"pml_cells must be from 4 to 64, not {self.pml_cells}")
        if not 1e-6 <= self.decay <= 0.01:
            raise InputError(f"decay must be from 1e-6, the floor of single precision, to 0.01, not {self.decay}")
        if self.max_steps is not None and self.max_steps < 1:
            raise InputError(f"max_steps must be positive, not {self.max_steps}")
        if not 0 < self.resistance < math.inf:
            raise InputError(f"resistance must be positive, not {self.resistance}")

    @property
    def walled(self) -> bool:
        """Whether any face is a wall. Such a solve gives impedances, but no free-space pattern."""
        return set(self.boundaries) != {"cpml"}


def millimetres(length: float) -> str:
    """A length in metres, for a message."""
    return f"{length * 1e3:.4g} mm"
