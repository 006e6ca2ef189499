"""A job before it is run: the scene with both ends in it, and each antenna's geometry."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from hpcmimo.antennas.geometry import BOX_FACES, Structure
from hpcmimo.constants import Real
from hpcmimo.plots.figure import picture
from hpcmimo.plots.floor import draw_floor, frame, legend_below


def plot_setup(
    path: Path,
    plan: Mapping[str, Any],
    transmitters: Sequence[Sequence[float]],
    receivers: Real,
    antennas: Mapping[str, Structure],
) -> None:
    """`receivers` is (n, 3), and empty where the channel needs no places. `antennas` are by title."""
    with picture(path) as figure:
        figure.set_size_inches(9 if len(receivers) else 4.5, 7)
        figure.set_layout_engine("constrained")
        grid = figure.add_gridspec(len(antennas), 2 if len(receivers) else 1)
        if len(receivers):
            floor = figure.add_subplot(grid[:, 0])
            view = frame(plan, np.vstack([receivers, transmitters])[:, :2])
            floor.set(xlim=view[:, 0], ylim=view[:, 1])
            floor.plot(*receivers.T[:2], "o", ms=5 if len(receivers) < 200 else 1, mew=0, label="receivers")
            draw_floor(floor, plan, transmitters, receivers[:, 2].mean())
            legend_below(figure, floor)
        for row, (title, structure) in enumerate(antennas.items()):
            _draw_structure(figure.add_subplot(grid[row, -1], projection="3d", computed_zorder=False), structure, title)


def _draw_structure(axes: Axes3D, structure: Structure, title: str) -> None:
    for wire in structure.wires:
        axes.plot(*wire.points.T * 1e3, color="#b5651d", linewidth=1.5)
    metal = [plate.points for plate in structure.plates]
    metal += [triangle for surface in structure.surfaces for triangle in surface.points[surface.triangles]]
    metal += [face for block in structure.blocks if block.metal for face in block.points[BOX_FACES]]
    filled = [face for block in structure.blocks if not block.metal for face in block.points[BOX_FACES]]
    for faces, colour, alpha in ((filled, "seagreen", 0.15), (metal, "#d99a5b", 0.7)):
        if faces:
            sheets = [face * 1e3 for face in faces]
            axes.add_collection3d(
                Poly3DCollection(sheets, facecolor=colour, edgecolor="0.3", linewidth=0.3, alpha=alpha)
            )
    for gaps, marker, colour in ((structure.ports, "o", "red"), ([load.gap for load in structure.loads], "s", "blue")):
        for gap in gaps:
            axes.plot(*gap.position[:, None] * 1e3, marker, ms=4, color=colour, zorder=5)
    for number, port in enumerate(structure.ports[:16]):
        axes.text(*port.position * 1e3, f"  {number}", color="red", zorder=6)
    points = structure.corners() * 1e3
    centre, half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.55 * (np.ptp(points, axis=0).max() or 10)
    limits = {f"{axis}lim": (middle - half, middle + half) for axis, middle in zip("xyz", centre, strict=True)}
    axes.set(**limits, xlabel="x (mm)", ylabel="y (mm)", zlabel="z (mm)", title=title)
    axes.set_box_aspect((1, 1, 1), zoom=0.85)
