"""Several transmitters on one frequency, and averages over the band that a system occupies."""

import numpy as np
from numpy.typing import ArrayLike

from hpcmimo.channel.capacity import equal_power, singular_values
from hpcmimo.constants import Complex, Index, Real


def interfered_capacity(channels: Complex, server: ArrayLike, snr_db: ArrayLike) -> Real:
    """The capacity in bit/s/Hz from one of several transmitters, while the others send at the same power.

    `channels` is (..., transmitters, N, M); a transmitter with fewer ports has NaN in the columns that it lacks.
    `server` and `snr_db` broadcast against the leading dimensions. With Q_t = snr/M_t · H_t H_tᴴ this is
    log2 det(I + Q_server (I + Σ_others Q_t)⁻¹): the receiver knows the interference's covariance, and cannot decode it.
    """
    present = ~np.isnan(channels)
    ports = np.maximum(present.any(axis=-2, keepdims=True).sum(axis=-1, keepdims=True), 1)
    scaled = np.where(present, channels, 0) / np.sqrt(ports)
    others = (np.arange(channels.shape[-3]) != np.asarray(server)[..., None])[..., None, None]

    def together(senders: Complex) -> Real:
        side_by_side = senders.swapaxes(-3, -2).reshape(*senders.shape[:-3], senders.shape[-2], -1)
        return equal_power(singular_values(side_by_side), snr_db, 1)

    return np.maximum(together(scaled) - together(scaled * others), 0)


def band_starts(frequencies: Real, bandwidth: float) -> Index:
    """Where each band begins among rising frequencies. A band takes all that lie within `bandwidth` of its first."""
    beyond = np.searchsorted(frequencies, frequencies + bandwidth * (1 + 1e-9), side="right")
    starts = [0]
    while beyond[starts[-1]] < len(frequencies):
        starts.append(int(beyond[starts[-1]]))
    return np.array(starts)


def band_centres(frequencies: Real, starts: Index) -> Real:
    return (frequencies[starts] + frequencies[np.r_[starts[1:], len(frequencies)] - 1]) / 2


def band_weights(frequencies: Real, starts: Index, bandwidth: Real) -> Real:
    """The share (..., frequencies) of its band that lies nearest to each frequency, for bandwidths (..., 1) in Hz.

    That is the trapezoidal rule where the samples include the band's edges, and the midpoint rule where they do not.
    """
    if len(starts) == len(frequencies):
        return np.ones_like(bandwidth * frequencies)
    centre = np.repeat(band_centres(frequencies, starts), np.diff(starts, append=len(frequencies)))
    middles = (frequencies[1:] + frequencies[:-1]) / 2
    low, high = np.r_[-np.inf, middles], np.r_[middles, np.inf]
    low[starts], high[starts - 1] = -np.inf, np.inf
    return np.clip((high - centre) / bandwidth, -0.5, 0.5) - np.clip((low - centre) / bandwidth, -0.5, 0.5)
