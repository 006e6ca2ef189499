"""The gains of diffracted paths, and the mutual impedances that they carry."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hpcmimo.compiled.jit import inline, lean_kernel
from hpcmimo.compiled.lanes import Lanes, aligned_rows, store
from hpcmimo.compiled.records import Table
from hpcmimo.constants import Complex, Index, Real
from hpcmimo.rays.fields.bundle import WIDTH, Bundle, aligned_table, load, load_matrix, transposed, zeros
from hpcmimo.rays.fields.coupling import Coupling, collect, couple, plane_wave_gain, separate, spherical_wave, transform
from hpcmimo.rays.fields.dyads import Coefficients, Tables, packed, put_dyad
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.fields.utd.peaks import fill_end, peak_power
from hpcmimo.rays.fields.utd.spreading import Triple, about_edge, include_middle, once, twice
from hpcmimo.rays.fields.utd.wedge import WedgeBundle, prepare, put_wedge
from hpcmimo.rays.paths import Paths

_TO_TX, _TO_RX, _BETWEEN = range(3)


class _EdgeState(NamedTuple):
    coupling: Coupling
    coefficients: Coefficients
    legs: Table  # a Bundle each of the legs to the transmitter, to the receiver, and between the edges
    wedges: Table  # a WedgeBundle for each diffraction
    dyad: Real  # between one pair of radiators


class EdgeFields:
    """One link, ready for batches of diffracted paths. One thread uses it at a time."""

    def __init__(self, tables: Tables, tx: Terminated, rx: Terminated) -> None:
        self._coupling = Coupling.of([tx], [rx])
        bundles = aligned_table(Bundle, 3), aligned_table(WedgeBundle, 2), aligned_rows(8, WIDTH)
        self._link = _EdgeState(self._coupling, packed([tables]), *bundles)

    def gains(self, paths: Paths) -> Real:
        """Each path's own ‖H‖²/MN as a plane wave."""
        _fill_gains(paths, self._link, np.arange(paths.total), gain := np.empty(paths.total + WIDTH))
        return gain[: paths.total]

    def mutual_impedance(self, paths: Paths, chosen: Index) -> Complex:
        """Z_rt (receivers, rx ports, tx ports) in ohm, of the paths that have these rising numbers."""
        sums = self._coupling.empty_sums(len(paths.first_path) - 1)
        _sum(paths, self._link, chosen, np.searchsorted(chosen, paths.first_path), sums[0])
        return self._coupling.mutual_impedance(sums)[0]

    def channels(self, paths: Paths) -> Complex:
        """Each path's own H (paths, rx ports, tx ports)."""
        return self._coupling.channels(paths.total, partial(_each, paths, self._link, np.arange(paths.total)))

    @cached_property
    def peaks(self) -> tuple[float, tuple[float, float]]:
        """The greatest gain of a path whose field is that at 1 m in free space, and `Cutoff.horizontal`."""
        coupling = self._coupling
        tx, rx = (peak_power(array, coupling.wavenumber[0]) for array in (coupling.tx, coupling.rx))
        return coupling.gain_scale[0] * tx[0] * rx[0], (tx[1], rx[1])


@lean_kernel
def _fill_gains(paths: Paths, link: _EdgeState, chosen: Index, gain: Real) -> None:
    origin = zeros(), zeros(), zeros()
    for first in range(0, len(chosen), WIDTH):
        _fill_bundles(paths, chosen[first:], link)
        length = _between(link, paths.diffractions.shape[1] == 2, origin, origin)
        transform(load_matrix(link.dyad, 0), link.coupling.sent.modes)
        store(gain[first:], 0, plane_wave_gain(link.coupling, 0, -1.0, 1.0 / length))


@lean_kernel
def _sum(paths: Paths, link: _EdgeState, chosen: Index, first_chosen: Index, sums: Complex) -> None:
    for r in range(len(sums)):
        for first in range(first_chosen[r], first_chosen[r + 1], WIDTH):
            _add_bundle(paths, chosen[first : first_chosen[r + 1]], link)
        collect(link.coupling.sums[0], sums[r])


