"""Receiver points from a table."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcmimo.constants import Real
from hpcmimo.errors import InputError
from hpcmimo.formats.table import METRES, Column, read_table

_LARGEST_FILE = 2**27
_FARTHEST = 1e8  # m
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "average", "mean")


@dataclass(frozen=True, eq=False)
class PointList:
    points: Real  # (n, 3) in m
    names: tuple[str, ...] = ()  # none, or one for each point


def read_points(path: Path, unit: float = 1.0, z: float | None = None, wavelength: float | None = None) -> PointList:
    """The columns x, y and z, and name if it is there. `z` in m stands for a missing column.

    `unit` is the length in m of a number for which the file names no unit.
    """
    units = METRES | ({} if wavelength is None else {"lambda": wavelength, "λ": wavelength})
    columns = {axis: Column([axis, f"pos{axis}", f"position{axis}"], units, unit) for axis in "xyz"}
    columns["name"] = Column(["name", "label", "id"], None)
    table = read_table(path, columns, ["x", "y"], _LARGEST_FILE, ["x", "y", "z"][: 3 if z is None else 2])
    if "z" in table and z is not None:
        raise InputError(f"{path}: has a column z, and the job gives z too. Remove one.")
    if "z" not in table and z is None:
        raise InputError(f'{path}: has no column z. Add one, or write points = {{ file = "{path.name}", z = 1.2 }}.')
    points = np.column_stack([table["x"], table["y"], table["z"] if z is None else np.full(len(table["x"]), z)])
    if abs(points).max() > _FARTHEST:
        raise InputError(f"{path}: a point lies more than {_FARTHEST:g} m from the origin. Check the unit.")
    names = tuple(table.get("name", ()))
    if names and names[-1].lower().rstrip(":") in _TOTALS:
        raise InputError(
            f'{path}: the last row, "{names[-1]}", seems to be a sum and not a point. Remove or rename it.'
        )
    return PointList(points, names)
