"""Random channels that need no geometry. A trial's draws follow from the seed and its index alone."""

import numpy as np

from hpcmimo.constants import Complex, Real
from hpcmimo.jit import lean_kernel
from hpcmimo.lanes import lane, loader
from hpcmimo.vecmath import cos_sin

_WIDTH = 16
_load = loader(_WIDTH)


def uniform_draws(seed: int, trials: range, count: int) -> Real:
    """(trials, count) numbers in [0, 1). Each trial owns a fixed stretch of one counter-based stream."""
    blocks = -(-count // 4)  # Philox yields four numbers for each step of its counter
    stream = np.random.Generator(np.random.Philox(key=seed, counter=trials.start * blocks))
    return stream.random((len(trials), 4 * blocks))[:, :count]


def iid_channels(rx_ports: int, tx_ports: int, trials: range, seed: int = 0) -> Complex:
    """(trials, N, M) independent complex Gaussian entries of unit variance, by Box and Muller's transform."""
    entries = rx_ports * tx_ports
    draws, count = uniform_draws(seed, trials, 2 * entries), len(trials) * entries
    rows = np.zeros((2, -(-count // _WIDTH) * _WIDTH))
    np.log(1 - draws[:, :entries], out=rows[0, :count].reshape(-1, entries))
    rows[1, :count].reshape(-1, entries)[:] = draws[:, entries:]
    channels = np.empty(rows.shape[1], complex)
    _from_polar(rows[0], rows[1], channels)
    return channels[:count].reshape(-1, rx_ports, tx_ports)


@lean_kernel
def _from_polar(logarithms: Real, turns: Real, out: Complex) -> None:
    for row in range(len(out) // _WIDTH):
        radius, (cosine, sine) = np.sqrt(-_load(logarithms, row)), cos_sin(2 * np.pi * _load(turns, row))
        real, imag = radius * cosine, radius * sine
        for i in range(_WIDTH):
            out[_WIDTH * row + i] = complex(lane(real, i), lane(imag, i))


def kronecker_channels(rx_correlation: Complex, tx_correlation: Complex, trials: range, seed: int = 0) -> Complex:
    """R_r^½ H_w R_t^½ (2.13), so that E[H Hᴴ] = M R_r and E[Hᴴ H] = N R_t."""
    white = iid_channels(len(rx_correlation), len(tx_correlation), trials, seed)
    return _root(rx_correlation) @ white @ _root(tx_correlation)


def _root(correlation: Complex) -> Complex:
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T
