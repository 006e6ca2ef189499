"""From the samples of some files to an antenna's ports: their order, scale, polarisation and phase centres."""

import hashlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcmimo.antennas.elements import Polarization, polarized, unit_pattern
from hpcmimo.antennas.measured import Patterns, spherical_axes
from hpcmimo.constants import wavenumber_at
from hpcmimo.errors import InputError
from hpcmimo.formats.patterns.fit import fitted
from hpcmimo.formats.patterns.samples import PatternFile, Samples, field_of_gain


@dataclass(frozen=True)
class PatternOptions:
    """What a job says about its pattern files."""

    power: float = 1.0  # W incident, for fields in volts
    centres: tuple[tuple[float, ...], ...] = ()  # each port's phase centre
    gain_db: float | None = None  # to which each pattern's peak is scaled
    polarizations: tuple[Polarization, ...] = ()  # of a file that has only the gain: a port for each
    matched: bool = False  # whether the antenna has no S-parameters
    frequency: float = 0.0  # Hz, at which a pattern that names none is moved to its phase centre


def patterns_of(files: Sequence[PatternFile], options: PatternOptions) -> Patterns:
    if len({file.basis for file in files}) > 1:
        raise InputError("some of the files give the realized gain and others the gain. Export all in the same way")
    if options.power != 1 and not all(file.assumed_power for file in files):
        raise InputError("this format states the level of its pattern itself. Remove pattern_power, or set gain")
    samples = [_scaled(one, options) for one in _numbered(files, options)]
    if any(one.frequency and not 1e3 <= one.frequency <= 1e15 for one in samples):
        raise InputError('a frequency is below 1 kHz. In a table, name the unit in the header: "frequency (GHz)"')
    ports = max(one.port for one in samples) + 1
    present = {(one.frequency, one.port) for one in samples}
    if len(present) < len({frequency for frequency, _ in present}) * ports:
        raise InputError("every port needs a pattern at every frequency")
    if len(present) < len(samples) and (options.centres or options.gain_db is not None):
        raise InputError("its patterns have several phase centres each, so phase_centres and gain do not apply")
    if len(options.centres) not in (0, ports):
        raise InputError(f"phase_centres needs a point for each of the {ports} ports")
    phased = all(one.fields.shape[1] == 2 for file in files for one in file.samples)
    moved_at = options.frequency if options.centres and phased and not samples[0].frequency else None
    if moved_at == 0:
        raise InputError("names no frequency, which phase_centres needs. Set design_frequency to that of the file")
    if options.centres:
        samples = [_moved(one, np.array(options.centres[one.port]), moved_at, phased) for one in samples]
    if max(abs(one.centre).max() for one in samples) > 1e4:
        raise InputError("a phase centre lies more than 10 km from the antenna's origin. Check the unit")
    inputs = [[file.digest for file in files], options.power, options.centres, *([moved_at] if moved_at else [])]
    patterns = fitted(hashlib.sha256(repr(inputs).encode()).hexdigest(), samples, phased)
    cautions = [*_cautions(files, options), *patterns.cautions]
    if not phased and not options.centres and ports > max(len(options.polarizations), 1):
        cautions.append("the files have no phases, so all ports stand at the origin. Give phase_centres")
    return replace(patterns, basis=files[0].basis, plane=files[0].plane, cautions=tuple(dict.fromkeys(cautions)))


def _cautions(files: Sequence[PatternFile], options: PatternOptions) -> Iterator[str]:
    for file in files:
        yield from file.cautions
        if file.doubtful_gain and options.gain_db is None:
            yield file.doubtful_gain
        if file.polarization is None and not options.polarizations:
            yield "the file's polarisation is not understood, and is taken as vertical. Set polarization"


def _numbered(files: Sequence[PatternFile], options: PatternOptions) -> Iterator[Samples]:
    """All samples with both components, and with the ports of each frequency counted on from file to file."""
    taken = Counter[float]()
    for file in files:
        samples = file.samples
        if samples[0].fields.shape[1] == 1:
            wanted = options.polarizations or (file.polarization or 0.0,)
            samples = [
                _with_polarization(one, polarization, len(wanted) * one.port + number)
                for one in samples
                for number, polarization in enumerate(wanted)
            ]
        elif options.polarizations:
            raise InputError("the fields give the polarisation themselves. Remove polarization")
        numbers = sorted({one.port for one in samples})
        if len(files) == 1 and numbers != list(range(len(numbers))):
            raise InputError("number the ports 1, 2, … without a gap, as the Touchstone file does")
        yield from (replace(one, port=taken[one.frequency] + numbers.index(one.port)) for one in samples)
        taken.update(dict.fromkeys((one.frequency for one in samples), len(numbers)))


def _with_polarization(samples: Samples, polarization: Polarization, port: int) -> Samples:
    direction, *across = spherical_axes(samples.theta, samples.phi)
    vectors = polarized(unit_pattern, direction, polarization)
    return replace(samples, fields=samples.fields * np.einsum("nc,anc->na", vectors, across), port=port)


def _scaled(samples: Samples, options: PatternOptions) -> Samples:
    if not len(samples.fields):
        raise InputError("has a header and no values")
    if options.gain_db is None:
        return replace(samples, fields=samples.fields / math.sqrt(options.power))
    peak = np.linalg.norm(samples.fields, axis=1).max() or 1
    return replace(samples, fields=samples.fields * field_of_gain(np.array(options.gain_db)) / peak, efficiency=None)


def _moved(samples: Samples, centre: np.ndarray, frequency: float | None, phased: bool) -> Samples:
    """The samples about another point. A pattern that came without phases is simply placed there."""
    if not phased:
        return replace(samples, centre=centre)
    ahead = spherical_axes(samples.theta, samples.phi)[0] @ ((centre - samples.centre) @ samples.frame)
    delays = np.exp(-1j * wavenumber_at(frequency or samples.frequency) * ahead)
    return replace(samples, fields=samples.fields * delays[:, None], centre=centre)
