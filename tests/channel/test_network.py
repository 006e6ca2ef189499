import numpy as np
import pytest
import skrf

from hpcmimo import physics

RNG = np.random.default_rng(3)
COUPLING = RNG.normal(size=(5, 10)).view(complex)
Z = (60 + 20j) * np.eye(5) + 6 * (COUPLING + COUPLING.T)
GENERATORS, LOADS = np.array([40 - 9j, 75]), np.array([50, 30 + 8j, 90 - 20j])


def blocks(impedance):
    return impedance[:2, :2], impedance[2:, 2:], impedance[2:, :2]


def circuit(impedance, sources):
    """Port voltages and currents by Kirchhoff's laws."""
    currents = np.linalg.solve(impedance + np.diag([*GENERATORS, *LOADS]), [*sources, 0, 0, 0])
    return impedance @ currents, currents


def test_the_channel_is_the_block_of_scikit_rf_s_power_wave_matrix():
    expected = skrf.network.z2s(Z[None], np.r_[GENERATORS, LOADS][None], s_def="power")[0]
    np.testing.assert_allclose(physics.scattering_matrix(Z, [*GENERATORS, *LOADS]), expected, atol=1e-12)
    np.testing.assert_allclose(physics.full_channel_matrix(Z, 2, GENERATORS, LOADS), expected[2:, :2])


def test_the_back_action_fades_with_the_square_of_the_link():
    def errors(scale):
        weak = Z.copy()
        weak[2:, :2] *= scale
        weak[:2, 2:] *= scale
        pairs = [
            (
                physics.channel_matrix(*blocks(weak), GENERATORS, LOADS),
                physics.full_channel_matrix(weak, 2, GENERATORS, LOADS),
            ),
            [physics.voltage_transfer(*blocks(weak), LOADS, back_action) for back_action in (False, True)],
        ]
        return np.array([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs])

    np.testing.assert_allclose(errors(1e-2) / errors(1e-3), 100, rtol=1e-3)


def test_voltages_and_load_powers_are_the_circuit_s():
    sources = np.array([1 + 1j, -0.4])
    voltages, currents = circuit(Z, sources)
    np.testing.assert_allclose(
        physics.voltage_transfer(*blocks(Z), LOADS, back_action=True) @ voltages[:2], voltages[2:]
    )
    channel, waves = physics.full_channel_matrix(Z, 2, GENERATORS, LOADS), sources / np.sqrt(8 * GENERATORS.real)
    np.testing.assert_allclose(
        physics.load_powers(channel, np.outer(waves, waves.conj())), abs(currents[2:]) ** 2 * LOADS.real / 2
    )
    one_by_one = sum(abs(circuit(Z, one)[1][2:]) ** 2 * LOADS.real / 2 for one in np.diag(sources))
    np.testing.assert_allclose(physics.load_powers(channel, abs(waves) ** 2), one_by_one)


def test_the_coupling_factors_turn_the_uncoupled_channel_into_the_coupled_one():
    tx, rx, mutual = blocks(Z)
    k_tx, k_rx = physics.coupling_factors(tx, rx, LOADS)
    uncoupled = physics.voltage_transfer(physics.without_coupling(tx), physics.without_coupling(rx), mutual, LOADS)
    np.testing.assert_allclose(
        (np.eye(3) + k_rx) @ uncoupled @ (np.eye(2) + k_tx), physics.voltage_transfer(tx, rx, mutual, LOADS)
    )


def test_the_mismatch_budget_multiplies_to_the_channel_and_is_one_for_a_conjugate_match():
    link = np.array([[73 + 42j, 0.2j], [0.2j, 36 - 5j]])
    budget = physics.mismatch_budget(link, 73 - 42j, 50)
    assert budget.tx_match == pytest.approx(1)
    assert budget.rx_match == pytest.approx(1 - abs((36 - 5j - 50) / (36 - 5j + 50)) ** 2)
    channel = physics.channel_matrix(link[:1, :1], link[1:, 1:], link[1:, :1], 73 - 42j, 50)
    assert np.prod(budget) == pytest.approx(abs(channel.item()) ** 2)


def test_a_lossless_array_radiates_what_it_does_not_reflect():
    (array,) = physics.solve_mom(physics.wire_dipoles(3, 0.02, 0.06, 2e-4), [2.4e9])
    scattering = physics.scattering_matrix(array.impedance, LOADS)
    radiated = np.eye(3) - scattering.conj().T @ scattering
    np.testing.assert_allclose(physics.total_efficiency(array, LOADS), np.diag(radiated).real, rtol=1e-3)
    scale = np.sqrt(np.diag(radiated))
    np.testing.assert_allclose(physics.pattern_correlation(array, LOADS), radiated / np.outer(scale, scale), atol=1e-3)


def test_a_matched_short_dipole_has_a_gain_of_one_and_a_half():
    gain = physics.realized_gain(physics.ideal_dipoles(1, 0, 1e9), np.eye(3))
    np.testing.assert_allclose(gain, [[1.5, 1.5, 0]], atol=1e-12)
