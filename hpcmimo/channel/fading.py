"""Random channels that need no geometry. A trial's draws follow from the seed and its index alone."""

import numpy as np

from hpcmimo.constants import Complex, Real


def uniform_draws(seed: int, trials: range, count: int) -> Real:
    """(trials, count) numbers in [0, 1). Each trial owns a fixed stretch of one counter-based stream."""
    blocks = -(-count // 4)  # Philox yields four numbers for each step of its counter
    stream = np.random.Generator(np.random.Philox(key=seed, counter=trials.start * blocks))
    return stream.random((len(trials), 4 * blocks))[:, :count]


def iid_channels(rx_ports: int, tx_ports: int, trials: range, seed: int = 0) -> Complex:
    """(trials, N, M) independent complex Gaussian entries of unit variance, by Box and Muller's transform."""
    draws = uniform_draws(seed, trials, 2 * rx_ports * tx_ports).reshape(len(trials), rx_ports, tx_ports, 2)
    return np.sqrt(-np.log1p(-draws[..., 0])) * np.exp(2j * np.pi * draws[..., 1])


def kronecker_channels(rx_correlation: Complex, tx_correlation: Complex, trials: range, seed: int = 0) -> Complex:
    """R_r^½ H_w R_t^½ (2.13), so that E[H Hᴴ] = M R_r and E[Hᴴ H] = N R_t."""
    white = iid_channels(len(rx_correlation), len(tx_correlation), trials, seed)
    return _root(rx_correlation) @ white @ _root(tx_correlation)


def _root(correlation: Complex) -> Complex:
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.conj().T
