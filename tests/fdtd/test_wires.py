"""Thin wires, beside the moment method, image theory and the lattice's known constants."""

from dataclasses import replace

import numpy as np
import pytest
from fdtd.fdtd_cases import BAND, X, Z, block, mm, scattering, start

from hpcmimo import fdtd, mom
from hpcmimo.antennas.dipoles import wire_dipoles
from hpcmimo.antennas.geometry import Gap, Load, Structure, Wire, rotation_matrix
from hpcmimo.antennas.harmonics import sphere_rule
from hpcmimo.constants import ETA_0, wavenumber_at
from hpcmimo.fdtd.thinwire import lattice_green

DIPOLE = wire_dipoles(1, 0, 0.06, 1e-4, gap=3e-3)
GRID = fdtd.Settings(3e-3)
TURN = np.linspace(0, 2 * np.pi, 201)
RING = 0.02 * np.stack([np.cos(TURN), np.sin(TURN), 0 * TURN], axis=1)
STUB = Gap(mm([0, 0, 13]), width=3e-3)
CASES = {
    "thin": wire_dipoles(1, 0, 0.06, 1e-5, gap=3e-3),
    "thick": wire_dipoles(1, 0, 0.06, 6e-4, gap=3e-3),
    "off the grid": wire_dipoles(2, 0.0317, 0.0583, 1e-4, gap=3e-3),
    "slanted": DIPOLE.placed(rotation_matrix(20, 35), mm([5, 0, 9])),
    "default gap": wire_dipoles(1, 0, 0.06, 1e-4),
    "wide gap": wire_dipoles(1, 0, 0.06, 1e-4, gap=9e-3),
    "lossy": wire_dipoles(1, 0, 0.06, 1e-4, conductivity=1e5, gap=3e-3),
    "bends and a junction": Structure(
        wires=(Wire(mm([5, 11, -22], [0, 0, -20], [0, 0, 20]), 2e-4), Wire(mm([-8, 0, 20], [9, 0, 20]), 2e-4)),
        ports=(Gap(mm([0, 0, 1]), -Z, 3e-3),),
    ),
    "loop of short pieces": Structure(wires=(Wire(RING, 1e-4),), ports=(Gap(RING[50], width=3e-3),)),
    "series load": replace(DIPOLE, loads=(Load(STUB, 30, 3e-9, 2e-12),)),
    "parallel load": replace(DIPOLE, loads=(Load(STUB, 300, 3e-9, 1e-12, parallel=True),)),
    "load at the port": replace(DIPOLE, loads=(Load(DIPOLE.ports[0], 10 - 30j),)),
}


def impedances(structure, settings=GRID, frequencies=BAND):
    return np.array([array.impedance for array in fdtd.solve(structure, frequencies, settings, patterns=False)])


