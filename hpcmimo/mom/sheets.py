"""All conducting sheets of a structure as one mesh, with the wires that touch it and the gaps on it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcmimo.antennas.geometry import Gap, Structure
from hpcmimo.constants import Index, Real
from hpcmimo.errors import InputError
from hpcmimo.mom.skeleton import Skeleton
from hpcmimo.mom.space import spell
from hpcmimo.mom.triangles import Mesh


@dataclass(frozen=True, eq=False)
class Sheets:
    mesh: Mesh
    skeleton: Skeleton
    contacts: Index
    voltages: dict[str, Real]

    @property
    def attached(self) -> Index:
        return self.contacts[:, 0]


def mesh_sheets(
    structure: Structure, skeleton: Skeleton, gaps: Mapping[str, Gap], wavelength: float, refinement: float
) -> Sheets:
    if structure.plates or structure.surfaces or structure.blocks:
        raise InputError("only wires can be solved")
    for name, gap in gaps.items():
        raise InputError(f"{name} at {spell(gap.position)} is on no conductor")
    return Sheets(Mesh(np.zeros((0, 3)), np.zeros((0, 3), int)), skeleton, np.zeros((0, 2), int), {})
