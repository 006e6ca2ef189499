"""One rank's block of the grid: its state in a single array, and the tables that the kernel steps it with."""

import itertools
import math

import numpy as np

from hpcmimo.compiled.stencil import WIDTH
from hpcmimo.constants import Index, Real
from hpcmimo.fdtd import cpml, kernels
from hpcmimo.fdtd.circuit import Circuit
from hpcmimo.fdtd.huygens import overlap
from hpcmimo.fdtd.model import GridModel
from hpcmimo.fdtd.partition import Partition

_TILE_BYTES = 2_000_000  # of the rows that a pass works on at once: about one core's share of the last cache


class Subdomain:
    """The fields, the CPML's ψ and the circuit's values, in that order, with a plane of zeros round the fields."""

    def __init__(self, model: GridModel, circuit: Circuit, courant: float, layout: Partition, rank: int) -> None:
        self.grid, self.layout, self.rank = model.grid, layout, rank
        self.owned, self.held = layout.owned[rank], layout.held(rank)
        nx, ny, nz = map(int, self.held[1] - self.held[0])
        self.shape = (nx, ny, -(-nz // WIDTH))
        plane = ny * self.shape[2] * 6 * WIDTH
        self._start, size = plane, (nx + 2) * plane

        layers, psi_shapes = [], []
        for axis in range(3):
            layers.append(self._layers(model, courant, axis, size))
            x, y, z = (layers[-1].size if a == axis else self.shape[a] for a in range(3))
            psi_shapes.append((x, y, z, 4, WIDTH))
            size += math.prod(psi_shapes[-1])
        self._absorbers = tuple(layers)
        self.state = _aligned_zeros(size + circuit.size)
        self.fields = self.state[plane : (nx + 1) * plane].reshape(*self.shape, 6, WIDTH)
        self.values = self.state[size:]
        self._psi = [
            self.state[layer.start : layer.start + math.prod(shape)].reshape(shape)
            for layer, shape in zip(layers, psi_shapes, strict=True)
        ]
        self._rows = self._coefficients(model, courant)
        self._updates, self.owned_values, self._readout = self._localise(circuit, 2 * len(model.ports))
        self._fronts: dict[int, tuple[Index, Index]] = {}

    def advance(self, pulse: Real) -> Real:
        """Take up to `layout.steps` steps. Gives this block's share (steps, signals) of the ports' signals."""
        steps = len(pulse)
        if steps not in self._fronts:
            tile = max(4, _TILE_BYTES // ((steps + 2) * 28 * WIDTH * self.shape[2]))
            fronts = []
            for axis, stride in enumerate((1, tile)):
                windows = self.layout.windows(self.rank, axis, steps)
                fronts.append(self.layout.reaches[axis].fronts(windows, stride) + windows[0, 0] - self.held[0, axis])
            self._fronts[steps] = (fronts[0], fronts[1])
        traces = np.zeros((steps, len(self._readout)))
        kernels.advance(self.state, self._rows, self._absorbers, self._updates, self._fronts[steps], pulse, traces)  # type: ignore[arg-type]
        return traces @ self._readout

    def energy(self) -> float:
        """The sum of the squared fields that the block owns outside the CPML."""
        layers = self.grid.layers
        box = overlap(self.owned, np.stack([layers[:, 0], self.grid.nodes - layers[:, 1]]))
        if box is None:
            return 0.0
        box = box - self.held[0]
        k = np.arange(self.shape[2] * WIDTH).reshape(-1, 1, WIDTH).repeat(6, axis=1).ravel()
        weights = ((box[0, 2] <= k) & (k < box[1, 2])).astype(np.float32)
        return kernels.sum_of_squares(self.fields.reshape(*self.shape[:2], -1), box, weights)

    def offsets(self, component: Index | int, index: Index) -> Index:
        """Where in the state the components at (..., 3) indices of the whole grid lie."""
        _, ny, vectors = self.shape
        i, j, k = np.moveaxis(index - self.held[0], -1, 0)
        return self._start + (((i * ny + j) * vectors + k // WIDTH) * 6 + component) * WIDTH + k % WIDTH

    def views(self, box: Index) -> list[np.ndarray]:
        """All the state of the cells in a half-open box that the block holds, in an order that all ranks share."""
        if box[1, 2] == self.grid.nodes[2]:
            # With their padding whole rows are contiguous, and are sent without a copy.
            box = box + np.outer([0, 1], [0, 0, -box[1, 2] % WIDTH])
        views = [self.fields[where] for where in _slices(box - self.held[0])]
        for axis, side in np.argwhere(self.grid.layers):
            slab = box.copy()
            slab[:, axis] = self._slab(axis, side)
            if (part := overlap(box, slab)) is not None:
                part, size = part - self.held[0], WIDTH if axis == 2 else 1
                first = part[0, axis] // size
                part[:, axis] += (self._absorbers[axis].slots[first] - first) * size
                views += [self._psi[axis][where] for where in _slices(part)]
        return views

    def _slab(self, axis: int, side: int) -> tuple[int, int]:
        thickness, cells = self.grid.layers[axis, side], self.grid.cells[axis]
        return (cells - thickness, cells) if side else (0, thickness)

    def _layers(self, model: GridModel, courant: float, axis: int, start: int) -> kernels.Layers:
        steps = np.arange(self.shape[axis])[:, None]
        index = self.held[0, axis] + (steps * WIDTH + np.arange(WIDTH) if axis == 2 else steps.repeat(WIDTH, axis=1))
        inside = np.zeros(len(index), bool)
        for low, high in (self._slab(axis, side) for side in (0, 1)):
            inside |= ((low <= index) & (index < high)).any(axis=1)
        cells, (low, high) = self.grid.cells[axis], self.grid.layers[axis]
        factors = cpml.profile(cells, low, high, model.band, courant)[..., np.minimum(index[inside], cells)]
        profile = _aligned_zeros(factors.size).reshape(-1, 2, 3, WIDTH)
        profile[:] = np.moveaxis(factors, 2, 0)
        return kernels.Layers(start, len(profile), np.where(inside, np.cumsum(inside) - 1, -1), profile)

    def _coefficients(self, model: GridModel, courant: float) -> kernels.Rows:
        """Rows are of one kind if the blocks, the walls and the sheets treat them alike."""
        media, grid, (nx, ny, vectors) = model.media, self.grid, self.shape
        labels = []
        for axis in (0, 1):
            line = np.arange(*self.held[:, axis])
            low, high = grid.walls[axis]
            labels.append(9 * media.classes[axis][line] + 3 * np.sign(line - low) + np.sign(line - high) + 4)
        label = labels[0][:, None] * (labels[1].max() + 1) + labels[1]
        component, index = grid.unkey(media.keys)
        inside = ((index >= self.held[0]) & (index < self.held[1])).all(axis=1)
        entries = np.stack([6 * index[:, 2] + component, media.scales], axis=1)[inside]
        rows, starts = np.unique((index[inside, :2] - self.held[0, :2]) @ [ny, 1], return_index=True)
        patterns: dict[bytes, int] = {}
        span = label.max() + 1
        for row, (first, last) in zip(rows, itertools.pairwise([*starts, len(entries)]), strict=True):
            label.flat[row] += span * patterns.setdefault(entries[first:last].tobytes(), len(patterns) + 1)
        _, examples, kinds = np.unique(label, return_index=True, return_inverse=True)

        table = _aligned_zeros(len(examples) * vectors * 12 * WIDTH).reshape(-1, vectors, 6, 2, WIDTH)
        k = np.minimum(self.held[0, 2] + np.arange(vectors * WIDTH), grid.nodes[2])
        for kind, (i, j) in enumerate(np.stack(np.divmod(examples, ny), axis=1) + self.held[0, :2]):
            keys = grid.key(np.arange(6)[:, None], np.stack(np.broadcast_arrays(i, j, k), axis=1))
            factors = np.reshape(media.update(keys, model.band, courant), (2, 6, vectors, WIDTH))
            table[kind] = factors.transpose(2, 1, 0, 3)
        air = table == np.array([[1], [courant]], np.float32)
        plain = air.all(axis=(2, 3, 4)).astype(np.uint8)
        return kernels.Rows(self.shape, self._start, courant, kinds.reshape(nx, ny).astype(np.int32), table, plain)

    def _localise(self, circuit: Circuit, signals: int) -> tuple[kernels.Updates, np.ndarray, Real]:
        """The updates that lie wholly in the block, which values it owns, and the map from traces to signals."""

        def within(index: Index, box: Index) -> np.ndarray:
            return ((index >= box[0]) & (index < box[1])).all(axis=-1)

        def locate(addresses: Index) -> tuple[Index, np.ndarray]:
            component, index = self.grid.unkey(addresses)
            is_value = addresses >= circuit.first
            value = addresses - circuit.first + len(self.state) - circuit.size
            return np.where(is_value, value, self.offsets(component, index)), is_value | within(index, self.held)

        updates = circuit.updates
        places, targets = np.array([u.place for u in updates]), np.array([u.target for u in updates])
        counts = np.array([len(u.terms) for u in updates])
        starts = np.cumsum(counts) - counts
        sources, present = locate(np.array([source for u in updates for source in u.terms]))
        weights = np.array([weight for u in updates for weight in u.terms.values()])
        groups = 2 * ((places[:, :2] - self.held[0, :2]) @ [self.shape[1], 1]) + [u.after for u in updates]
        kept = np.flatnonzero(within(places, self.held) & np.logical_and.reduceat(present, starts))
        kept = kept[np.argsort(groups[kept], kind="stable")]
        terms = np.array([term for u in kept for term in range(starts[u], starts[u] + counts[u])], int)

        mine = within(places, self.owned)
        owned_values = np.zeros(circuit.size, bool)
        owned_values[targets[mine & (targets >= circuit.first)] - circuit.first] = True
        taps = [tap for tap in circuit.taps if mine[tap[0]]]
        columns, readout = np.full(len(updates), -1), np.zeros((len(taps), signals))
        for column, (update, signal, weight) in enumerate(taps):
            columns[update], readout[column, signal] = column, weight
        tables = kernels.Updates(
            np.searchsorted(groups[kept], np.arange(2 * self.shape[0] * self.shape[1] + 1)),
            locate(targets[kept])[0],
            np.array([u.drive for u in updates])[kept],
            columns[kept],
            np.concatenate([[0], np.cumsum(counts[kept])]),
            sources[terms],
            weights[terms],
        )
        return tables, owned_values, readout


def _slices(box: Index) -> list[tuple[slice, ...]]:
    """A half-open box in an array (x, y, vectors, components, WIDTH): whole vectors, and a part of one at each end."""
    (x, y, z), (x_end, y_end, z_end) = box.tolist()
    cuts = sorted({z, min(z + -z % WIDTH, z_end), max(z_end - z_end % WIDTH, z), z_end})
    return [
        np.s_[x:x_end, y:y_end, low // WIDTH : -(-high // WIDTH), :, low % WIDTH : (high - 1) % WIDTH + 1]
        for low, high in itertools.pairwise(cuts)
    ]


def _aligned_zeros(count: int) -> np.ndarray:
    """Single-precision zeros that start on a cache line."""
    spare = np.zeros(count + WIDTH, np.float32)
    return spare[-spare.ctypes.data // 4 % WIDTH :][:count]
