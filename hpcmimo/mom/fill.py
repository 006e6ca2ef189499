"""Rows of the Galerkin matrix of the electric-field integral equation (EFIE), in its mixed-potential form:

    Z[m, n] = jkη/4π ∫∫ (fₘ·fₙ − ∇·fₘ ∇·fₙ / k²) exp(−jkR)/R

Every pair of elements is integrated by three points on each. Between near elements `statics` supplies the part 1/R.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from hpcmimo.compiled.jit import inline, kernel, lean_kernel
from hpcmimo.compiled.vecmath import cos_sin
from hpcmimo.constants import ETA_0, Complex, Index, Real, wavenumber_at
from hpcmimo.mom.model import MeshedModel
from hpcmimo.mom.statics import NearField, near_field

# Source elements are stored in packs of this many, one quantity after the other. The constant strides let the
# compiler prove that the loops over a pack can use the vector units.
_PACK = 64
_POINTS = 3 * _PACK
# For each column the slots of a shape function to add and of one to subtract; then what is left over, as columns,
# slots and weights. Only a wire that stands on a sheet leaves anything over.
_Expansion = tuple[Index, Index, Index, Index, Real]
# Some unknowns as columns of the matrix: their elements' packed points and moments, and their expansion.
Sources = tuple[Real, Real, _Expansion]
# All unknowns as rows: the three arrays of the sparse basis, and the elements' points, radii, moments and weights.
Tests = tuple[Index, Index, Real, Real, Real, Real, Real]


class MatrixBlock:
    """The part of a model's matrix in some rows and columns, ready to be filled at any frequency."""

    def __init__(self, model: MeshedModel, rows: Index, columns: Index, near: NearField | None = None) -> None:
        """`near` may be given if it covers the elements of the rows."""
        self.model, self.rows, self.columns = model, rows, columns
        (self.tested, tests), (sources, expansion) = _on_support(model, rows), _on_support(model, columns)
        near = near_field(model.elements, self.tested) if near is None else near
        self._near = near.between(self.tested, sources)
        self._tests = csr_array(tests.T)
        self._sources = _as_sources(model, sources, expansion)
        # How many packs it takes to fill a row up to each column.
        self._packs = np.maximum.accumulate(expansion.indices.astype(int))[expansion.indptr[1:] - 1] // _POINTS + 1

    def matrix(self, frequency: float) -> Complex:
        """The whole of a block on the diagonal, in ohm, with loads, losses and the ports' terminations."""
        matrix = self.lower_triangle(frequency)
        _mirror(matrix)
        return matrix

    def lower_triangle(self, frequency: float) -> Complex:
        """The same for half the work: what stands above the diagonal means nothing."""
        matrix = self.couplings(frequency, lower=True)
        lumped = self.model.lumped(frequency)[self.rows][:, self.rows].tocoo()
        matrix[lumped.row, lumped.col] += lumped.data
        return matrix

    def couplings(self, frequency: float, lower: bool = False) -> Complex:
        """Any block, without loads, losses and terminations. With `lower` it is filled only up to its diagonal."""
        matrix = np.zeros((len(self.rows), len(self.columns)), complex)
        self._add(frequency, np.arange(len(self.tested)), np.arange(len(self.rows)), matrix, lower)
        return matrix

    def parts(self, frequency: float) -> Iterator[tuple[Index, Complex]]:
        """Any block, as a sum of a few rows at a time: their places among `rows`, and values in a reused buffer."""
        lumped = self.model.lumped(frequency)[self.rows][:, self.columns]
        batches = np.array_split(np.arange(len(self.tested)), 1 + len(self.tested) // 32)
        touched = [np.unique(self._tests[(3 * b[:, None] + np.arange(3)).ravel()].indices).astype(int) for b in batches]
        buffer, fresh = np.empty((max(map(len, touched)), len(self.columns)), complex), np.ones(len(self.rows), bool)
        for tested, rows in zip(batches, touched, strict=True):
            values = lumped[rows].multiply(fresh[rows, None]).toarray(out=buffer[: len(rows)])
            fresh[rows] = False
            self._add(frequency, tested, np.searchsorted(rows, np.arange(len(self.rows))), values, False)
            yield rows, values

    def _add(self, frequency: float, tested: Index, target: Index, matrix: Complex, lower: bool) -> None:
        """Add what some test elements give to the `target` row of each unknown, if `lower` only up to the diagonal."""
        elements = self.model.elements[self.tested[tested]]
        rows = target[self._tests.indices]
        columns = rows + 1 if lower else np.full(len(rows), len(self.columns))
        _fill(
            wavenumber_at(frequency),
            (tested, elements.points, elements.radius, elements.moments, elements.weights),
            (self._tests.indptr.astype(int), rows, columns, self._packs[columns - 1], self._tests.data),
            (self._near.start, self._near.source, self._near.values),
            self._sources,
            scratch_for(self._sources),
            matrix,
        )


def as_sources(model: MeshedModel, columns: Index) -> Sources:
    """Some unknowns in the form in which the kernels take columns."""
    return _as_sources(model, *_on_support(model, columns))


def _as_sources(model: MeshedModel, elements: Index, expansion: csr_array) -> Sources:
    element, corner = np.divmod(expansion.indices.astype(int), 3)
    pack, lane = np.divmod(element, _PACK)
    slots = pack * 6 * _POINTS + corner * _PACK + lane
    padded = model.elements[np.resize(elements, -(-len(elements) // _PACK) * _PACK)]
    squares = np.repeat(padded.radius[:, None, None] ** 2, 3, axis=2)
    points, moments = _packed(padded.points.transpose(0, 2, 1), squares), _packed(padded.moments, padded.weights)
    return points, moments, _differences(expansion.indptr, slots, expansion.data)


def as_tests(model: MeshedModel) -> Tests:
    """All unknowns in the form in which `far_row` takes them."""
    basis, elements = model.basis, model.elements
    sparse = basis.indptr.astype(int), basis.indices.astype(int), basis.data
    return *sparse, elements.points, elements.radius, elements.moments, elements.weights


def scratch_for(*sources: Sources) -> tuple[Real, Real, Real]:
    """The working space of a kernel that fills rows against any of these sources."""
    return np.empty(6 * _POINTS), np.empty(max(len(points) for points, _, _ in sources) * 6 * _POINTS), np.empty(3)


def _on_support(model: MeshedModel, unknowns: Index) -> tuple[Index, csr_array]:
    """The sorted elements of some basis functions, and these functions with the elements numbered in that order."""
    basis = model.basis[unknowns]
    support, place = np.unique(basis.indices // 3, return_inverse=True)
    shapes = 3 * place + basis.indices % 3
    return support.astype(int), csr_array((basis.data, shapes, basis.indptr), (len(unknowns), 3 * len(support)))


def _differences(start: Index, slots: Index, weights: Real) -> _Expansion:
    column = np.repeat(np.arange(len(start) - 1), np.diff(start))
    order = np.lexsort((weights, column))
    plus, minus, rest = order[start[1:] - 1], order[start[:-1]], weights.copy()
    rest[plus] -= 1
    rest[minus] += 1
    left = np.flatnonzero(rest)
    return slots[plus].astype(np.uint32), slots[minus].astype(np.uint32), column[left], slots[left], rest[left]


def _packed(*quantities: Real) -> Real:
    table = np.hstack([q.reshape(len(q), -1) for q in quantities])
    return np.ascontiguousarray(table.reshape(-1, _PACK, table.shape[1]).transpose(0, 2, 1)).reshape(
        len(table) // _PACK, -1
    )


@inline
def _distance(point: Real, sources: Real, m: int) -> float:
    dx, dy, dz = sources[m] - point[0], sources[_POINTS + m] - point[1], sources[2 * _POINTS + m] - point[2]
    return math.sqrt(dx * dx + dy * dy + dz * dz + 1e-60)


@lean_kernel
def _green(k: float, point: Real, radius: float, sources: Real, green: Real) -> None:
    """exp(−jkR)/R from a point to those of a pack, real parts first, with the leading term in the wires' radii."""
    for m in range(_POINTS):
        distance = _distance(point, sources, m)
        inverse = 1 / distance
        cos, sin = cos_sin(k * distance)
        green[m] = (cos - 0.5 * (radius * radius + sources[3 * _POINTS + m]) * inverse * inverse) * inverse
        green[_POINTS + m] = -sin * inverse


@inline
def _tested(green: Real, m: int, a: float, b: float, c: float) -> float:
    return a * green[m] + b * green[2 * _POINTS + m] + c * green[4 * _POINTS + m]


@inline
def _dotted(moments: Real, m: int, x: float, y: float, z: float) -> float:
    return x * moments[m] + y * moments[_PACK + m] + z * moments[2 * _PACK + m]


@lean_kernel
def _couple(green: Real, test: Real, charge: Real, moments: Real, coupling: Real) -> None:
    """One part, real or imaginary, of the integral between a test function and the three of each source element."""
    x0, y0, z0, q0 = test[0, 0], test[0, 1], test[0, 2], charge[0]
    x1, y1, z1, q1 = test[1, 0], test[1, 1], test[1, 2], charge[1]
    x2, y2, z2, q2 = test[2, 0], test[2, 1], test[2, 2], charge[2]
    for lane in range(_PACK):
        first = second = third = scalar = 0.0
        for point in range(3):
            m = point * _PACK + lane
            x, y, z = _tested(green, m, x0, x1, x2), _tested(green, m, y0, y1, y2), _tested(green, m, z0, z1, z2)
            scalar += _tested(green, m, q0, q1, q2) * moments[9 * _POINTS + m]
            first += _dotted(moments, point * _POINTS + lane, x, y, z)
            second += _dotted(moments, (3 + point) * _POINTS + lane, x, y, z)
            third += _dotted(moments, (6 + point) * _POINTS + lane, x, y, z)
        coupling[lane] = first + scalar
        coupling[_PACK + lane] = second + scalar
        coupling[2 * _PACK + lane] = third + scalar


@lean_kernel
def _gather(coupling: Real, expansion: _Expansion, scale: float, row: Complex) -> None:
    """Add j·scale times the sum over the shape functions of each basis function."""
    plus, minus, column, slot, weight = expansion
    imaginary = coupling[_POINTS:]
    for n in range(len(row)):
        real, imag = coupling[plus[n]] - coupling[minus[n]], imaginary[plus[n]] - imaginary[minus[n]]
        row[n] += complex(-scale * imag, scale * real)
    for i in range(len(column)):
        if column[i] < len(row):
            row[column[i]] += scale * weight[i] * complex(-imaginary[slot[i]], coupling[slot[i]])


@lean_kernel
def _fill(
    k: float,
    tests: tuple[Index, Real, Real, Real, Real],
    uses: tuple[Index, Index, Index, Index, Real],
    near: tuple[Index, Index, Real],
    columns: Sources,
    scratch: tuple[Real, Real, Real],
    matrix: Complex,
) -> None:
    tested, test_points, radii, test_moments, test_weights = tests
    first_use, use_row, use_columns, use_packs, use_weight = uses
    first_pair, near_source, static = near
    points, moments, expansion = columns
    green, coupling, charge = scratch
    for t, element in enumerate(tested):
        corners = 2 if radii[t] > 0 else 3
        for p in range(3):
            charge[p] = -test_weights[t, p] / (k * k)
        pair, packs = first_pair[element], 0
        for use in range(first_use[3 * element], first_use[3 * element + 3]):
            packs = max(packs, use_packs[use])
        for pack in range(packs):
            sources = points[pack]
            for p in range(3):
                _green(k, test_points[t, p], radii[t], sources, green[2 * p * _POINTS :])
            while pair < first_pair[element + 1] and near_source[pair] < (pack + 1) * _PACK:
                for n in range(9):
                    p, m = n // 3, n % 3 * _PACK + near_source[pair] % _PACK
                    distance = _distance(test_points[t, p], sources, m)
                    green[2 * p * _POINTS + m] = (
                        static[pair, p, n % 3] - 2 * cos_sin(k * distance / 2)[1] ** 2 / distance
                    )
                pair += 1
            for n in range(2 * corners):
                target = coupling[(6 * pack + n) * _POINTS :]
                _couple(green[n % 2 * _POINTS :], test_moments[t, n // 2], charge, moments[pack], target)
        for corner in range(corners):
            for use in range(first_use[3 * element + corner], first_use[3 * element + corner + 1]):
                scale = use_weight[use] * k * ETA_0 / (4 * math.pi)
                _gather(coupling[2 * corner * _POINTS :], expansion, scale, matrix[use_row[use]][: use_columns[use]])


@lean_kernel
def far_row(
    k: float, tests: Tests, unknown: int, columns: Sources, scratch: tuple[Real, Real, Real], row: Complex
) -> None:
    """One unknown's row in some columns, none of whose elements may be near its own."""
    first_shape, shapes, signs, test_points, radii, test_moments, test_weights = tests
    points, moments, expansion = columns
    green, coupling, charge = scratch
    for n in range(len(row)):
        row[n] = 0
    for use in range(first_shape[unknown], first_shape[unknown + 1]):
        element, corner = shapes[use] // 3, shapes[use] % 3
        for p in range(3):
            charge[p] = -test_weights[element, p] / (k * k)
        for pack in range(len(points)):
            for p in range(3):
                _green(k, test_points[element, p], radii[element], points[pack], green[2 * p * _POINTS :])
            for part in range(2):
                target = coupling[(6 * pack + part) * _POINTS :]
                _couple(green[part * _POINTS :], test_moments[element, corner], charge, moments[pack], target)
        _gather(coupling, expansion, signs[use] * k * ETA_0 / (4 * math.pi), row)


@kernel
def _mirror(matrix: Complex) -> None:
    """Copy the lower triangle to the upper, in strips whose lines stay in the cache."""
    for start in range(0, len(matrix), 8):
        for m in range(start, len(matrix)):
            for n in range(start, min(start + 8, m)):
                matrix[n, m] = matrix[m, n]
