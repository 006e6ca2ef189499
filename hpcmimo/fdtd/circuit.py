"""Wires, ports and loads as a list of small linear updates, each tied to a place in the grid.

The sweep runs an update just before or just after the row of its place, so all of them share its passes through
cache. Values are volts: E·cell, η0·H·cell and η0·I. In step n, H and the wires' currents move to the time n + ½,
and then E and the wires' potentials to n + 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcmimo.constants import ETA_0, Index, Real
from hpcmimo.fdtd.band import Spectrum
from hpcmimo.fdtd.cuts import GapCut
from hpcmimo.fdtd.media import Media
from hpcmimo.fdtd.thinwire import Line


@dataclass(frozen=True, eq=False)
class LumpedElement:
    """A lumped element, shared out over the segments or edges of its gap."""

    cut: GapCut
    parallel: bool
    # (a, b, c) of a + b·s + c/s: the impedance in η0 of parts in series, or the admittance of parts in parallel
    terms: tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Update:
    """target ← Σ weight · source + drive · pulse. An address is a field's key, or lies past all keys."""

    place: Index  # (3,)
    after: bool
    target: int
    terms: dict[int, float]
    drive: float = 0.0


@dataclass(eq=False)
class Circuit:
    first: int  # the address of the first value that is no field
    size: int  # of those values
    updates: list[Update] = field(default_factory=list)
    # (update, signal, weight): signal 2p is the voltage of port p, and 2p + 1 its current in amperes
    taps: list[tuple[int, int, float]] = field(default_factory=list)

    def new(self) -> int:
        self.size += 1
        return self.first + self.size - 1


def signal_delays(ports: Sequence[LumpedElement]) -> Real:
    """The time, in steps after n, of each signal that step n records."""
    return np.array([(0.0 if port.cut.on_wire else 1.0, 0.5) for port in ports]).ravel()


def build_circuit(
    media: Media,
    line: Line,
    ports: Sequence[LumpedElement],
    loads: Sequence[LumpedElement],
    fed: int,
    band: Spectrum,
    courant: float,
) -> Circuit:
    """All updates of one step, with the pulse behind port `fed`."""
    grid, count = media.grid, len(line.ends)
    circuit = Circuit(grid.key_count, count + len(line.elastance))
    current, potential = circuit.first + np.arange(count), circuit.first + count + np.arange(len(line.elastance))
    places = np.maximum(line.boxes[:, 0], 0)

    def add(place: Index, after: bool, target: int, keep: float, sources: Index, weights: Real) -> None:
        terms = {target: keep}
        for source, weight in zip(sources.tolist(), weights.tolist(), strict=True):
            terms[source] = terms.get(source, 0.0) + weight
        circuit.updates.append(Update(place, after, target, terms))

    loss = line.resistance / line.inductance * courant / 2
    segment_gain = courant / line.inductance / (1 + loss)
    for s in range(count):
        row = slice(*line.weights.indptr[s : s + 2])
        sources = np.concatenate([line.edges[line.weights.indices[row]], potential[line.ends[s]]])
        weights = segment_gain[s] * np.concatenate([line.weights.data[row], [1, -1]])
        add(places[s], False, current[s], (1 - loss[s]) / (1 + loss[s]), sources, weights)
    loss = line.leakage * courant / 2
    for node in np.flatnonzero(line.elastance):
        arms, sides = np.nonzero(line.ends == node)
        weights = courant * line.elastance[node] / (1 + loss[node]) * (2 * sides - 1)
        add(
            places[arms].max(axis=0), True, potential[node], (1 - loss[node]) / (1 + loss[node]), current[arms], weights
        )
    by_edge, gains = line.weights.tocsc(), media.update(line.edges, band, courant)[1]
    for n, (key, place) in enumerate(zip(line.edges, grid.unkey(line.edges)[1], strict=True)):
        row = slice(*by_edge.indptr[n : n + 2])
        add(place, True, key, 1.0, current[by_edge.indices[row]], -gains[n] * by_edge.data[row])

    for n, element in enumerate([*ports, *loads]):
        cut, series = element.cut, len(element.cut.layers)
        for layer, shares in zip(cut.layers, cut.shares, strict=True):
            if cut.on_wire:
                sites = zip(current[layer], places[layer], segment_gain[layer], shares, strict=True)
            else:
                sites = zip(layer, grid.unkey(layer)[1], media.update(layer, band, courant)[1], shares, strict=True)
            for target, place, gain, share in sites:
                drive = cut.sign / series if n == fed else 0.0
                reply, value = _lump(circuit, element, 1 / (share * series), target, place, gain, drive, courant)
                if n < len(ports):
                    across, through = (reply, value) if cut.on_wire else (value, reply)
                    circuit.taps.append((across, 2 * n, -cut.sign * share))
                    circuit.taps.append((through, 2 * n + 1, cut.sign / series / ETA_0))
    return circuit


def _lump(
    circuit: Circuit,
    element: LumpedElement,
    times: float,
    x: int,
    place: Index,
    gain: float,
    emf: float,
    courant: float,
) -> tuple[int, int]:
    """Correct a value x, just updated, by the reply y of `times` the element's impedance: x ← x − gain · y.

    On a wire x is the current and y the voltage; on an edge it is the other way round. The element sees the mean u of
    the old and the new x, and is integrated by the trapezoidal rule. Gives the updates of y and of x.
    """
    a, b, c = np.multiply(element.terms, 1 / times if element.parallel else times)
    total = a + 2 * b / courant + c * courant / 2
    y, old, integral, memory = (circuit.new() for _ in range(4))
    if element.cut.on_wire != element.parallel:  # y = a u + b u′ + c ∫u
        slope, rest = total, {old: -2 * b / courant, integral: c}
        later = [(integral, {integral: 1.0, old: courant / 2, x: courant / 2})] if c else []
    else:  # u = a y + b y′ + c ∫y
        slope, rest = 1 / total, {memory: 2 * b / courant / total, integral: -c / total}
        later = [(integral, {integral: 1.0, y: courant})] if c else []
        later += [(memory, {memory: -1.0, y: 2.0})] if b else []
    rest[old] = rest.get(old, 0.0) + slope / 2
    scale = 1 / (1 + slope * gain / 2)
    terms = {source: scale * weight for source, weight in {**rest, x: slope / 2}.items()}
    first, after = len(circuit.updates), not element.cut.on_wire
    circuit.updates.append(Update(place, after, y, terms, scale * emf * (-1 if element.cut.on_wire else slope)))
    for target, terms in [(x, {x: 1.0, y: -gain}), *later, (old, {x: 1.0})]:
        circuit.updates.append(Update(place, after, target, terms))
    return first, first + 1
