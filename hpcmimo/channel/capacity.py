"""Shannon capacity in bit/s/Hz of channels H (..., N, M).

`snr_db` is the total available transmit power over the noise power at one receive port. It broadcasts against the
batch dimensions. The formulas are those of Telatar (European Trans. Telecommunications 10, 1999) and of Foschini and
Gans (Wireless Personal Communications 6, 1998). Numbers in brackets are the dissertation's equations (docs/method.md).
"""

from collections.abc import Iterable
from functools import reduce
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from hpcmimo.constants import Complex, Real

_SMALL = 8  # Up to this number of eigenmodes, Jacobi's method is faster than LAPACK.
_THERMAL_NOISE = 1.380649e-23 * 290  # W/Hz at the standard temperature


def capacity(channel: Complex, snr_db: ArrayLike) -> Real:
    """log2 det(I + snr/M · H Hᴴ): the transmitter does not know the channel (3.86)."""
    return equal_power(singular_values(channel), snr_db, np.shape(channel)[-1])


def capacity_waterfilling(channel: Complex, snr_db: ArrayLike) -> Real:
    """The capacity if the transmitter knows H and divides its power among the eigenmodes optimally (2.19–2.22)."""
    return waterfilled(singular_values(channel), snr_db)


def singular_values(channel: Complex) -> Real:
    """The singular values (..., min(N, M)) of each H, the largest first."""
    from hpcmimo.channel.jacobi import small_singular_values  # Numba, which drawing a result does not need

    matrices = np.ascontiguousarray(channel, complex)
    if not np.isfinite(matrices.view(float)).all():
        raise ValueError("the channel has entries that are not finite")
    if matrices.shape[-2] > matrices.shape[-1]:
        matrices = np.swapaxes(matrices, -1, -2)
    if matrices.shape[-2] > _SMALL:
        return np.asarray(np.linalg.svd(matrices, compute_uv=False), float)
    return small_singular_values(matrices.reshape(-1, *matrices.shape[-2:])).reshape(matrices.shape[:-1])


def equal_power(values: Real, snr_db: ArrayLike, tx_ports: int) -> Real:
    """`capacity` from singular values."""
    return _bits(gain / tx_ports for gain in _mode_snrs(values, snr_db))


def waterfilled(values: Real, snr_db: ArrayLike) -> Real:
    """`capacity_waterfilling` from singular values, the largest first."""
    gains = _mode_snrs(values, snr_db)
    floors = [1 / np.maximum(gain, 1e-300) for gain in gains]
    # Levels are measured from the strongest mode's floor. Otherwise rounding would lose the power of a weak channel.
    floors = [floor - floors[0] for floor in floors]
    # Each term is the water level if the k strongest modes get all the power. The true level is the lowest of them.
    level = reduce(np.minimum, ((1 + filled) / k for k, filled in enumerate(accumulate(floors), 1)))
    return _bits(gain * np.maximum(level - floor, 0) for gain, floor in zip(gains, floors, strict=True))


def under_fading(values: Real, snr_db: ArrayLike, tx_ports: int, outage: float) -> Real:
    """The ergodic capacity, that with water-filling and the outage capacity, of singular values (draws, n, modes)."""
    each = equal_power(values, snr_db, tx_ports)
    best = waterfilled(values, snr_db) if tx_ports > 1 else each
    # Of k sorted draws, the i-th has on average the share i/(k + 1) of the distribution below it.
    return np.array([each.mean(axis=-2), best.mean(axis=-2), np.quantile(each, outage, axis=-2, method="weibull")])


def _mode_snrs(values: Real, snr_db: ArrayLike) -> list[Real]:
    """The SNR of each eigenmode at full power, as a list because NumPy is slow along a short last axis."""
    snr = 10 ** (np.asarray(snr_db, float) / 10)
    return [snr * (value * value) for value in np.moveaxis(values, -1, 0)]


def _bits(snrs: Iterable[Real]) -> Real:
    return reduce(np.add, map(np.log1p, snrs)) / np.log(2)


def mean_gain(channel: Complex) -> Real:
    """The mean power gain from a transmit port to a receive port, ‖H‖²_F / MN."""
    parts = np.ascontiguousarray(channel, complex).view(float).reshape(*np.shape(channel)[:-2], -1)
    return np.einsum("...i,...i", parts, parts) * (2 / parts.shape[-1])


def path_gain_db(channel: Complex) -> Real:
    """10 log10(‖H‖²_F / MN); −inf where nothing arrives."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(mean_gain(channel))


def normalizing_factor(channel: Complex) -> Real:
    """The factor that scales each H to ‖H‖²_F = MN (2.25). It is 1 for a channel of zeros."""
    gain = mean_gain(channel)
    return 1 / np.sqrt(np.where(gain > 0, gain, 1))


def normalized(channel: Complex) -> Complex:
    """Each H scaled to ‖H‖²_F = MN (2.25)."""
    return channel * normalizing_factor(channel)[..., None, None]


def transmit_snr_db(power: ArrayLike, bandwidth: float, noise_figure_db: float) -> Real:
    """`snr_db` of a transmit power in W, over the thermal noise of a bandwidth in Hz at 290 K."""
    return 10 * np.log10(np.asarray(power, float) / (_THERMAL_NOISE * bandwidth)) - noise_figure_db
