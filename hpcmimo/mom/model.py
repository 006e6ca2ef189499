"""The discrete problem: elements, basis functions, ports and loads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, eye_array, hstack, kron, vstack
from scipy.special import ive

from hpcmimo.antennas.geometry import Gap, Load, Structure
from hpcmimo.constants import MU_0, Complex, Index, Real
from hpcmimo.errors import InputError
from hpcmimo.mom.elements import Elements
from hpcmimo.mom.ground import edges_on_ground, wires_on_ground, with_images
from hpcmimo.mom.mesh.sheets import mesh_sheets
from hpcmimo.mom.mesh.skeleton import join_wires
from hpcmimo.mom.mesh.wires import mesh_wires, pieces_at
from hpcmimo.mom.space import clusters, components, norm, spell

# Every port is solved behind this resistance, which is taken off afterwards. It damps the resonances, and so helps
# both Krylov solvers and interpolation.
TERMINATION = 50.0
# A larger load is as open as this one, and would drown its neighbours in the matrix in rounding.
_OPEN_CIRCUIT = 1e9


@dataclass(frozen=True, eq=False)
class MeshedModel:
    """A meshed structure. Unknowns that are close in number are close in space."""

    elements: Elements
    conductivity: Real  # (elements,) S/m
    basis: csr_array  # (unknowns, 3·elements) each basis function as a sum of shape functions
    ports: csr_array  # (ports, unknowns) 1 V across each gap, tested; also the mean current through it
    load_gaps: csr_array  # (loads, unknowns) the same
    loads: tuple[Load, ...]
    # Over a ground plane the elements include the images. An unknown is then 1/√2 of its current, and the gaps' rows
    # are √2 times as large, so that the two halves together take the power that the real one does.
    ground: bool = False

    @property
    def unknowns(self) -> int:
        return self.basis.shape[0]

    def support(self, unknowns: Index) -> Index:
        """The sorted elements on which some unknowns live."""
        return np.unique(self.basis[unknowns].indices // 3).astype(int)

    def centres(self) -> Real:
        """Where each unknown is, (unknowns, 3). Its image does not count."""
        return _centres(self.elements, self.basis @ diags_array(np.repeat(self.real, 3).astype(float)))

    @property
    def real(self) -> np.ndarray:
        """Which elements are not images."""
        return (self.elements.corners[..., 2].sum(axis=1) > 0) | (not self.ground)

    def bodies(self) -> Index:
        """For each element, a label from 0 of the connected conductor that it belongs to."""
        element = self.basis.indices // 3
        first = np.repeat(element[self.basis.indptr[:-1]], np.diff(self.basis.indptr))
        return components(len(self.elements), np.c_[first, element])

    def lumped(self, frequency: float) -> csr_array:
        """What terminations, loads and the wires' resistance add to the matrix, in ohm."""
        loads = np.array([load.impedance_at(frequency) for load in self.loads], complex)
        loads *= _OPEN_CIRCUIT / np.maximum(abs(loads), _OPEN_CIRCUIT)
        total = complex(TERMINATION) * self.ports.T @ self.ports
        if self.loads:
            total += self.load_gaps.T @ diags_array(loads) @ self.load_gaps
        lossy = np.isfinite(self.conductivity)
        if lossy.any():
            series = np.zeros(len(lossy), complex)
            series[lossy] = internal_impedance(self.elements.radius[lossy], self.conductivity[lossy], frequency)
            series *= norm(self.elements.corners[:, 1] - self.elements.corners[:, 0])
            overlap = np.array([[2, -1, 0], [-1, 2, 0], [0, 0, 0]]) / 6
            total += self.basis @ kron(diags_array(series), overlap, format="csr") @ self.basis.T
        return csr_array(total)


def internal_impedance(radius: Real, conductivity: Real, frequency: float) -> Complex:
    """Ohm per metre of a round wire at any skin depth: γ I₀(γa) / (2πaσ I₁(γa)), with γ² = jωμσ."""
    x = radius * np.sqrt(2j * math.pi * frequency * MU_0 * conductivity)
    # The ratio has long been one where SciPy's Bessel functions give up.
    bounded = x * np.minimum(1, 1e8 / abs(x))
    return x * ive(0, bounded) / ive(1, bounded) / (2 * math.pi * radius**2 * conductivity)


