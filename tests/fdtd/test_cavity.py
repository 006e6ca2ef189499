"""Closed boxes, whose resonances and losses are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from fdtd.fdtd_cases import Z, block, mm, rectangle
from scipy.optimize import brentq

from hpcmimo import fdtd
from hpcmimo.antennas.geometry import Gap, Structure
from hpcmimo.constants import EPSILON_0, SPEED_OF_LIGHT
from hpcmimo.errors import SolveError
from hpcmimo.fdtd.circuit import LumpedElement
from hpcmimo.fdtd.cuts import GapCut
from hpcmimo.fdtd.media import fill_blocks
from hpcmimo.fdtd.model import build_model
from hpcmimo.fdtd.run import Simulation
from hpcmimo.fdtd.team import GridTeam

A, B, C = 0.096, 0.072, 0.048
METAL = ("electric",) * 6


def cavity(*fillings):
    return Structure(
        plates=(rectangle([36, 24, 0], [48, 24, 24]),),
        blocks=(block([0, 0, 0], [96, 72, 48]), *fillings),
        ports=(Gap(mm([40, 24, 0]), Z),),
    )


def pole(structure, guess, cell, boundaries=METAL):
    """The complex frequency nearest to `guess` at which the box rings, by a matrix pencil.

    The feed is taken out, and a gigaohm across one bare edge drives and watches the box instead.
    """
    settings = fdtd.Settings(cell, boundaries)
    model = build_model(structure, [guess], settings, patterns=False)
    edge = model.grid.key(2, np.rint(model.grid.local(mm([36, 24, 12]))).astype(int))
    probe = LumpedElement(GapCut(False, [edge[None]], [np.ones(1)], 1), False, (1e9 / 377, 0, 0))
    media = fill_blocks(structure.blocks, model.grid, model.band)
    run = Simulation(replace(model, media=media, ports=[probe]), settings, 0, GridTeam(None))
    signal = []
    while len(signal) < 80:
        voltage = run.advance()[-1, 0]
        if run.step * run.courant > model.band.duration:
            signal.append(voltage)
    _, values, rows = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(signal, 40), full_matrices=False)
    rows = rows[values > 1e-5 * values[0]]
    roots = np.linalg.eigvals(np.linalg.lstsq(rows.T[:-1], rows.T[1:])[0]).astype(complex)
    poles = np.log(roots) / (2j * np.pi * run.stride * run.courant * cell / SPEED_OF_LIGHT)
    return poles[abs(poles - guess).argmin()]


@pytest.mark.parametrize(
    ("boundaries", "half_waves"),
    [
        (METAL, (1, 1, 0)),
        (("magnetic", "electric") * 2 + METAL[:2], (0.5, 0.5, 0)),
        (("electric", "magnetic", "magnetic", "magnetic", "electric", "magnetic"), (0.5, 0, 0.5)),
    ],
)
def test_resonances_converge_at_second_order(boundaries, half_waves):
    exact = SPEED_OF_LIGHT / 2 * np.linalg.norm(np.divide(half_waves, [A, B, C]))
    errors = np.array([pole(cavity(), exact, cell, boundaries).real / exact - 1 for cell in (6e-3, 3e-3, 1.5e-3)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.15)
    assert abs(errors[-1]) < 1e-4


@pytest.mark.parametrize(("permittivity", "permeability"), [(4, 1), (1, 3), (2, 2)])
def test_a_slab_that_ends_between_grid_planes(permittivity, permeability):
    depth = 0.0404

    def mismatch(k):
        inside, outside = (np.sqrt(n * k**2 - (np.pi / B) ** 2 + 0j) for n in (permittivity * permeability, 1))
        left = np.cos(inside * depth) * np.sin(outside * (A - depth)) / outside / permeability
        return (left + np.sin(inside * depth) / inside * np.cos(outside * (A - depth))).real

    exact = brentq(mismatch, 25, 48) * SPEED_OF_LIGHT / (2 * np.pi)
    slab = block([0, 0, 0], [40.4, 72, 48], permittivity=permittivity, permeability=permeability)
    assert pole(cavity(slab), exact, 2e-3).real == pytest.approx(exact, rel=6e-4)


@pytest.mark.parametrize("loss", ["conductivity", "permittivity", "permeability"])
def test_a_lossy_filling_has_the_q_of_its_loss_tangent(loss):
    exact = SPEED_OF_LIGHT / 2 * np.hypot(1 / A, 1 / B) / 2
    value = 0.02 * 2 * np.pi * exact * 2 * EPSILON_0 if loss == "conductivity" else 2 - 0.04j
    filling = block([0, 0, 0], [96, 72, 48], **{"permittivity": 2, "permeability": 2, loss: value})
    found = pole(cavity(filling), exact, 4e-3)
    assert found.real / (2 * found.imag) == pytest.approx(50, rel=3e-3)


def test_a_hollow_metal_block_is_a_cavity():
    shell = block([-12, -6, -6], [102, 78, 60], metal=True)
    exact = SPEED_OF_LIGHT / 2 * np.hypot(1 / A, 1 / B)
    hollow = replace(cavity(), blocks=(shell, *cavity().blocks))
    assert pole(hollow, exact, 3e-3).real == pytest.approx(exact, rel=4e-4)


def test_a_box_that_rings_for_ever_fails():
    settings = fdtd.Settings(6e-3, METAL, resistance=1e7)
    with pytest.raises(SolveError, match=r"still at .* raise max_steps"):
        fdtd.solve(cavity(), [2.6e9], settings, patterns=False)
