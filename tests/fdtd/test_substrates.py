"""Metal on, in and beside dielectrics. The references by openEMS come from benchmarks/fdtd_accuracy.py."""

import warnings

import numpy as np
import pytest
from fdtd.fdtd_cases import Z, block, mm, rectangle

from hpcmimo import ModelWarning, fdtd
from hpcmimo.antennas.geometry import Gap, Structure, Wire
from hpcmimo.fdtd.statics import AIR, WINDOW, CrossSection, missing_potential

OPENEMS_PATCH, OPENEMS_WIRE = 2367.5e6, 7.46 + 56.44j


def impedances(structure, cell, frequencies=(2.45e9,)):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ModelWarning)
        arrays = fdtd.solve(structure, frequencies, fdtd.Settings(cell * 1e-3, decay=1e-3), patterns=False)
    return np.array([array.impedance.item() for array in arrays])


def beside_board(face, thickness=1.6, **material):
    board = block([-10, face, -30], [10, face + thickness, 30], **(material or {"permittivity": 4.4}))
    return Structure(wires=(Wire(mm([0, 0, -24], [0, 0, 24]), 2.5e-4),), blocks=(board,), ports=(Gap(0 * Z),))


def test_a_cross_section_follows_the_image_charge_in_a_half_space():
    """The lattice hardly notices so small a move of the wire, so the change is that of the image's potential."""
    half_space = CrossSection(((-WINDOW, WINDOW), (-WINDOW, 0, WINDOW)), ((4.4, 1),))

    def added(height):
        return (missing_potential(half_space, (0, height), 0.005) - missing_potential(AIR, (0, height), 0.005)).real

    image = -(4.4 - 1) / (4.4 + 1) / (2 * np.pi)
    assert added(0.02) - added(0.04) == pytest.approx(image * np.log(2), rel=0.15)


@pytest.mark.slow
def test_a_patch_resonates_as_in_openems_wherever_its_rims_lie_in_their_cells():
    band, resonances = np.linspace(2.3e9, 2.46e9, 161), []
    for half in (28, 28.8):
        patch = Structure(
            wires=(Wire(mm([-6.4, 0, 0], [-6.4, 0, 1.6]), 3e-4),),
            plates=(rectangle([-half, -30.4, 0], [half, 30.4, 0]), rectangle([-14.4, -19.2, 1.6], [14.4, 19.2, 1.6])),
            blocks=(block([-half, -30.4, 0], [half, 30.4, 1.6], permittivity=4.4 - 0.088j),),
            ports=(Gap(mm([-6.4, 0, 0])),),
        )
        resonances.append(band[impedances(patch, 1.6, band).real.argmax()])
    assert np.ptp(resonances) <= 3e6
    np.testing.assert_allclose(resonances, OPENEMS_PATCH, rtol=0.005)


def test_a_board_beside_a_wire_adds_what_it_does_in_openems():
    for cell in (3, 2):
        added = impedances(beside_board(1), cell) - impedances(beside_board(1, permittivity=1), cell)
        np.testing.assert_allclose(added, OPENEMS_WIRE, rtol=0.05)


@pytest.mark.parametrize(
    "structure",
    [
        beside_board(0.25),
        beside_board(0),
        beside_board(0.5, permeability=4),
        Structure(
            plates=(rectangle([-2, 0, -22], [2, 0, 22]),),
            blocks=beside_board(0, 0.8).blocks,
            ports=(Gap(0 * Z, Z, 4e-3),),
        ),
    ],
    ids=["wire on a board", "wire half in it", "wire by a ferrite", "strip on a thin board"],
)
def test_coarse_cells_give_what_finer_ones_do(structure):
    np.testing.assert_allclose(impedances(structure, 2), impedances(structure, 4 / 3), atol=3)


def test_a_cell_that_is_too_coarse_for_a_wire_in_a_board_is_warned_of():
    with pytest.warns(ModelWarning) as said:
        fdtd.assess(beside_board(-0.8), [2.45e9], fdtd.Settings(3e-3))
    assert any("wires[0] is too close to a block's faces" in str(warning.message) for warning in said)
