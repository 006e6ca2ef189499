import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from hpcmimo import physics
from hpcmimo.channel.capacity import singular_values, transmit_snr_db

shapes = st.tuples(st.integers(1, 7), st.integers(1, 7))


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(shapes, st.floats(-30, 60), st.integers(0, 1000))
def test_capacities_are_the_determinant_and_the_water_level(shape, snr_db, seed):
    channel, snr = physics.iid_channels(*shape, range(1), seed)[0], 10 ** (snr_db / 10)
    gram = channel @ channel.conj().T
    assert physics.capacity(channel, snr_db) == pytest.approx(
        np.log2(np.linalg.det(np.eye(shape[0]) + snr / shape[1] * gram).real)
    )
    floors = 1 / (snr * np.linalg.eigvalsh(gram)[-min(shape) :])
    level = brentq(lambda level: np.maximum(level - floors, 0).sum() - 1, 0, floors.min() + 2, xtol=1e-14)
    assert physics.capacity_waterfilling(channel, snr_db) == pytest.approx(np.log2(np.maximum(level / floors, 1)).sum())


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 5), (4, 4), (6, 2), (20, 19)])
def test_singular_values_are_lapack_s_at_any_scale_and_rank(shape):
    channels = physics.iid_channels(*shape, range(37))
    channels[0] = 0
    channels[1] = 1 + 1j
    channels[2] = np.eye(*shape)
    channels[3, :, 0] = channels[3, :, -1] * (1 + 1e-9)
    channels *= 10.0 ** np.linspace(-140, 20, 37)[:, None, None]
    expected = np.linalg.svd(channels, compute_uv=False)
    assert (abs(singular_values(channels) - expected) <= 1e-13 * expected[:, :1]).all()
    np.testing.assert_array_equal(singular_values(channels)[20], singular_values(channels[20]))


def test_a_channel_of_zeros_has_no_capacity_even_when_normalized():
    channel = physics.normalized(np.zeros((2, 3), complex))
    assert physics.capacity(channel, 20) == physics.capacity_waterfilling(channel, 20) == 0
    assert physics.path_gain_db(channel) == -np.inf


def test_a_very_weak_channel_keeps_its_precision():
    assert physics.capacity_waterfilling(np.diag([1e-12, 1e-13]), 0) == pytest.approx(
        1e-24 / np.log(2), rel=1e-9, abs=0
    )


def test_noise_is_minus_174_dbm_a_hertz():
    assert transmit_snr_db(1e-3, 1e6, 5) == pytest.approx(173.975 - 60 - 5, abs=1e-3)