@lean_kernel
def _each(paths: Paths, link: _EdgeState, chosen: Index, start: int, out: Complex) -> None:
    for first in range(0, out.shape[1], WIDTH):
        _add_bundle(paths, chosen[start + first :], link)
        separate(link.coupling.sums[0], out, first)


@lean_kernel
def _add_bundle(paths: Paths, chosen: Index, link: _EdgeState) -> None:
    coupling, double = link.coupling, paths.diffractions.shape[1] == 2
    _fill_bundles(paths, chosen, link)
    for a in range(len(coupling.tx.frame)):
        for b in range(len(coupling.rx.frame)):
            span = _between(link, double, _offset(coupling.sent.offsets, a), _offset(coupling.received.offsets, b))
            wave = spherical_wave(coupling.wavenumber[0], span, 1.0 / span, load(link.legs[_TO_TX].present, 0))
            couple(coupling, 0, a, b, wave, load_matrix(link.dyad, 0))


@lean_kernel
def _fill_bundles(paths: Paths, chosen: Index, link: _EdgeState) -> None:
    """Prepare the first WIDTH of the chosen paths. If there are fewer, the last is repeated and counts for nothing."""
    last = len(chosen) - 1
    order = paths.diffractions.shape[1]
    for number in range(order + 1):
        bundle = link.legs[_TO_TX if number == 0 else _TO_RX if number == order else _BETWEEN]
        for column in range(WIDTH):
            path = chosen[min(column, last)]
            leg = np.uint64(path * (order + 1) + number)
            for i in range(3):
                for j in range(3):
                    bundle.arrival[3 * i + j, column] = paths.arrival[i, j, leg]
            bundle.length[0, column], bundle.present[0, column] = paths.length[leg], column <= last
            put_dyad(paths, leg, 1.0 if number else paths.attenuation[path], link.coefficients, bundle, column)
    for number in range(order):
        for column in range(WIDTH):
            put_wedge(paths.diffractions[chosen[min(column, last)], number], link.wedges[number], column)
    middle, flattest = link.legs[_BETWEEN], zeros()
    if order == 2:
        # At a flatter angle, a lossy face would cancel a ray that skims it by more than it damps the ground wave.
        flattest = load(link.wedges[1].skims, 0) / np.sqrt(link.coupling.wavenumber[0] * load(middle.length, 0))
    for number in range(order):
        prepare(link.wedges[number], flattest, link.coefficients)
    if order == 2:
        include_middle(link.wedges[0], middle, link.wedges[1])
    for end in (_TO_TX, _TO_RX):
        coupling = link.coupling
        array, fields = (coupling.rx, coupling.received) if end == _TO_RX else (coupling.tx, coupling.sent)
        fill_end(array, link.legs[end], fields)
        transform(transposed(load_matrix(link.legs[end].dyads, 0)), fields.modes)


@inline
def _between(link: _EdgeState, double: bool, sent: Triple, received: Triple) -> Lanes:
    """Fill the dyad between the radiators at two offsets, and return their distance."""
    first, last, wavenumber = link.wedges[0], link.wedges[int(double)], link.coupling.wavenumber[0]
    source = about_edge(load(link.legs[_TO_TX].length, 0), -load(first.cosine, 0), load(first.sine, 0), sent)
    target = about_edge(load(link.legs[_TO_RX].length, 0), load(last.cosine, 0), load(last.sine, 0), received)
    if double:
        return twice(first, load(link.legs[_BETWEEN].length, 0), last, source, target, wavenumber, link.dyad)
    return once(first, source, target, wavenumber, link.dyad)


@inline
def _offset(offsets: Real, radiator: int) -> Triple:
    return load(offsets, 3 * radiator), load(offsets, 3 * radiator + 1), load(offsets, 3 * radiator + 2)
