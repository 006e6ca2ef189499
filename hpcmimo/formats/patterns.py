"""Embedded far-field patterns as a table, with a row for each frequency, port, phase centre and direction."""

import hashlib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcmimo.antennas.harmonics import degree_for
from hpcmimo.antennas.measured import GridFit, Patterns, field_per_moment, needed_degree, spherical_axes
from hpcmimo.antennas.solved import Radiator, SolvedArray
from hpcmimo.constants import Complex, Index, Real, wavenumber_at
from hpcmimo.errors import InputError
from hpcmimo.formats.table import HERTZ, METRES, Column, read_table
from hpcmimo.formats.text import written

_LARGEST_FILE = 2**28
_MOST_COEFFICIENTS = 2**26
MOST_ROWS = 1_500_000  # that are written, so that the file can be read again
_DEGREES = {"deg": 1.0, "°": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "kv": 1e3}
_COLUMNS = {
    "frequency": Column(["frequency", "freq", "f"], HERTZ),
    "port": Column(["port"]),
    "theta": Column(["theta", "θ"], _DEGREES),
    "phi": Column(["phi", "φ"], _DEGREES),
    **{name: Column([name], METRES) for name in ("x", "y", "z", "radius")},
    **{
        f"{part}_e_{axis}": Column(
            [form for word in words for e in ("e", "re") for form in (f"{word}{e}{axis}", f"{e}{axis}{word}")], units
        )
        for axis in ("theta", "phi")
        for part, words, units in (
            ("re", ("re", "real"), _VOLTS),
            ("im", ("im", "imag"), _VOLTS),
            ("mag", ("mag", "abs"), _VOLTS),
            ("db", ("db",), {"db": 1.0, "dbi": 1.0}),
            ("phase", ("phase", "ang", "angdeg"), _DEGREES),
        )
    },
}
Samples = dict[str, np.ndarray]


def read_patterns(paths: Sequence[Path], power: float = 1.0, centres: Sequence[Sequence[float]] = ()) -> Patterns:
    """The patterns of one file with all ports, or of a file for each port. `power` is the incident one in W.

    `centres` moves each port's phase reference from the origin to its phase centre.
    """
    files = [_read_samples(path) for path in paths]
    try:
        return _patterns(files, power, centres)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}.") from None


def _read_samples(path: Path) -> Samples:
    """A file's columns. Its fields become the complex `e_theta` and `e_phi`, and `digest` stands for its numbers."""
    table = read_table(path, _COLUMNS, ["frequency", "theta", "phi"], _LARGEST_FILE)
    rows = np.column_stack(list(table.values()))
    ordered = rows[np.lexsort(rows.T[:7])]
    table["digest"] = np.array(hashlib.sha256(" ".join(table).encode() + ordered.tobytes()).hexdigest())
    if table["frequency"].min() < 1e3:
        raise InputError(f'{path}: a frequency is below 1 kHz. Name the unit in the header: "frequency (GHz)".')
    if 0 < len(table.keys() & set("xyz")) < 3:
        raise InputError(f"{path}: a phase centre needs all of the columns x, y and z.")
    for axis in ("e_theta", "e_phi"):
        re, im, size, level, phase = (table.pop(f"{part}_{axis}", None) for part in ("re", "im", "mag", "db", "phase"))
        if size is None and level is not None:
            # A realized gain G takes |r·E|² = 60 G for 1 W.
            size = np.sqrt(59.9584916 * 10 ** (np.minimum(level, 200) / 10))
        if re is not None and im is not None:
            table[axis] = re + 1j * im
        elif size is not None and phase is not None:
            table[axis] = size * np.exp(1j * np.radians(phase))
        else:
            raise InputError(f"{path}: needs the columns re_{axis} and im_{axis}, or mag_{axis} and phase_{axis}.")
    return table


