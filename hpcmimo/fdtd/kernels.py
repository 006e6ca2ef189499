"""The time loop: several Yee steps in one pass through the cache.

A row holds the six components of one (x, y), each along z. Its H and then its E are updated together. Later steps
follow a few rows behind earlier ones, so the rows that they read are still in the cache.
"""

from typing import Any, NamedTuple

import numpy as np

from hpcmimo.fdtd.lanes import FLUSH_SUBNORMALS, WIDTH, load, multiply_add, pointer, splat, store, swap_float_mode
from hpcmimo.jit import inline, kernel


class Rows(NamedTuple):
    """The layout and the coefficients of one block. Offsets count from the start of its state."""

    shape: tuple[int, int, int]  # the last is a multiple of WIDTH
    start: int  # of the fields, (x, y, 6, z)
    courant: float
    kinds: np.ndarray  # (x, y) int32: rows with the same coefficients share a kind
    table: np.ndarray  # (kinds, 6, 2, z) float32: keep and gain
    plain: np.ndarray  # (kinds, z / WIDTH) uint8: where the table holds only air


class Layers(NamedTuple):
    """The CPML across one axis. Its ψ lie as the fields do, with 4 for 6, and only slots along that axis."""

    start: int
    count: int  # slots
    slots: np.ndarray  # int64 for each index, or −1 outside the layers
    profile: np.ndarray  # (2, 3, indices) float32


class Updates(NamedTuple):
    """The circuit's updates, sorted by row."""

    bounds: np.ndarray  # (2·rows + 1,) the first update before and after each row
    targets: np.ndarray
    drives: np.ndarray
    traces: np.ndarray  # the column in which each is recorded, or −1
    starts: np.ndarray  # of each one's terms
    sources: np.ndarray
    weights: np.ndarray


@inline
def _stretch(state: Any, at: int, difference: Any, factors: Any) -> Any:
    psi = multiply_add(factors[0], load(state, at), factors[1] * difference)
    store(state, at, psi)
    return multiply_add(factors[2], difference, psi)


@inline
def _factors(profile: Any, at: int, count: int) -> Any:
    return splat(profile[at]), splat(profile[at + count]), splat(profile[at + 2 * count])


@inline
def _mix(state: Any, at: int, table: Any, entry: int, nz: int, curl: Any) -> None:
    store(state, at, multiply_add(load(table, entry + nz), curl, load(table, entry) * load(state, at)))


