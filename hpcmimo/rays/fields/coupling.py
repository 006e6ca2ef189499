"""The sum that turns paths into the mutual impedances between two solved arrays (dissertation 4.59, 4.60).

Z_rt[j, i] = jkη/4π · Σ paths Σ radiator pairs N_j(−d_in) · D · N_i(d_out) · exp(−jkr)/r,
where D is the path's dyad and r is the exact unfolded distance between the two radiators.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline
from hpcmimo.compiled.lanes import Lanes, aligned_rows
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.constants import ETA_0, Complex, Real
from hpcmimo.rays.fields.bundle import WIDTH, Matrix, add_product, applied, load_pair, store_pair, times, zeros
from hpcmimo.rays.fields.modes import Modes, Terminated, modes_of
from hpcmimo.rays.fields.patterns import PatternRows, coherency


class Coupling(NamedTuple):
    """Both arrays of one or more links, with the working rows in which a bundle of paths is summed between them."""

    tx: Modes
    rx: Modes
    wavenumber: Real  # (links,)
    gain_scale: Real  # (links,) from a path's squared field to its ‖H‖²/MN
    sent: PatternRows
    received: PatternRows
    sums: Real  # for each link, 2 rows for each pair of modes, the receiver's running slowest

    @classmethod
    def of(cls, tx: Sequence[Terminated], rx: Sequence[Terminated]) -> "Coupling":
        sent, received, wavenumbers = modes_of(tx), modes_of(rx), np.array([end.array.wavenumber for end in tx])
        gain_scale = (wavenumbers * ETA_0 / (2 * math.pi)) ** 2 / (tx[0].array.ports * rx[0].array.ports)
        rows = 2 * sent.first_mode[-1] * received.first_mode[-1]
        sums = aligned_rows(len(tx) * rows, WIDTH).reshape(len(tx), rows, WIDTH)
        return cls(sent, received, wavenumbers, gain_scale, PatternRows.empty(sent), PatternRows.empty(received), sums)

    def empty_sums(self, receivers: int) -> Complex:
        """Room (links, receivers, rx modes, tx modes) for what `collect` gives."""
        return np.empty((len(self.sums), receivers, self.rx.first_mode[-1], self.tx.first_mode[-1]), complex)

    def channels(self, count: int, fill: Callable[[int, Complex], None]) -> Complex:
        """The first link's H (count, rx ports, tx ports) for each of some paths.

        `fill(start, out)` writes the sums of the paths from `start` on, one by one; see `separate`.
        """
        sent, received = self.tx.per_wave[0], 1j * self.wavenumber[0] * ETA_0 / (2 * math.pi) * self.rx.per_wave[0]
        channels = np.empty((count, received.shape[1], sent.shape[1]), complex)
        step = WIDTH * max(1, 2**11 // max(len(sent) * len(received), 1))
        for start in range(0, count, step):
            fill(start, sums := np.empty((len(received), min(step, count - start), len(sent)), complex))
            channels[start : start + step] = np.tensordot(received, np.tensordot(sums, sent, 1), (0, 0)).swapaxes(0, 1)
        return channels

    def mutual_impedance(self, sums: Complex) -> Complex:
        """Z_rt (links, receivers, rx ports, tx ports) in ohm, from the collected sums."""
        between_ports = self.rx.per_ampere.transpose(0, 2, 1)[:, None] @ sums @ self.tx.per_ampere[:, None]
        return 1j * ETA_0 / (4 * math.pi) * self.wavenumber[:, None, None, None] * between_ports


@inline
def transform(dyad: Matrix, modes: Real) -> None:
    """Apply a dyad to `PatternRows.modes`."""
    for row in range(0, len(modes), 4):
        u, v = applied(dyad, load_pair(modes, row), load_pair(modes, row + 2))
        store_pair(modes, row, u)
        store_pair(modes, row + 2, v)


@inline
def spherical_wave(wavenumber: float, distance: Lanes, inverse: Lanes, present: Lanes) -> tuple[Lanes, Lanes]:
    """exp(−jkr)/r. Closer than λ/2π the far field would deliver more than was sent, so it grows no further."""
    size, (cosine, sine) = present * np.minimum(inverse, wavenumber), cos_sin(-wavenumber * distance)
    return size * cosine, size * sine


@inline
def couple(coupling: Coupling, link: int, a: int, b: int, wave: tuple[Lanes, Lanes], dyad: Matrix | None) -> None:
    """Add the wave from radiator a to radiator b to the sums. A dyad that all pairs share is applied beforehand."""
    tx, rx, sent, received = coupling.tx, coupling.rx, coupling.sent.modes, coupling.received.modes
    sums, modes = coupling.sums[link], tx.per_wave.shape[1]
    for p in range(tx.first_mode[a], tx.first_mode[a + 1]):
        u, v = times(wave, load_pair(sent, 4 * p)), times(wave, load_pair(sent, 4 * p + 2))
        if dyad is not None:
            u, v = applied(dyad, u, v)
        for q in range(rx.first_mode[b], rx.first_mode[b + 1]):
            row = 2 * (q * modes + p)
            total = add_product(load_pair(sums, row), u, load_pair(received, 4 * q))
            store_pair(sums, row, add_product(total, v, load_pair(received, 4 * q + 2)))


@inline
def plane_wave_gain(coupling: Coupling, link: int, sense: float, inverse_length: Lanes) -> Lanes:
    """Each path's own ‖H‖²/MN as a plane wave, once the transmitter's modes hold the whole dyad.

    `sense` is 1 if the transmitter's axes point along the path, and −1 if they point against it.
    """
    wavenumber = coupling.wavenumber[link]
    sent = coherency(coupling.tx, link, sense * wavenumber, coupling.sent)
    received = coherency(coupling.rx, link, -wavenumber, coupling.received)
    power = sent[0] * received[0] + sent[1] * received[1] + 2.0 * times(sent[2], received[2])[0]
    size = np.minimum(inverse_length, wavenumber)
    return np.maximum(power, 0.0) * (size * size * coupling.gain_scale[link])


@inline
def separate(sums: Real, out: Complex, first: int) -> None:
    """Move the lanes of one link's sums to `out` (rx modes, paths, tx modes), from path `first` on."""
    for q in range(out.shape[0]):
        for p in range(out.shape[2]):
            row = 2 * (q * out.shape[2] + p)
            for i in range(min(WIDTH, out.shape[1] - first)):
                out[q, first + i, p] = complex(sums[row, i], sums[row + 1, i])
            store_pair(sums, row, (zeros(), zeros()))


@inline
def collect(sums: Real, total: Complex) -> None:
    """Add up the lanes of one link's sums, and clear them for the next receiver."""
    for q in range(total.shape[0]):
        for p in range(total.shape[1]):
            row, real, imag = 2 * (q * total.shape[1] + p), 0.0, 0.0
            for i in range(WIDTH):
                real, imag = real + sums[row, i], imag + sums[row + 1, i]
                sums[row, i] = sums[row + 1, i] = 0.0
            total[q, p] = complex(real, imag)
