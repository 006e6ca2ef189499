"""Structures and helpers that the FDTD tests share. Lengths are given in millimetres."""

import numpy as np

from hpcmimo import fdtd
from hpcmimo.antennas.geometry import Block, Gap, Load, Plate, Structure, Wire, box_corners
from hpcmimo.fdtd.model import build_model
from hpcmimo.fdtd.run import Simulation
from hpcmimo.fdtd.team import GridTeam

X, Y, Z = np.eye(3)
BAND = [2.0e9, 2.4e9, 3.0e9]


def mm(*points):
    return np.squeeze(np.array(points, float)) * 1e-3


def block(low, high, **material):
    return Block(box_corners(mm(low), mm(high)), **material)


def rectangle(low, high):
    """A plate between two opposite corners that share one coordinate."""
    low, high = mm(low), mm(high)
    first = np.flatnonzero(low != high)[0] == np.arange(3)
    return Plate(np.array([low, np.where(first, high, low), high, np.where(first, low, high)]))


def start(structure, frequencies, settings, port=0, comm=None, split=None):
    model = build_model(structure, frequencies, settings, patterns=not settings.walled)
    return Simulation(model, settings, port, GridTeam(comm), split)


def scattering(impedance):
    unit = 50 * np.eye(len(impedance))
    return np.linalg.solve(impedance + unit, impedance - unit)


def medley():
    """A little of everything on a grid of 26³ cells, whose middle node carries a port in a sheet."""
    structure = Structure(
        wires=(
            Wire(mm([0, 0, 12], [-8, 7, 16], [-15, -12, 11]), 4e-4, 1e6),
            Wire(mm([-14, 14, -15], [13, 9, -13]), 1e-3),
        ),
        plates=(rectangle([-4, 0, -14], [5.5, 0, 12]),),
        blocks=(
            block([-20, -20, -20], [20, 20, 20]),
            block([-17, -15, -9], [9, -2.5, 6], permittivity=1.5, permeability=1.2 - 0.1j, conductivity=0.02),
            block([12, -20, 8], [20, -12, 20], metal=True),
        ),
        ports=(Gap(mm([0, 0, 0]), Z), Gap(mm([-0.5, 11.5, -14]))),
        loads=(Load(Gap(mm([-11.5, -2.5, 13.5])), 20, 2e-9, 1e-12, parallel=True),),
    )
    return structure, [2.4e9, 2.6e9], fdtd.Settings(4e-3, margin=16e-3, pml_cells=4, decay=1e-2)