@inline
def _half_step(state: Any, rows: Any, layers: Any, i: int, j: int, magnetic: int) -> None:
    """Update a row's H from the E ahead of it, or its E from the H behind it."""
    (nx, ny, nz), start, courant, kinds, table, plain = rows
    (x_start, _, x_slots, x_profile), (y_start, y_count, y_slots, y_profile), z_layers = layers
    z_start, z_count, z_slots, z_profile = z_layers
    row = i * ny + j
    own, other = start + (6 * row + 3 * magnetic) * nz, start + (6 * row + 3 - 3 * magnetic) * nz
    dz = 2 * magnetic - 1
    dy = 6 * nz * dz
    dx = ny * dy
    kind, in_x, in_y = kinds[row], x_slots[i] >= 0, y_slots[j] >= 0
    x_psi = x_start + (4 * (x_slots[i] * ny + j) + 2 * magnetic) * nz
    y_psi = y_start + (4 * (i * y_count + y_slots[j]) + 2 * magnetic) * nz
    z_psi = z_start + (4 * row + 2 * magnetic) * z_count
    x_factors, y_factors = (
        _factors(x_profile, 3 * magnetic * nx + i, nx),
        _factors(y_profile, 3 * magnetic * ny + j, ny),
    )
    air = splat(courant)
    for vector in range(nz // WIDTH):
        k = vector * WIDTH
        x, y, z = other + k, other + nz + k, other + 2 * nz + k
        fx, fy, fz = load(state, x), load(state, y), load(state, z)
        y_by_x, z_by_x = fy - load(state, y + dx), fz - load(state, z + dx)
        x_by_y, z_by_y = fx - load(state, x + dy), fz - load(state, z + dy)
        x_by_z, y_by_z = fx - load(state, x + dz), fy - load(state, y + dz)
        if in_x:
            y_by_x = _stretch(state, x_psi + k, y_by_x, x_factors)
            z_by_x = _stretch(state, x_psi + nz + k, z_by_x, x_factors)
        if in_y:
            x_by_y = _stretch(state, y_psi + k, x_by_y, y_factors)
            z_by_y = _stretch(state, y_psi + nz + k, z_by_y, y_factors)
        if z_slots[k] >= 0:
            at = 3 * magnetic * nz + k
            z_factors = load(z_profile, at), load(z_profile, at + nz), load(z_profile, at + 2 * nz)
            x_by_z = _stretch(state, z_psi + z_slots[k], x_by_z, z_factors)
            y_by_z = _stretch(state, z_psi + z_count + z_slots[k], y_by_z, z_factors)
        x, y, z = own + k, own + nz + k, own + 2 * nz + k
        if plain[kind * (nz // WIDTH) + vector]:
            store(state, x, multiply_add(air, z_by_y - y_by_z, load(state, x)))
            store(state, y, multiply_add(air, x_by_z - z_by_x, load(state, y)))
            store(state, z, multiply_add(air, y_by_x - x_by_y, load(state, z)))
        else:
            entry = (12 * kind + 6 * magnetic) * nz + k
            _mix(state, x, table, entry, nz, z_by_y - y_by_z)
            _mix(state, y, table, entry + 2 * nz, nz, x_by_z - z_by_x)
            _mix(state, z, table, entry + 4 * nz, nz, y_by_x - x_by_y)


@inline
def _run_updates(state: Any, updates: Any, group: int, pulse: float, traces: Any, line: int) -> None:
    bounds, targets, drives, columns, starts, sources, weights = updates
    for update in range(bounds[group], bounds[group + 1]):
        value = drives[update] * pulse
        for term in range(starts[update], starts[update + 1]):
            value += weights[term] * state[sources[term]]
        state[targets[update]] = value
        if columns[update] >= 0:
            traces[line + columns[update]] = value


@inline
def _unpack(layers: Layers) -> Any:
    return layers.start, layers.count, pointer(layers.slots), pointer(layers.profile)


@kernel
def advance(
    state: np.ndarray,
    rows: Rows,
    layers: tuple[Layers, Layers, Layers],
    updates: Updates,
    fronts: tuple[np.ndarray, np.ndarray],
    pulse: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Take one step for each value of `pulse`, and record in `traces` (steps, columns).

    fronts[axis][n, step] is how far along x or y that step has come after n moves.
    """
    mode = swap_float_mode(-1, FLUSH_SUBNORMALS)
    values, record = pointer(state), pointer(traces)
    grid = (rows.shape, rows.start, rows.courant, pointer(rows.kinds), pointer(rows.table), pointer(rows.plain))
    absorbers = (_unpack(layers[0]), _unpack(layers[1]), _unpack(layers[2]))
    circuit = (
        pointer(updates.bounds),
        pointer(updates.targets),
        pointer(updates.drives),
        pointer(updates.traces),
        pointer(updates.starts),
        pointer(updates.sources),
        pointer(updates.weights),
    )
    along_x, along_y = fronts
    for tile in range(len(along_y) - 1):
        for move in range(len(along_x) - 1):
            for step in range(len(pulse)):
                line = step * traces.shape[1]
                for i in range(along_x[move, step], along_x[move + 1, step]):
                    for j in range(along_y[tile, step], along_y[tile + 1, step]):
                        group = 2 * (i * rows.shape[1] + j)
                        _run_updates(values, circuit, group, pulse[step], record, line)
                        _half_step(values, grid, absorbers, i, j, 1)
                        _half_step(values, grid, absorbers, i, j, 0)
                        _run_updates(values, circuit, group + 1, pulse[step], record, line)
    swap_float_mode(0, mode)


@kernel
def sum_of_squares(fields: np.ndarray, box: np.ndarray) -> float:
    """Of the fields (x, y, 6, z) in a half-open (2, 3) box."""
    mode = swap_float_mode(-1, FLUSH_SUBNORMALS)
    total = 0.0
    for i in range(box[0, 0], box[1, 0]):
        for j in range(box[0, 1], box[1, 1]):
            for component in range(6):
                row = fields[i, j, component, box[0, 2] : box[1, 2]]
                for k in range(len(row)):
                    total += np.float64(row[k]) ** 2
    swap_float_mode(0, mode)
    return total


@kernel
def accumulate(spectra: np.ndarray, samples: np.ndarray, phases: np.ndarray) -> None:
    """spectra (2·frequencies, n) += phases (2·frequencies,) ⊗ samples (n,): one term of the running DFTs."""
    mode = swap_float_mode(-1, FLUSH_SUBNORMALS)
    for row in range(len(phases)):
        spectrum, phase = spectra[row], phases[row]
        for n in range(len(samples)):
            spectrum[n] += phase * samples[n]
    swap_float_mode(0, mode)
