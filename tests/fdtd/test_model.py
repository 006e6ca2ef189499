"""What is refused, what is warned of, and the estimate."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from fdtd.fdtd_cases import BAND, X, Y, Z, block, mm, rectangle, start

from hpcmimo import fdtd
from hpcmimo.antennas.dipoles import strip_dipoles, wire_dipoles
from hpcmimo.antennas.geometry import Gap, Load, Plate, Structure, Wire, rotation_matrix
from hpcmimo.errors import InputError, ModelWarning

WIRE = wire_dipoles(1, 0, 0.06, 1e-4)
STRIP = strip_dipoles(1, 0, 0.06, 4e-3)
GRID = fdtd.Settings(2e-3)


def add(structure, **parts):
    return replace(structure, **{name: (*getattr(structure, name), part) for name, part in parts.items()})


def filling(**material):
    return add(WIRE, blocks=block([10, 0, 0], [20, 10, 10], **material))


SLOTTED = Plate(mm(*([x, 0, z] for x, z in [(9, 0), (30, 0), (30, 9), (12, 9), (12, 10), (30, 10), (30, 20), (9, 20)])))
REFUSED = {
    r"plates\[0\] is narrower than the cell": strip_dipoles(1, 0, 0.06, 1e-3),
    r"plates\[1\] has a slot or hole narrower": add(STRIP, plates=SLOTTED),
    r"plates\[0\] is not parallel": STRIP.placed(rotation_matrix(30), np.zeros(3)),
    r"plates\[1\] has a face 5 mm along y .* 1.667 mm": add(STRIP, plates=rectangle([0, 5, 0], [9, 5, 9])),
    r"plates\[1\] crosses itself": add(STRIP, plates=Plate(mm([9, 0, 0], [29, 0, 9], [29, 0, 0], [9, 0, 9]))),
    r"blocks\[0\] has a face 9 mm": add(WIRE, blocks=block([10, 0, 0], [19, 10, 10], metal=True)),
    r"blocks\[0\] is not parallel": filling().placed(rotation_matrix(30), np.zeros(3)),
    r"blocks\[0\]: .* at least 1": filling(permittivity=0.5),
    r"blocks\[0\]: .* no gain": filling(permittivity=2 + 1j),
    r"wavelength in blocks\[0\] is 5 cells": filling(permittivity=100),
    r"or make it metal": filling(conductivity=1e7),
    r"wires\[0\] is thicker than a cell": wire_dipoles(1, 0, 0.06, 1.1e-3),
    r"wires\[1\] has a piece of 0.6 mm": add(WIRE, wires=Wire(mm([9, 0, 0], [9, 0, 0.6]), 1e-4)),
    r"wires\[.\] comes within 4 mm of wires": wire_dipoles(2, 3e-3, 0.06, 1e-4),
    r"wires\[0\] comes within 2 mm of metal": add(WIRE, plates=rectangle([-9, -9, 10], [9, 9, 10])),
    r"ports\[1\] at \(9, 0, 0\) mm lies on no wire": add(WIRE, ports=Gap(mm([9, 0, 0]), Z)),
    r"ports\[1\] at \(0, 0, 9\) mm lies on no wire": add(WIRE, ports=Gap(mm([0, 0, 9]), X)),
    r"ports\[1\] lies on the free end": add(WIRE, ports=Gap(mm([0, 0, 30]))),
    r"ports\[1\] and ports\[0\] share a cell": add(WIRE, ports=Gap(mm([0, 0, 1]))),
    r"loads\[0\] and ports\[0\] share a cell": add(STRIP, loads=Load(Gap(mm([0, 0, 1]), Z), 50)),
    r"ports\[1\] lies on a sheet, so it needs the direction": add(STRIP, ports=Gap(mm([0, 0, 10]))),
    r"ports\[1\]: .* along an axis in that sheet": add(STRIP, ports=Gap(mm([0, 0, 10]), Y)),
    r"ports\[0\] is shorted": add(STRIP, plates=rectangle([2, 0, -9], [2, 9, 9])),
    r"loads\[0\]: no circuit has one reactance": add(WIRE, loads=Load(Gap(mm([0, 0, 10])), 5j)),
    r"loads\[0\] has a negative": add(WIRE, loads=Load(Gap(mm([0, 0, 10])), -5)),
    r"at least one port": replace(WIRE, ports=()),
    r"not finite": add(WIRE, wires=Wire(mm([9, 0, 0], [np.nan, 0, 9]), 1e-4)),
    r"too large for any memory": add(WIRE, blocks=block([0, 0, 0], [1e5, 1e5, 1e5])),
    r"too many for memory": add(STRIP, plates=rectangle([9, 0, 0], [2e4, 0, 2e4])),
    r"needs a conductor": Structure(ports=WIRE.ports),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refuses(message):
    with pytest.raises(InputError, match=message):
        fdtd.assess(REFUSED[message], BAND, GRID)


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [([20e9], "cannot resolve the frequency.* at most 0.7495 mm"), ([1e6], "too low"), ([], "positive frequencies")],
)
def test_refuses_frequencies(frequencies, message):
    with pytest.raises(InputError, match=message):
        fdtd.assess(WIRE, frequencies, GRID)


@pytest.mark.parametrize(
    "change",
    [{"cell": 0}, {"boundaries": ["cpml"]}, {"margin": 1e-3}, {"pml_cells": 2}, {"decay": 0.5}, {"resistance": 0}],
)
def test_refuses_settings(change):
    with pytest.raises(InputError, match=next(iter(change))):
        replace(GRID, **change)


def test_walls_give_no_pattern():
    with pytest.raises(InputError, match="no free-space pattern"):
        fdtd.assess(WIRE, BAND, replace(GRID, boundaries=("cpml",) * 4 + ("electric", "cpml")))


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (filling(permittivity=4 - 0.08j), "loss is exact at the band's centre"),
        (filling(permittivity=16), "the grid is coarse"),
        (wire_dipoles(1, 0, 0.06, 1e-4, conductivity=1e5), "skin resistance"),
        (strip_dipoles(1, 0, 0.06, 4e-3, gap=2e-4), "narrower than half a cell"),
    ],
)
def test_warns(structure, message):
    with pytest.warns(ModelWarning, match=message):
        fdtd.assess(structure, BAND, GRID)


def test_the_memory_estimate_covers_the_arrays_and_little_more():
    large = add(WIRE, blocks=block([-60, -60, -60], [60, 60, 60]))
    taken = []
    for structure in (WIRE, large):
        run = start(structure, BAND, GRID)
        taken.append(sum(array.nbytes for array in run.state().values()))
    estimated = fdtd.assess(large, BAND, GRID).memory - fdtd.assess(WIRE, BAND, GRID).memory
    assert 1 <= estimated / (taken[1] - taken[0]) < 1.3


def test_a_huge_grid_is_assessed_without_numba_or_mpi():
    script = (
        "import sys; from hpcmimo import fdtd; from hpcmimo.antennas.dipoles import wire_dipoles\n"
        "effort = fdtd.assess(wire_dipoles(2, 300, 0.06, 1e-4), [2e9], fdtd.Settings(1e-3), patterns=False)\n"
        "assert effort.memory > 1e11 and not {'numba', 'mpi4py'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