def test_the_lattice_green_function():
    green = lattice_green()
    assert green[0, 0, 0] == pytest.approx(1.516386059 / 6, rel=1e-7)  # Watson's integral
    assert green[0, 0, 0] - green[1, 0, 0] == pytest.approx(1 / 6, rel=1e-7)
    assert green[9, 12, 0] == pytest.approx(1 / (4 * np.pi * 15), rel=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_moment_method(name):
    directions, _ = sphere_rule(5)
    frequencies = [2.2e9, 2.4e9, 2.6e9]
    reference = mom.solve(CASES[name], frequencies, mom.Settings())
    for found, wanted in zip(fdtd.solve(CASES[name], frequencies, GRID), reference, strict=True):
        assert abs(scattering(found.impedance) - scattering(wanted.impedance)).max() < 0.03
        pattern = wanted.moment(directions)
        assert abs(found.moment(directions) - pattern).max() < 0.03 * abs(pattern).max()


@pytest.mark.slow
def test_radiated_power_equals_accepted_power_and_the_array_is_reciprocal():
    wires = (Wire(mm([0, 0, -30], [4, 3, 28]), 2e-4), Wire(mm([25, -20, 0], [25, 0, 9], [31, 25, 9]), 1e-4))
    structure = Structure(
        wires=wires,
        blocks=(block([8, -10, -14], [16.5, 11, 3], permittivity=2.5),),
        ports=(Gap(mm([2, 1.5, -1])), Gap(mm([25, 0, 9]))),
    )
    for array in fdtd.solve(structure, BAND, GRID):
        scale = array.impedance.real.max()
        assert abs(array.radiation_matrix() - array.impedance.real).max() < 6e-3 * scale
        assert abs(array.impedance[0, 1] - array.impedance[1, 0]) < 5e-4 * scale


@pytest.mark.parametrize("resistance", [1, 1000])
def test_the_generator_does_not_change_the_impedance(resistance):
    np.testing.assert_allclose(impedances(DIPOLE, replace(GRID, resistance=resistance)), impedances(DIPOLE), rtol=1e-3)


def test_a_monopole_on_an_electric_wall_is_half_a_dipole():
    monopole = Structure(wires=(Wire(mm([0, 0, 0], [0, 0, 30]), 1e-4),), ports=(Gap(mm([0, 0, 0]), Z, 3e-3),))
    on_wall = impedances(monopole, replace(GRID, boundaries=("cpml",) * 4 + ("electric", "cpml")))
    np.testing.assert_allclose(2 * on_wall, impedances(wire_dipoles(1, 0, 0.06, 1e-4, gap=6e-3)), rtol=5e-3)


@pytest.mark.parametrize(("wall", "sign"), [("electric", -1), ("magnetic", 1)])
def test_a_wall_is_an_image(wall, sign):
    beside = replace(DIPOLE, blocks=(block([-15, 0, 0], [0, 3, 3]),))
    found = impedances(beside, replace(GRID, boundaries=(wall,) + ("cpml",) * 5))
    pair = impedances(wire_dipoles(2, 0.03, 0.06, 1e-4, gap=3e-3))
    np.testing.assert_allclose(found[:, 0, 0], pair[:, 0] @ [1, sign], rtol=2e-3)


def test_a_wire_in_a_dielectric_scales_with_its_index():
    """In a closed box, filling it with ε and μ divides the frequency by √(εμ) and multiplies Z by √(μ/ε)."""
    closed = fdtd.Settings(3e-3, ("electric",) * 6)
    found = []
    for permittivity, permeability in ((1 - 0.3j, 1), (3 * (1 - 0.3j), 2)):
        filling = block([-21, -15, -36], [18, 15, 39], permittivity=permittivity, permeability=permeability)
        frequency = 2.4e9 / np.sqrt(permittivity.real * permeability)
        found.append(impedances(replace(DIPOLE, blocks=(filling,)), closed, [frequency]).item())
    assert found[1] == pytest.approx(found[0] * np.sqrt(2 / 3), rel=5e-3)


def test_a_fixed_reactance_at_one_frequency():
    loaded = replace(DIPOLE, loads=(Load(STUB, 20 - 60j),))
    wanted = mom.solve(loaded, [2.4e9], mom.Settings())[0].impedance.item()
    assert impedances(loaded, frequencies=[2.4e9]).item() == pytest.approx(wanted, rel=0.03)


def test_the_thickest_slanted_wire_stays_stable():
    thick = wire_dipoles(1, 0, 0.03, 1.5e-3).placed(rotation_matrix(40, 50), np.zeros(3))
    run = start(thick, BAND, fdtd.Settings(3e-3, margin=12e-3, pml_cells=6, resistance=1))
    energies = []
    while run.step < 10_000:
        run.advance()
        energies.append(run.block.energy())
    assert energies[-1] < 1e-10 * max(energies)


@pytest.mark.slow
def test_each_element_has_its_own_phase_centre():
    """The field 1.5 m from a row 0.3 m long, where a plane wave would be 20° out at the row's ends."""
    row, frequency = wire_dipoles(3, 0.15, 0.072, 2.5e-4), 2e9
    k, point = wavenumber_at(frequency), np.array([0, 1.5, 0]) + 0.1 * X

    def field(array):
        total = 0
        for radiator in array.radiators:
            distance = np.linalg.norm(point - radiator.centre)
            moment = radiator.moment((point - radiator.centre)[None] / distance)[:, 0, 2]
            total += -1j * k * ETA_0 / (4 * np.pi) * moment * np.exp(-1j * k * distance) / distance
        return total

    found = fdtd.solve(row, [frequency], fdtd.Settings(6e-3))[0]
    np.testing.assert_allclose([r.centre for r in found.radiators], np.outer([-0.15, 0, 0.15], X), atol=3e-3)
    np.testing.assert_allclose(field(found), field(mom.solve(row, [frequency], mom.Settings())[0]), rtol=0.03)