def _patterns(files: Sequence[Samples], power: float, centres: Sequence[Sequence[float]]) -> Patterns:
    if len(files) > 1 and any("port" in file and np.ptp(file["port"]) for file in files):
        raise InputError("give one file with all ports, or a list of files with one port each")
    ports = [file["port"] if len(files) == 1 and "port" in file else i + 1 for i, file in enumerate(files)]
    filled: list[dict[str, Any]] = [
        dict.fromkeys("xyz", 0.0) | {"radius": -1.0} | file | {"port": port}
        for file, port in zip(files, ports, strict=True)
    ]
    table = {
        key: np.concatenate([np.broadcast_to(file[key], file["phi"].shape) for file in filled])
        for key in ("frequency", "port", "theta", "phi", "x", "y", "z", "radius", "e_theta", "e_phi")
    }
    numbers, port = np.unique(table["port"], return_inverse=True)
    if not np.array_equal(numbers, np.arange(len(numbers)) + 1):
        raise InputError("number the ports 1, 2, … without a gap, as the Touchstone file does")
    direction, along_theta, along_phi = spherical_axes(table["theta"], table["phi"])
    fields = (table["e_theta"][:, None] * along_theta + table["e_phi"][:, None] * along_phi) / math.sqrt(power)
    places = np.column_stack([table[axis] for axis in "xyz"])
    if len(centres):
        if len(centres) != len(numbers) or places.any():
            raise InputError(
                f"phase_centres needs a point for each of the {len(numbers)} ports, and no x, y, z columns"
            )
        places = np.array(centres, float)[port]
        fields *= np.exp(-1j * wavenumber_at(1.0) * table["frequency"] * (direction * places).sum(axis=1))[:, None]
    if abs(places).max() > 1e4:
        raise InputError("a phase centre lies more than 10 km from the antenna's origin. Check the unit")
    fingerprint = repr([[str(file["digest"]) for file in files], power, centres])
    return _fitted(hashlib.sha256(fingerprint.encode()).hexdigest(), table, port, places, fields)


def _fitted(fingerprint: str, table: Samples, port: Index, places: Real, fields: Complex) -> Patterns:
    frequencies, frequency = np.unique(table["frequency"], return_inverse=True)
    centres, radiator = np.unique(places, axis=0, return_inverse=True)
    ports = int(port.max()) + 1
    if len(np.unique(frequency * ports + port)) < len(frequencies) * ports:
        raise InputError("every port needs a pattern at every frequency")
    # Chambers turn θ through a whole circle and φ through half of one.
    signed = np.round((table["theta"] + 180) % 360 - 180, 6)
    theta, phi = abs(signed), np.round(np.round(table["phi"] + 180 * (signed < 0), 6) % 360, 6)
    order = np.lexsort((port, frequency, radiator))
    cuts = np.flatnonzero(np.diff(np.c_[radiator, frequency, port][order], axis=0).any(axis=1)) + 1
    fits: dict[bytes, GridFit] = {}
    found: list[dict[tuple[int, int], Complex]] = [{} for _ in centres]
    misfit = 0.0
    for rows in np.split(order, cuts):
        i = rows[0]
        try:
            thetas, phis, grid = _gridded(theta[rows], phi[rows], fields[rows])
            if (key := thetas.tobytes() + b"," + phis.tobytes()) not in fits:
                fits[key] = GridFit(thetas, phis)
        except InputError as error:
            raise InputError(f"port {port[i] + 1} at {table['frequency'][i] / 1e6:.9g} MHz: {error}") from None
        found[radiator[i]][frequency[i], port[i]], missed = fits[key].fit(grid)
        misfit = max(misfit, missed)
    widths = [max(block.shape[-1] for block in blocks.values()) for blocks in found]
    if 3 * len(frequencies) * ports * sum(widths) > _MOST_COEFFICIENTS:
        raise InputError(f"the patterns need more than {_MOST_COEFFICIENTS:,} coefficients. Give fewer frequencies")
    stacks, radii = [], []
    for number, (blocks, width) in enumerate(zip(found, widths, strict=True)):
        stack = np.zeros((len(frequencies), ports, 3, width), complex)
        for index, block in blocks.items():
            stack[index][:, : block.shape[-1]] = block
        degree, bulk = needed_degree(stack)
        stacks.append(stack[..., : (degree + 1) ** 2].copy())
        given = table["radius"][radiator == number].max()
        # The transverse field of a point source already has the degree 2.
        radii.append(given if given >= 0 else max(bulk - 2, 0) / wavenumber_at(frequencies[-1]))
    return Patterns(fingerprint, frequencies, centres, np.array(radii), tuple(stacks), misfit)


