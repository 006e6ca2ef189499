"""The fields along paths without diffraction, by geometrical optics."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import aligned_rows, store
from hpcmimo.compiled.records import Table
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.rays.fields.bundle import BAND, WIDTH, Bundle, aligned_table, load, load_matrix, load_pair, store_pair
from hpcmimo.rays.fields.bundling import choose, fill_bundle
from hpcmimo.rays.fields.coupling import Coupling, collect, couple, plane_wave_gain, separate, spherical_wave, transform
from hpcmimo.rays.fields.dyads import Coefficients, Tables, packed
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.fields.patterns import fill_geometry, fill_modes
from hpcmimo.rays.paths import Paths
from hpcmimo.rays.summary import PathSummary, add_paths

_CACHE_BYTES = 2**19  # that the sums of the links in one band may take
_MANY_PAIRS = 64  # of modes, above which full bundles after a cutoff save more than a band does


class RaySum(NamedTuple):
    """What the paths of one batch add up to."""

    mutual_impedance: Complex  # (receivers, rx ports, tx ports) ohm
    gain: Real  # (paths,) each path's own ‖H‖²/MN as a plane wave, with the arrays' patterns and mismatch
    summary: Table  # (receivers,) of the paths within the cutoff


def band_size(tx: Terminated, rx: Terminated, floor: float) -> int:
    """How many links of such arrays are best evaluated together."""
    pairs = _mode_pairs(tx, rx)
    return 1 if floor and pairs > _MANY_PAIRS else min(BAND, max(1, _CACHE_BYTES // (16 * WIDTH * max(pairs, 1))))


def _mode_pairs(tx: Terminated, rx: Terminated) -> int:
    return math.prod(sum(len(modes) for _, modes in end.modes) for end in (tx, rx))


class _BandState(NamedTuple):
    coupling: Coupling
    moved: np.ndarray  # (links,) whether any radiator stands otherwise than in the link before
    columns: int  # see `choose`
    bundle: Table  # one Bundle
    distances: Real  # 2 rows for each pair of radiators, r and 1/r; lastly 1/r between the origins
    thresholds: Real  # (links,) the least gain that is kept

    @classmethod
    def of(cls, tx: Sequence[Terminated], rx: Sequence[Terminated]) -> "_BandState":
        coupling = Coupling.of(tx, rx)
        ends = coupling.tx, coupling.rx
        places = np.hstack([x.reshape(len(tx), -1) for end in ends for x in (end.centres, end.frames)])
        return cls(
            coupling,
            np.append(True, np.diff(places, axis=0).any(axis=1)),
            1 if _mode_pairs(tx[0], rx[0]) > _MANY_PAIRS else WIDTH,
            aligned_table(Bundle, 1),
            aligned_rows(2 * len(ends[0].frame) * len(ends[1].frame) + 1, WIDTH),
            np.zeros(len(tx)),
        )


class _BandSums(NamedTuple):
    sums: Complex  # (links, receivers, rx modes, tx modes)
    gain: Real  # (links, paths + WIDTH), since whole bundles are written
    summary: Table  # (links, receivers)


class PathFields:
    """A band of links, ready for batches of paths. One thread uses it at a time.

    The links differ in frequency or antennas. They share each bundle of paths while it is in the cache, the look-ups in
    the walls' tables, and, as long as no radiator moves, all angles and distances. Their arrays must have as many
    ports and radiators, and their tables as many pieces.
    """

    def __init__(self, tables: Sequence[Tables], tx: Sequence[Terminated], rx: Sequence[Terminated]) -> None:
        self._links, self._coefficients = _BandState.of(tx, rx), packed(tables)

    def sum(self, paths: Paths, floor: float = 0.0) -> list[RaySum]:
        """Evaluate a batch for each link, without the paths whose gain is below `floor` times a receiver's greatest."""
        coupling, count = self._links.coupling, paths.total
        sums = coupling.empty_sums(len(paths.first_path) - 1)
        out = _BandSums(sums, np.empty((len(sums), count + WIDTH)), np.zeros(sums.shape[:2], PathSummary.dtype))
        _sum(paths, self._links, self._coefficients, floor, np.empty((count // WIDTH + 1, WIDTH), np.int64), out)
        return list(map(RaySum, coupling.mutual_impedance(sums), out.gain[:, :count], out.summary))

    def channels(self, paths: Paths, dyads: Complex | None = None) -> Complex:
        """Each path's own H (paths, rx ports, tx ports) in the first link. Given `dyads` replace those of the steps."""
        given = np.ascontiguousarray([] if dyads is None else dyads, complex).reshape(-1, 4).view(float)
        fill = partial(_each, paths, given, self._links, self._coefficients, np.empty(WIDTH, np.int64))
        return self._links.coupling.channels(paths.total, fill)


@lean_kernel
def _sum(
    paths: Paths, links: _BandState, coefficients: Coefficients, floor: float, chosen: Index, out: _BandSums
) -> None:
    """`chosen` is room for the numbers of one receiver's paths."""
    bundle, thresholds, gain, count = links.bundle[0], links.thresholds, out.gain, len(out.gain)
    for r in range(len(paths.first_path) - 1):
        first, last = paths.first_path[r], paths.first_path[r + 1]
        # A cutoff has to know the strongest path before it can add any, which takes a pass of its own.
        passes, thresholds[:] = 2 if floor else 1, 0.0
        for sweep in range(passes):
            for row in range(choose(gain[: count * sweep], thresholds, first, last, links.columns, chosen)):
                fill_bundle(paths, coefficients, chosen[row], bundle)
                for link in range(count):
                    _fill_ends(links, link)
                    if sweep == 0:
                        inverse = load(links.distances, len(links.distances) - 1)
                        store(gain[link, first:], row, plane_wave_gain(links.coupling, link, 1.0, inverse))
                    else:
                        for column, path in enumerate(chosen[row]):
                            bundle.present[0, column] = path >= 0 and gain[link, path] >= thresholds[link]
                    if sweep == passes - 1:
                        _couple_all(links, link)
            for link in range(count if sweep < passes - 1 else 0):
                for path in range(first, last):
                    thresholds[link] = max(thresholds[link], floor * gain[link, path])
        for link in range(count):
            collect(links.coupling.sums[link], out.sums[link, r])
            add_paths(out.summary[link, r], paths, r, paths.length, gain[link], thresholds[link])


@lean_kernel
def _each(
    paths: Paths, dyads: Real, links: _BandState, coefficients: Coefficients, chosen: Index, start: int, out: Complex
) -> None:
    bundle, count = links.bundle[0], out.shape[1]
    for first in range(0, count, WIDTH):
        for column in range(WIDTH):
            chosen[column] = start + min(first + column, count - 1)
        fill_bundle(paths, coefficients, chosen, bundle)
        for column in range(WIDTH if len(dyads) else 0):
            for row in range(8):
                bundle.dyads[row, column] = dyads[chosen[column], row]
        _fill_ends(links, 0)
        _couple_all(links, 0)
        separate(links.coupling.sums[0], out, first)


@inline
def _fill_ends(links: _BandState, link: int) -> None:
    """Evaluate the modes of both arrays, and carry the transmitter's along the paths."""
    bundle, coupling = links.bundle[0], links.coupling
    if links.moved[link]:
        fill_geometry(coupling.tx, link, bundle.departure, 1.0, coupling.sent)
        fill_geometry(coupling.rx, link, bundle.arrival, -1.0, coupling.received)
        _fill_distances(bundle, coupling.sent.offsets, coupling.received.offsets, links.distances)
    fill_modes(coupling.tx, link, coupling.sent)
    fill_modes(coupling.rx, link, coupling.received)
    transform(load_matrix(bundle.dyads, 8 * link), coupling.sent.modes)


@inline
def _fill_distances(bundle: Bundle, sources: Real, targets: Real, distances: Real) -> None:
    """The unfolded distances between the radiators at these offsets."""
    row = 0
    for a in range(0, len(sources), 3):
        for b in range(0, len(targets), 3):
            u, v = load(targets, b) - load(sources, a), load(targets, b + 1) - load(sources, a + 1)
            ahead = load(bundle.length, 0) + (load(targets, b + 2) - load(sources, a + 2))
            r = np.sqrt(u * u + v * v + ahead * ahead)
            store_pair(distances, row, (r, 1.0 / r))
            row += 2
    store(distances, row, 1.0 / load(bundle.length, 0))


@inline
def _couple_all(links: _BandState, link: int) -> None:
    coupling, present, radiators = links.coupling, links.bundle[0].present, len(links.coupling.rx.frame)
    wavenumber = coupling.wavenumber[link]
    for a in range(len(coupling.tx.frame)):
        for b in range(radiators):
            r, inverse = load_pair(links.distances, 2 * (a * radiators + b))
            couple(coupling, link, a, b, spherical_wave(wavenumber, r, inverse, load(present, 0)), None)
