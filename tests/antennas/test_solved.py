import numpy as np
import pytest
from mom_shapes import radiator_of_currents

from hpcmimo.antennas.dipoles import ideal_dipoles
from hpcmimo.antennas.geometry import rotation_matrix
from hpcmimo.antennas.harmonics import harmonics, sphere_rule
from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.constants import wavenumber_at


def test_harmonics_are_orthonormal():
    directions, weights = sphere_rule(12)
    values = harmonics(directions, 12)
    np.testing.assert_allclose((values * weights) @ values.T, np.eye(169), atol=1e-12)


@pytest.mark.parametrize("size", [0.01, 0.3])
def test_a_turned_and_reloaded_pattern_is_the_sum_over_its_currents(size):
    rng = np.random.default_rng(1)
    k, turn = wavenumber_at(2e9), rotation_matrix(20, 50, -70)
    points = rng.uniform(-size, size, (30, 3)) / 2 + [0.4, 0, 0.1]
    currents = rng.normal(size=(2, 30, 3)) + 1j * rng.normal(size=(2, 30, 3))
    array = SolvedArray(2e9, np.eye(2, dtype=complex), (radiator_of_currents(points, currents, k),))
    directions = sphere_rule(4)[0]
    expected = np.exp(1j * k * directions @ (points @ turn.T).T) @ (currents @ turn.T)
    expected -= np.sum(expected * directions, axis=-1, keepdims=True) * directions
    found = SolvedArray.from_arrays(array.to_arrays()).rotated(turn).moment(directions)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_an_ideal_dipole_radiates_through_50_ohm():
    np.testing.assert_allclose(np.diag(ideal_dipoles(3, 0.1, 2e9).radiation_matrix()), 50)


def test_yaw_is_anticlockwise_and_comes_last():
    np.testing.assert_array_equal(rotation_matrix(90) @ [1, 0, 0], [0, 1, 0])
    np.testing.assert_array_equal(rotation_matrix(90, pitch=90) @ [0, 0, 1], [0, 1, 0])