def discretise(structure: Structure, wavelength: float, refinement: float = 1.0) -> MeshedModel:
    """Check a structure and mesh it for a wavelength in metres."""
    gaps = {f"ports[{i}]": gap for i, gap in enumerate(structure.ports)}
    gaps |= {f"loads[{i}]": load.gap for i, load in enumerate(structure.loads)}
    for name, gap in gaps.items():
        _check_gap(name, gap)
    skeleton, grounded = join_wires(structure.wires), np.zeros(0, int)
    if structure.ground:
        skeleton, grounded = wires_on_ground(skeleton)
    on_wires = {name: gap for name, gap in gaps.items() if len(pieces_at(skeleton, gap))}
    on_sheets = {name: gap for name, gap in gaps.items() if name not in on_wires}
    sheets = mesh_sheets(structure, skeleton, on_sheets, wavelength, refinement)
    attached = np.union1d(sheets.attached, grounded)
    segments, on_segments = mesh_wires(sheets.skeleton, attached, on_wires, wavelength, refinement)

    count = len(segments.pieces)
    elements = Elements(
        np.vstack([segments.ends[:, [0, 1, 1]], sheets.mesh.corners]),
        np.r_[segments.radius, np.zeros(len(sheets.mesh.triangles))],
    )
    conductivity = np.full(len(elements), np.inf)
    conductivity[:count] = [structure.wires[wire].conductivity for wire in segments.wire]

    # The node or edge through which each shape function sends its current.
    outlets = np.r_[
        np.c_[segments.pieces[:, ::-1], np.full(count, -1)].ravel(), sheets.mesh.sides.ravel() + len(segments.nodes)
    ]
    into_sheets = [(int(np.argmax(outlets == node)), sheets.mesh.spreading(vertex)) for node, vertex in sheets.contacts]
    # A shape function that ends on the ground is a basis function by itself, since its image continues it.
    into_ground = np.isin(outlets, np.r_[grounded, edges_on_ground(sheets.mesh) + len(segments.nodes)])
    into_ground &= structure.ground
    functions = [_continuous(np.where(into_ground, -1, outlets)), eye_array(len(outlets), format="csr")[into_ground]]
    basis = vstack([*functions, *(_attachment(shape, fan, count) for shape, fan in into_sheets)], "csr")
    voltages = {name: _row(v, 0, len(elements)) for name, v in on_segments.items()}
    voltages |= {name: _row(v, count, len(elements)) for name, v in sheets.voltages.items()}
    if not basis.shape[0]:
        raise InputError("there is no conductor that can carry a current; give wires, plates or a connected mesh")

    basis = basis[np.concatenate(clusters(_centres(elements, basis), 32))]
    tested = vstack([csr_array((0, 3 * len(elements))), *(voltages[name] for name in gaps)], "csr") @ basis.T
    if structure.ground:
        elements, basis = with_images(elements, basis)
        conductivity, tested = np.tile(conductivity, 2), math.sqrt(2) * tested
    ports, load_gaps = tested[: len(structure.ports)], tested[len(structure.ports) :]
    _refuse_twins(ports, structure.ports)
    order = _in_order_of_use(basis)
    basis = basis[:, (3 * order[:, None] + np.arange(3)).ravel()]
    return MeshedModel(elements[order], conductivity[order], basis, ports, load_gaps, structure.loads, structure.ground)


def _check_gap(name: str, gap: Gap) -> None:
    if np.shape(gap.position) != (3,) or not np.isfinite(gap.position).all():
        raise InputError(f"{name}: give its position as three finite coordinates")
    if gap.direction is not None and not (np.shape(gap.direction) == (3,) and 0 < norm(gap.direction) < np.inf):
        raise InputError(f"{name}: give its direction as three finite numbers, not all zero")
    if gap.width is not None and not 0 < gap.width < np.inf:
        raise InputError(f"{name}: the gap is {gap.width} m wide; give a positive length, or none")


def _continuous(outlets: Index) -> csr_array:
    """Where n shape functions share an outlet, n − 1 currents that flow from the first into each of the others."""
    _, first, group = np.unique(outlets, return_index=True, return_inverse=True)
    into = np.flatnonzero((outlets >= 0) & (first[group] != np.arange(len(outlets))))
    entries = np.tile(np.arange(len(into)), 2), np.r_[first[group[into]], into]
    return coo_array((np.repeat([1.0, -1.0], len(into)), entries), shape=(len(into), len(outlets))).tocsr()


def _attachment(shape: int, fan: Real, segments: int) -> csr_array:
    """The current that leaves a wire by one shape function and spreads into a fan of triangles."""
    return hstack([csr_array(([1.0], ([0], [shape])), shape=(1, 3 * segments)), csr_array(fan.reshape(1, -1))], "csr")


def _row(values: Real, first: int, elements: int) -> csr_array:
    """The (n, 3) values of the elements from `first` on, as a row over all shape functions."""
    used = np.flatnonzero(values)
    return csr_array((values.ravel()[used], 3 * first + used, [0, len(used)]), shape=(1, 3 * elements))


def _centres(elements: Elements, basis: csr_array) -> Real:
    weights = abs(basis)
    return weights @ np.repeat(elements.bounds()[0], 3, axis=0) / weights.sum(axis=1)[:, None]


def _in_order_of_use(basis: csr_array) -> Index:
    """The elements that carry current, in the order of their first unknown."""
    used, first = np.unique(basis.indices // 3, return_index=True)
    return used[np.argsort(first)].astype(int)


def _refuse_twins(ports: csr_array, gaps: Sequence[Gap]) -> None:
    overlap = (ports @ ports.T).toarray()
    size = np.sqrt(np.diag(overlap))
    for i in np.flatnonzero(size < 1e-9)[:1]:
        raise InputError(f"ports[{i}] at {spell(gaps[i].position)} is where no current can flow; move it")
    for i, j in np.argwhere(np.triu(abs(overlap) > 0.999 * np.outer(size, size), 1))[:1]:
        raise InputError(f"ports[{i}] and ports[{j}] are the same gap at {spell(gaps[i].position)}; move or remove one")
