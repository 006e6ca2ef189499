"""Strips, plates and patches, beside the moment method and transmission-line theory."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from fdtd.fdtd_cases import BAND, X, Y, Z, block, mm, rectangle, scattering

from hpcmimo import fdtd, mom
from hpcmimo.antennas.dipoles import strip_dipoles
from hpcmimo.antennas.geometry import Gap, Load, Plate, Structure, Surface, Wire, rotation_matrix
from hpcmimo.antennas.harmonics import sphere_rule
from hpcmimo.constants import SPEED_OF_LIGHT
from hpcmimo.fdtd import sheets

GRID = fdtd.Settings(2e-3)
STRIP = strip_dipoles(1, 0, 0.06, 4e-3)
GROUND = rectangle([-21, -20, 0], [20, 22, 0])
BOW = [(2, 4), (14, 24), (-14, 24), (-2, 4), (-2, -4), (-14, -24), (14, -24), (2, -4)]
CASES = {
    "strip": STRIP,
    "rims between grid lines": strip_dipoles(1, 0, 0.0587, 5.3e-3, 4e-3),
    "series load": replace(STRIP, loads=(Load(Gap(mm([0, 0, 14]), -Z, 4e-3), 20, 2e-9, 1e-12),)),
    "parallel load": replace(STRIP, loads=(Load(Gap(mm([0, 0, 14]), Z, 4e-3), 200, 2e-9, 1e-12, parallel=True),)),
    "bow tie": Structure(plates=(Plate(mm(*([x, 0, z] for x, z in BOW))),), ports=STRIP.ports),
    "wire on a plate": Structure(
        wires=(Wire(mm([0.7, 0, 0], [0.7, 0, 30]), 2e-4),), plates=(GROUND,), ports=(Gap(mm([0.7, 0, 0])),)
    ),
    "wire from a rim": Structure(
        wires=(Wire(mm([20, 0, 0], [48, 0, 0]), 2e-4),), plates=(GROUND,), ports=(Gap(mm([20, 0, 0])),)
    ),
    "wire on a metal block": Structure(
        wires=(Wire(mm([0, 0, 0], [0, 0, 30]), 3e-4),),
        blocks=(block([-10, -6, -30], [10, 6, 0], metal=True),),
        ports=(Gap(mm([0, 0, 0])),),
    ),
    "folded strip on a plate": Structure(
        plates=(GROUND, rectangle([-3, 0, 0], [3, 0, 16]), rectangle([-3, 0, 16], [3, 14, 16])),
        ports=(Gap(mm([0, 0, 0]), Z, 4e-3),),
    ),
}


def differences(structure, frequencies, settings):
    """The largest differences from the moment method: in S, and in the embedded patterns as a share of their peak."""
    directions, _ = sphere_rule(6)
    worst = np.zeros(2)
    reference = mom.solve(structure, frequencies, mom.Settings())
    for pair in zip(fdtd.solve(structure, frequencies, settings), reference, strict=True):
        s = [scattering(array.impedance) for array in pair]
        fields = [np.tensordot(np.eye(a.ports) - m.T, a.moment(directions), 1) for a, m in zip(pair, s, strict=True)]
        worst = np.maximum(worst, [abs(s[0] - s[1]).max(), abs(fields[0] - fields[1]).max() / abs(fields[1]).max()])
    return worst


def impedances(structure, settings=GRID, frequencies=BAND):
    return np.array([array.impedance for array in fdtd.solve(structure, frequencies, settings, patterns=False)])


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_moment_method(name):
    assert differences(CASES[name], BAND, GRID).max() < 0.05


@pytest.mark.slow
def test_the_inverted_f_card_agrees_with_the_moment_method():
    """On a grid whose cell is as wide as the strips."""
    plates = [rectangle([-20, -18, 0], [20, 18, 0])]
    for side in (1, -1):
        arms = [(-20, 18, -19, 21), (-16.5, 18, -15.5, 21), (-20, 21, 8, 22)]
        plates += [rectangle([x0, y0 * side, 0], [x1, y1 * side, 0]) for x0, y0, x1, y1 in arms]
    ports = tuple(Gap(mm([-16, 18.5 * side, 0]), side * Y, 1e-3) for side in (1, -1))
    card = Structure(plates=tuple(plates), ports=ports)
    assert differences(card, [2.3e9, 2.45e9, 2.6e9], fdtd.Settings(1e-3, decay=1e-3)).max() < 0.08


def patch_theory(permittivity, length=39, width=48, height=2):
    """The half-wave resonance of a microstrip, with Kirschning and Jansen's dispersion and open-end extension."""
    u = width / height
    static = (permittivity + 1) / 2 + (permittivity - 1) / 2 / np.sqrt(1 + 12 / u)
    x1 = 0.434907 * (static**0.81 + 0.26) / (static**0.81 - 0.189) * (u**0.8544 + 0.236) / (u**0.8544 + 0.87)
    x2 = 1 + u**0.371 / (2.358 * permittivity + 1)
    x3 = 1 + 0.5274 * np.arctan(0.084 * u ** (1.9413 / x2)) / static**0.9236
    x4 = 1 + 0.0377 * np.arctan(0.067 * u**1.456) * (6 - 5 * np.exp(0.036 * (1 - permittivity)))
    in_air = SPEED_OF_LIGHT / (2e-3 * (length + 2 * height * x1 * x3 / x4))
    fh = in_air / np.sqrt(static) / 1e9 * height
    p = (0.27488 + (0.6315 + 0.525 / (1 + 0.0157 * fh) ** 20) * u) * 0.33622 * (1 - np.exp(-0.03442 * permittivity))
    return in_air / np.sqrt(permittivity - (permittivity - static) / (1 + p * (0.1844 * fh) ** 1.5763))


