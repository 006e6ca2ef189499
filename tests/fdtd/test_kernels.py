"""The kernels beside plain NumPy, one step at a time over the whole grid in double precision."""

from dataclasses import replace

import numpy as np
import pytest
from fdtd.fdtd_cases import medley, start

from hpcmimo.fdtd import block, cpml, kernels
from hpcmimo.fdtd.circuit import build_circuit


def plain_steps(run, steps):
    """The fields (6, x, y, z) after `steps`."""
    model, grid, courant = run.model, run.model.grid, run.courant
    keys = grid.key(np.arange(6)[:, None, None, None], np.moveaxis(np.indices(grid.nodes), 0, -1))
    keep, gain = model.media.update(keys, model.band, courant)
    profiles = [cpml.profile(grid.cells[a], *grid.layers[a], model.band, courant) for a in range(3)]
    circuit = build_circuit(model.media, model.line, model.ports, model.loads, run.port, model.band, courant)
    state = np.zeros(circuit.first + circuit.size)
    psi = np.zeros((6, 3, *grid.nodes))

    def difference(target, source, axis):
        field, half = state[keys[source]], target // 3
        change = field - np.roll(field, 1 - 2 * half, axis)
        b, a, direct = profiles[axis][half].reshape(3, *np.where(np.arange(3) == axis, -1, 1))
        psi[target, axis] = b * psi[target, axis] + a * change
        return direct * change + psi[target, axis]

    for pulse in model.band.pulse(np.arange(steps), courant):
        for after in (False, True):
            for target in (3, 4, 5, 0, 1, 2) if after else ():
                b, c, other = (target + 1) % 3, (target + 2) % 3, 0 if target > 2 else 3
                curl = difference(target, other + c, b) - difference(target, other + b, c)
                state[keys[target]] = keep[target] * state[keys[target]] + gain[target] * curl
            for update in circuit.updates:
                if update.after == after:
                    terms = sum(weight * state[source] for source, weight in update.terms.items())
                    state[update.target] = terms + update.drive * pulse
    return state[keys]


@pytest.mark.parametrize(
    ("port", "tile", "boundaries"),
    [(0, 1, ("cpml",) * 6), (1, 10**7, ("magnetic", "cpml", "cpml", "electric", "electric", "magnetic"))],
)
def test_skewed_passes_equal_plain_steps(port, tile, boundaries, monkeypatch):
    monkeypatch.setattr(block, "_TILE_BYTES", tile)
    structure, frequencies, settings = medley()
    run = start(structure, frequencies, replace(settings, boundaries=boundaries), port)
    while run.step < 100:
        run.advance()
    wanted = plain_steps(run, run.step)
    index = np.moveaxis(np.indices(wanted.shape[1:]), 0, -1)
    found = run.block.state[run.block.offsets(np.arange(6)[:, None, None, None], index)]
    np.testing.assert_allclose(found, wanted, rtol=0, atol=5e-6 * abs(wanted).max())


def test_sums():
    rows = np.random.default_rng(1).standard_normal((4, 5, 96)).astype(np.float32)
    weights = (np.arange(96) % 3 > 0).astype(np.float32)
    found = kernels.sum_of_squares(rows, np.array([[1, 2, 0], [3, 5, 0]]), weights)
    assert found == pytest.approx(np.sum((rows[1:3, 2:5] * weights) ** 2), rel=1e-6)
    spectra, phases = rows[0].copy(), rows[1, :, 0].copy()
    kernels.accumulate(spectra, rows[2, 0], phases)
    np.testing.assert_allclose(spectra, rows[0] + np.outer(phases, rows[2, 0]), atol=1e-6)


def test_subnormals_work_again_after_a_pass():
    start(*medley()).advance()
    assert np.float32(1e-38) / np.float32(10) > 0
