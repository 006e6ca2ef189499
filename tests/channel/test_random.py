import numba
import numpy as np
import pytest
from floors import DIPOLE_PAIR, IDEAL_PAIR, run
from scipy import integrate, special, stats

from hpcmimo import physics
from hpcmimo.channel import philox
from hpcmimo.channel.fading import uniform_draws
from hpcmimo.channel.ring import ring_offsets, scattered_impedance
from hpcmimo.constants import wavenumber_at


def random_job(antenna, trials, **channel):
    ends = {"tx": {"antenna": antenna, "position": [0, 0, 0]}, "rx": {"antenna": antenna, "position": [0, 15, 0]}}
    rest = {"channel": channel, "capacity": {"snr_db": 10}, "output": {"extra": "channel"}}
    return {"sweep": {"frequency": 2e9, "trials": trials, "seed": 4}} | ends | rest


def test_a_trial_depends_on_its_index_and_the_seed_alone():
    whole = physics.iid_channels(3, 3, range(5000), 7)
    np.testing.assert_array_equal(physics.iid_channels(3, 3, range(1537, 4050), 7), whole[1537:4050])
    for other in (8, 7 + 2**100):
        assert not np.isin(physics.iid_channels(3, 3, range(100), other), whole).any()


@pytest.mark.parametrize(
    ("counter_and_key", "expected"),
    [
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        ("243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
    ],
)
def test_the_generator_gives_the_known_answers_of_random123(counter_and_key, expected):
    draw = numba.njit(lambda *words: philox.block(*words))
    found = draw(*(np.uint64(int(word, 16)) for word in counter_and_key.split()))
    assert " ".join(f"{word:08x}" for word in found) == expected


def test_an_entry_is_box_and_muller_s_transform_of_its_own_block():
    """A resumed store needs the same draws from every release."""
    key, number = np.random.SeedSequence(7).generate_state(2), 6 * 2**31 + 4
    words = numba.njit(lambda *words: philox.block(*words))(*np.uint64([number % 2**32, number >> 32, 0, 0, *key]))
    size, turn = ((high + low / 2**32) / 2**32 for high, low in (words[:2], words[2:]))
    entry = physics.iid_channels(2, 3, range(2**31, 2**31 + 1), 7)[0, 1, 1]
    assert entry == pytest.approx(np.sqrt(-np.log(size)) * np.exp(2j * np.pi * turn), abs=1e-12)


def test_draws_are_uniform_and_entries_are_independent_gaussians():
    draws = uniform_draws(3, range(2**32 - 20_000, 2**32 + 20_000), 3)
    entries = physics.iid_channels(1, 2, range(40_000), 3).reshape(-1, 2).view(float) * np.sqrt(2)
    for values, law in ((draws, "uniform"), (entries, "norm")):
        assert stats.kstest(values.ravel(), law).pvalue > 0.01
        neighbours = np.hstack([values[1:], values[:-1]])
        np.testing.assert_allclose(np.corrcoef(neighbours.T), np.eye(neighbours.shape[1]), atol=0.02)


def test_rayleigh_fading_has_telatar_s_mean_and_the_exponential_outage():
    result = run(random_job(IDEAL_PAIR | {"count": "$n"}, 40_000, model="iid"), overrides={"sweep.n": [1, 3]})
    assert result.capacity.dims == ("n", "trial")

    def weighted(x):
        return np.log2(1 + 10 / 3 * x) * sum(special.eval_laguerre(k, x) ** 2 for k in range(3)) * np.exp(-x)

    _, low, high = physics.ergodic_capacity(result.capacity.sel(n=3), 0.999)
    assert low < integrate.quad(weighted, 0, 100)[0] < high < low + 0.05
    assert physics.outage_capacity(result.capacity.sel(n=1)) == pytest.approx(np.log2(1 - 10 * np.log(0.9)), abs=0.03)
    assert not result.singular_values.sel(n=1)[:, 1:].any()


def test_the_confidence_interval_holds_the_mean_as_often_as_it_says():
    _, low, high = physics.ergodic_capacity(np.random.default_rng(0).normal(3, 1, (20_000, 6)))
    assert np.mean((low < 3) & (high > 3)) == pytest.approx(0.95, abs=0.005)


def test_kronecker_channels_have_the_given_correlations():
    tx, rx = np.array([[1, 0.3 + 0.5j], [0.3 - 0.5j, 1]]), np.array([[1, -0.8j], [0.8j, 1]])
    result = run(random_job(IDEAL_PAIR, 40_000, model="kronecker", tx_correlation=tx, rx_correlation=rx))
    np.testing.assert_allclose(physics.correlation_matrix(result.channel.values), np.kron(tx.T, rx), atol=0.02)
    np.testing.assert_allclose(np.diag(physics.correlation_matrix(3 * result.channel.values, coefficients=True)), 1)


def test_derived_correlations_are_those_of_short_dipoles_in_isotropic_scattering():
    result = run(random_job(IDEAL_PAIR | {"spacing": "0.2 lambda"}, 40_000, model="kronecker"))
    x = 0.4 * np.pi
    side_by_side = 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3)
    np.testing.assert_allclose(physics.correlation_matrix(result.channel.values)[0, 1:3], side_by_side, atol=0.02)