def _gridded(theta: Real, phi: Real, fields: Complex) -> tuple[Real, Real, Complex]:
    """The grid's angles and its vectors (3, θ, φ). A direction may be given twice, as at φ = 0 and 360 degrees."""
    pole = (theta == 0) | (theta == 180)
    thetas, ring = np.unique(theta, return_inverse=True)
    phis = np.unique(phi[~pole])
    if len(phis) < 2 or len(thetas) * len(phis) > 3 * len(theta):
        raise InputError("the directions must form a grid of θ and φ, in degrees, over the whole sphere")
    cell = ring * len(phis) + np.where(pole, 0, np.searchsorted(phis, phi))
    counts = np.bincount(cell, minlength=len(thetas) * len(phis))
    means = np.zeros((len(counts), 3), complex)
    np.add.at(means, cell, fields / counts[cell, None])
    if abs(means[cell] - fields)[~pole].max() > 0.25 * abs(fields).max():
        raise InputError("a direction stands twice, with different fields. Several ports need a column port")
    grid, counts = means.reshape(len(thetas), -1, 3), counts.reshape(len(thetas), -1)
    for row in np.flatnonzero((thetas == 0) | (thetas == 180)):
        grid[row], counts[row] = grid[row, 0].copy(), 1
    for row, column in np.argwhere(counts == 0)[:1]:
        raise InputError(f"the direction θ = {thetas[row]:g}, φ = {phis[column]:g} is missing from the grid")
    return thetas, phis, np.moveaxis(grid, -1, 0)


def _angles(radiator: Radiator, wavenumber: float) -> tuple[Real, Real]:
    """A grid in round steps that holds a radiator's transverse field to about 1e-6."""
    degree = min(radiator.degree, degree_for(wavenumber * radiator.radius, 1e-6)) + 2
    step = next((step for step in (30, 20, 15, 12, 10, 9, 6, 5, 4, 3) if 180 / step > degree), 2)
    theta, phi = np.meshgrid(np.arange(0, 181, step), np.arange(0, 360, step), indexing="ij")
    return theta.ravel().astype(float), phi.ravel().astype(float)


def rows_of(array: SolvedArray) -> int:
    """How many rows an array's patterns take at most."""
    return array.ports * sum(len(_angles(radiator, array.wavenumber)[0]) for radiator in array.radiators)


def write_patterns(path: Path, arrays: Sequence[SolvedArray]) -> None:
    """Write each radiator's share of the embedded patterns, for 1 W incident and terminations of 50 ohm."""
    with written(path) as file:
        file.write("# Far field r*E (peak) for 1 W incident on one port. The other ports are terminated in 50 ohm.\n")
        file.write("# Time goes as exp(+jwt). A port's field is the sum over its phase centres (x y z).\n")
        file.write("frequency (Hz),port,x (m),y (m),z (m),radius (m),theta (deg),phi (deg),")
        file.write("re_e_theta (V),im_e_theta (V),re_e_phi (V),im_e_phi (V)\n")
        for array in sorted(arrays, key=lambda array: array.frequency):
            embedding = field_per_moment(array.frequency, array.impedance)
            # Radiators that share a centre are one to the reader.
            shared: dict[str, list[Radiator]] = {}
            for radiator in array.radiators:
                centre = ",".join(f"{x:.9g}" for x in np.round(radiator.centre, 9) + 0.0)
                shared.setdefault(centre, []).append(radiator)
            for centre, radiators in shared.items():
                largest = max(radiators, key=lambda radiator: radiator.radius)
                theta, phi = _angles(largest, array.wavenumber)
                direction, *across = spherical_axes(theta, phi)
                fields = np.tensordot(embedding, sum(radiator.moment(direction) for radiator in radiators), 1)
                parts = np.ascontiguousarray(np.einsum("pnc,anc->pna", fields, across)).view(float)
                for port in np.flatnonzero(abs(parts).max(axis=(1, 2)) > 0):
                    start = f"{float(array.frequency)!r},{port + 1},{centre},{largest.radius:.9g}"
                    values = np.round(parts[port], 9 - math.ceil(math.log10(abs(parts).max()))) + 0.0
                    line = f"{start},%g,%g,%.9g,%.9g,%.9g,%.9g\n"
                    file.writelines(line % tuple(row) for row in np.c_[theta, phi, values].tolist())
