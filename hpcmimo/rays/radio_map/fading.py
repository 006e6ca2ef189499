"""Local fading: H = Σ H_p exp(jφ_p) with independent uniform phases, from a cell's sample of its paths.

A sample that is drawn in proportion to power has the mean of H Hᴴ that all paths have. A strong path is drawn many
times, and is put together again, so that it does not fade against itself.
"""

import math

import numpy as np

from hpcmimo.constants import Complex, Index, Real
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.fields.specular import PathFields
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.radio_map.coherency import polar_frames


def direct_channels(tx: Terminated, rx: Terminated, offsets: Real, gain: Real) -> Complex:
    """H (cells, 1, rx ports, tx ports) of the line of sight to (cells, 3) offsets from the source, at this gain."""
    # A cell has some gain even if its centre lies in a pattern's null.
    x, y, z = (offsets + np.array([1e-4, 0.6e-4, 0.3e-4])).T
    axes = polar_frames(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    dyads = np.tile(np.eye(2, dtype=complex), (len(x), 1, 1))
    return with_gain(path_channels(tx, rx, axes, axes, np.sqrt(x * x + y * y + z * z), dyads)[:, None], gain)


def sampled_channels(tx: Terminated, rx: Terminated, paths: np.ndarray, gain: Real) -> Complex:
    """H (cells, slots, rx ports, tx ports) of (cells, slots) sampled paths, which together have this gain."""
    order = np.argsort(paths["image"], axis=1, kind="stable")
    image = np.take_along_axis(paths["image"], order, axis=1)
    cell, slot = np.nonzero(np.diff(image, axis=1, prepend=-1))
    times = np.diff(cell * paths.shape[1] + slot, append=paths.size)
    places = (order + paths.shape[1] * np.arange(len(paths))[:, None]).ravel()
    chosen = paths.take(places[_most_central(paths["arrival"][..., 2, :].reshape(-1, 3).take(places, 0), times)])
    taken = np.flatnonzero(chosen["length"] > 0)
    channels, chosen = np.zeros((*paths.shape, rx.array.ports, tx.array.ports), complex), chosen.take(taken)
    if len(taken):
        departure, arrival = (np.moveaxis(chosen[name], 0, -1) for name in ("departure", "arrival"))
        # The density of the rays holds their spreading already.
        dyads = (chosen["dyad"] * (chosen["length"] * np.sqrt(times[taken]))[:, None, None]).view(complex)
        channels[cell[taken], slot[taken]] = path_channels(tx, rx, departure, arrival, chosen["length"], dyads)
    return with_gain(channels, gain)


def path_channels(
    tx: Terminated, rx: Terminated, departure: Real, arrival: Real, length: Real, dyad: Complex
) -> Complex:
    """Each path's own H (n, rx ports, tx ports), for paths whose (n, 2, 2) dyads in (u, v) are already known.

    `departure`, `arrival` and `length` are as in `Paths`.
    """
    paths = Paths.empty(1, len(length), 0)
    paths.first_path[1], paths.length[:], paths.departure[:], paths.arrival[:] = len(length), length, departure, arrival
    return PathFields([[]], [tx], [rx]).channels(paths, dyad)


def _most_central(directions: np.ndarray, counts: Index) -> Index:
    """In each run of rays, the one that is closest to their mean direction. It passes near the middle of the cell."""
    starts, directions = np.cumsum(counts) - counts, directions.astype(np.float32)
    means = np.add.reduceat(directions, starts) / counts[:, None].astype(np.float32)
    apart = directions - np.repeat(means, counts, axis=0)
    # The bits of a positive float rise with its value, so one minimum finds both the value and its place.
    keys = np.einsum("ij,ij->i", apart, apart).view(np.int32).astype(np.int64) << 32 | np.arange(len(apart))
    return np.minimum.reduceat(keys, starts) & (2**32 - 1)


def strongest_paths(receiver: Index, gain: Real, slots: int) -> tuple[Index, Index]:
    """The numbers of each receiver's strongest paths, and their ranks below `slots`."""
    order = np.lexsort((-gain, receiver))
    rank = np.arange(len(order)) - np.searchsorted(receiver[order], receiver[order])
    kept = np.flatnonzero(rank < slots)
    kept = kept[np.argsort(order[kept])]
    return order[kept], rank[kept]


def with_gain(channels: Complex, gain: Real) -> Complex:
    """Channels (cells, n, rx ports, tx ports), scaled so that a cell's ‖H‖²/MN add up to its gain."""
    parts = np.ascontiguousarray(channels).reshape(len(channels), -1).view(channels.real.dtype)
    power = np.einsum("ij,ij->i", parts, parts).astype(float) / math.prod(channels.shape[2:])
    factor = np.sqrt(np.divide(np.maximum(gain, 0), power, out=np.zeros(len(power)), where=power > 0))
    return channels * factor[:, None, None, None]


def random_phases(draws: int, paths: int, seed: list[int]) -> Complex:
    return np.exp(2j * math.pi * np.random.default_rng(seed).random((draws, paths))).astype(np.complex64)


def faded(channels: Complex, phases: Complex, gain: Real) -> Complex:
    """Draws (cells, draws, rx ports, tx ports) of the sum of (cells, paths, rx ports, tx ports) channels.

    They are scaled to the known mean gain, which takes most of the sampling error out of the mean capacity.
    """
    cells, paths, *ports = channels.shape
    # Scaled to one, the weakest cell still fits single precision.
    unit = with_gain(channels, np.ones(cells)).astype(np.complex64).swapaxes(0, 1).reshape(paths, -1)
    return with_gain((phases @ unit).reshape(len(phases), cells, *ports).swapaxes(0, 1), gain * len(phases))