@pytest.mark.parametrize("radius", [15 * 0.5 / (2 * np.pi), 1.3, 30])
def test_scatterers_keep_their_distance_and_favour_no_direction(radius):
    offsets = ring_offsets(15, radius, 0.5, range(4000), 1)
    angles = np.sort(np.arctan2(offsets[..., 1], offsets[..., 0]), axis=1)
    gaps = np.diff(angles, append=angles[:, :1] + 2 * np.pi) * radius
    assert gaps.min() >= 0.5 - 1e-9
    assert (
        stats.kstest(
            angles[np.arange(4000), np.random.default_rng(0).integers(15, size=4000)], "uniform", (-np.pi, 2 * np.pi)
        ).pvalue
        > 0.01
    )


def test_one_scatterer_is_two_free_space_legs():
    dipole, k = physics.ideal_dipoles(1, 0, 2e9), wavenumber_at(2e9)
    mutual = scattered_impedance(dipole, dipole, np.array([[[3.0, 4, 0]]]), np.array([[[0, -2.0, 0]]]))
    assert mutual.item() / 100 == pytest.approx(1.5j / (2 * k) * np.exp(-7j * k) / 10)


def test_a_scatterer_straight_between_the_arrays_keeps_any_polarisation():
    dipole = physics.ideal_dipoles(1, 0, 2e9)
    values = []
    for pitch in np.radians([0, 40, 90]):
        turned = dipole.rotated(
            np.array([[np.cos(pitch), 0, np.sin(pitch)], [0, 1, 0], [-np.sin(pitch), 0, np.cos(pitch)]])
        )
        values.append(scattered_impedance(turned, turned, np.array([[[0, 4.0, 0]]]), np.array([[[0, -2.0, 0]]])).item())
    np.testing.assert_allclose(values, values[0])


def test_a_wider_ring_decorrelates_the_transmitter_and_a_tight_one_is_flagged():
    job = random_job(DIPOLE_PAIR, 300, model="ring", scatterers=15, radius="$r lambda")
    result = run(job, overrides={"sweep.r": [0.8, 60], "capacity.normalize": True, "capacity.snr_db": 20})
    tight, wide = result.capacity.mean(["trial", "point"]).values
    assert tight == pytest.approx(np.log2(1 + 200), abs=0.15)
    assert wide > tight + 2
    assert result.model_warning.values.ravel().tolist() == [1, 0]


def test_one_end_s_correlation_may_be_given_and_the_other_s_derived():
    result = run(random_job(DIPOLE_PAIR, 20_000, model="kronecker", tx_correlation=[[1, 0.9], [0.9, 1]]))
    correlation = abs(physics.correlation_matrix(result.channel.values))
    assert correlation[0, 2] == pytest.approx(0.9, abs=0.03)
    assert correlation[0, 1] < 0.3