@pytest.mark.slow
def test_a_patch_resonates_where_theory_says():
    """The line theory puts the patch in air 1.2% above the moment method, so the substrate's effect is held apart."""
    in_air = Structure(
        wires=(Wire(mm([12, 24, 0], [12, 24, 2]), 4e-4),),
        plates=(rectangle([-12, -12, 0], [52, 60, 0]), rectangle([0, 0, 2], [39, 48, 2])),
        ports=(Gap(mm([12, 24, 1]), Z, 2e-3),),
    )
    on_substrate = replace(in_air, blocks=(block([-12, -12, 0], [52, 60, 2], permittivity=2.2),))
    ratios, settings = np.linspace(0.96, 1.02, 61), replace(GRID, decay=1e-3)

    def peak(solver, patch, permittivity, settings):
        arrays = solver.solve(patch, patch_theory(permittivity) * ratios, settings)
        n = np.argmax([array.impedance.real.item() for array in arrays])
        assert arrays[n].radiation_matrix().real == pytest.approx(arrays[n].impedance.real, rel=0.01)
        return ratios[n]

    bare, loaded = peak(fdtd, in_air, 1, settings), peak(fdtd, on_substrate, 2.2, settings)
    assert loaded == pytest.approx(1, abs=0.025)
    assert loaded == pytest.approx(bare, abs=0.005)
    assert bare == pytest.approx(peak(mom, in_air, 1, mom.Settings()), abs=0.01)


@pytest.mark.parametrize("resistance", [1, 1000])
def test_the_generator_hardly_changes_the_impedance(resistance):
    np.testing.assert_allclose(impedances(STRIP, replace(GRID, resistance=resistance)), impedances(STRIP), rtol=5e-3)


def test_a_mesh_in_another_plane_is_the_same_strip():
    mesh = Structure(surfaces=(Surface(STRIP.plates[0].points, np.array([[0, 1, 2], [0, 2, 3]])),), ports=STRIP.ports)
    turned = mesh.placed(rotation_matrix(90, 0, 90), mm([3.3, 1, -7]))
    np.testing.assert_allclose(impedances(turned), impedances(STRIP), rtol=1e-4)


def test_ports_on_a_wire_and_on_a_sheet_are_reciprocal():
    """The two kinds of port take their voltage half a step to either side of their current."""
    mixed = replace(STRIP, wires=(Wire(mm([20, 0, -28], [26, 5, 28]), 2e-4),))
    mixed = replace(mixed, ports=(*STRIP.ports, Gap(mm([23, 2.5, 0]))))
    found = impedances(mixed)
    np.testing.assert_allclose(found[:, 0, 1], found[:, 1, 0], rtol=1e-3)


def test_a_magnetic_wall_halves_a_strip():
    wide = strip_dipoles(1, 0, 0.06, 12e-3, 4e-3)
    half = Structure(plates=(rectangle([0, 0, -30], [6, 0, 30]),), ports=(replace(wide.ports[0], position=1e-3 * X),))
    found = impedances(half, replace(GRID, boundaries=("magnetic",) + ("cpml",) * 5, resistance=100))
    np.testing.assert_allclose(found, 2 * impedances(wide), rtol=0.01)


@pytest.mark.slow
def test_the_corner_factors_are_those_of_their_script():
    table = runpy.run_path(Path(__file__).parents[2] / "docs" / "corner_factors.py")["table"]()
    np.testing.assert_allclose(sheets._CORNER_FACTORS, table, atol=0.005)
