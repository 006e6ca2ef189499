import numpy as np
import pytest
from mom_shapes import ORIGIN, X, Z, card

from hpcmimo.antennas.dipoles import wire_dipoles
from hpcmimo.antennas.geometry import Gap, Structure, Wire, joined
from hpcmimo.antennas.harmonics import sphere_rule
from hpcmimo.mom import Settings, solve
from hpcmimo.mom.lapack import LapackSolver

pytestmark = pytest.mark.slow

PAIR = wire_dipoles(2, 0.03, 0.06, 1e-4)


@pytest.fixture
def solves(monkeypatch):
    """The frequencies at which a matrix was really solved."""
    seen, currents = [], LapackSolver.currents
    monkeypatch.setattr(LapackSolver, "currents", lambda self, f: seen.append(f) or currents(self, f))
    return seen


def scattering(array):
    match = 50 * np.eye(array.ports)
    return (array.impedance - match) @ np.linalg.inv(array.impedance + match)


def compared(structure, frequencies, step, **options):
    swept = solve(structure, frequencies, **options)[::step]
    exact = solve(
        structure, frequencies[::step], Settings(interpolate=False), mesh_frequency=frequencies[-1], **options
    )
    return zip(swept, exact, strict=True)


def test_the_card_needs_few_solves_and_keeps_its_patterns(solves):
    frequencies, directions = np.linspace(2e9, 3e9, 201), sphere_rule(4)[0]
    pairs = list(compared(card(), frequencies, 23))
    assert len(solves) - len(pairs) <= 14
    for found, wanted in pairs:
        assert found.frequency == wanted.frequency
        assert abs(scattering(found) - scattering(wanted)).max() < 1e-3
        pattern = wanted.moment(directions)
        assert abs(found.moment(directions) - pattern).max() < 1e-3 * abs(pattern).max()


def test_the_weak_coupling_of_a_link_keeps_its_phase():
    link = joined([PAIR, PAIR.placed(np.eye(3), np.array([0, 3.0, 0]))])
    for found, wanted in compared(link, np.linspace(2e9, 3e9, 150), 3, patterns=False):
        np.testing.assert_allclose(scattering(found)[2:, :2], scattering(wanted)[2:, :2], rtol=1e-3)


def test_a_narrow_resonance_beside_the_port_is_found():
    hairpin = np.array([[10, 0, 15], [10, 0, -15], [11, 0, -15], [11, 0, 15]]) * 1e-3
    structure = Structure(wires=(Wire(np.outer([-0.03, 0.03], Z), 1e-4), Wire(hairpin, 1e-4)), ports=(Gap(ORIGIN),))
    for found, wanted in compared(structure, np.linspace(2.2e9, 2.7e9, 251), 1, patterns=False):
        assert abs(scattering(found) - scattering(wanted)).max() < 1e-3


def test_many_resonances_and_a_tiny_resistance_over_a_wide_band(solves):
    long = Structure(wires=(Wire(np.outer([-0.2, 0.3], X), 1e-4),), ports=(Gap(ORIGIN),))
    pairs = list(compared(long, np.geomspace(1e7, 3e9, 300), 7, patterns=False))
    assert len(solves) - len(pairs) < 150
    for found, wanted in pairs:
        np.testing.assert_allclose(found.impedance.real, wanted.impedance.real, rtol=1e-3)
        assert abs(scattering(found) - scattering(wanted)).max() < 1e-3
