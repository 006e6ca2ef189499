"""Touchstone files, through scikit-rf."""

from pathlib import Path

import numpy as np

from hpcmimo.constants import Complex, Real


def write_touchstone(stem: Path, frequencies: Real, impedance: Complex) -> Path:
    """Write (frequencies, ports, ports) impedances as S-parameters at 50 ohm, to `stem` plus ".s2p" or the like."""
    import skrf

    order = np.argsort(frequencies)
    frequency = skrf.Frequency.from_f(frequencies[order], unit="Hz")
    network = skrf.Network(frequency=frequency, s=skrf.network.z2s(impedance[order], 50), z0=50, name="hpcmimo")
    path = stem.with_name(f"{stem.name}.s{impedance.shape[-1]}p")
    path.write_text(network.write_touchstone(return_string=True, skrf_comment=False, form="ri"))
    return path
