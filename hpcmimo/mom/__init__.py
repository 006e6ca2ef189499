"""The method of moments for wires and conducting sheets.

structure -> mesh (`wires`, `plates`, `triangles`) -> `model` -> matrix (`statics`, `fill`)
-> currents (`lapack`, `petsc`) -> solved array (`response`, `interpolation`)
"""

from hpcmimo.mom.settings import Settings
from hpcmimo.mom.solver import assess, solve

__all__ = ["Settings", "assess", "solve"]
