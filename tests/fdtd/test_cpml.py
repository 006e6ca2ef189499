"""The absorbing boundary."""

import numpy as np
import pytest
from fdtd.fdtd_cases import Z, mm, start

from hpcmimo import fdtd, mom
from hpcmimo.antennas.dipoles import wire_dipoles
from hpcmimo.antennas.geometry import Gap, Structure, Wire


@pytest.mark.parametrize("cell", [5e-3, 2.5e-3])
@pytest.mark.slow
def test_reflection_is_below_minus_60_db(cell):
    """Probes two cells from a face, an edge and a corner see the same as in a grid too large for an echo."""
    dipole = Structure(wires=(Wire(np.outer([-2, 2], Z) * cell, cell / 20),), ports=(Gap(mm([0, 0, 0])),))
    probes = np.array([[6, 0, 0], [0, -6, 1], [6, 6, 0], [-6, 6, 8], [1, 1, -8]])
    histories = []
    for settings in (fdtd.Settings(cell), fdtd.Settings(cell, margin=0.2, pml_cells=16)):
        run = start(dipole, [2e9, 3e9], settings)
        places = run.block.offsets(np.arange(3)[:, None], probes + run.model.grid.local(np.zeros(3)).astype(int))
        history = []
        while run.step * run.courant < run.model.band.duration:
            run.advance()
            history.append(run.block.state[places])
        histories.append(np.array(history))
    echo = np.linalg.norm(histories[0] - histories[1], axis=1).max(axis=0)
    assert (echo < 1e-3 * np.linalg.norm(histories[1], axis=1).max(axis=0)).all()


@pytest.mark.slow
def test_a_narrow_grid_does_not_guide_the_wave_along_it():
    pair = wire_dipoles(2, 0.9, 0.06, 1e-4)
    frequencies, settings = [2.0e9, 2.4e9], fdtd.Settings(5e-3, decay=1e-3)
    run = fdtd.run_port(pair, frequencies, settings, 0, patterns=False)
    # The pair is symmetric, so one run gives the even and the odd impedance.
    even, odd = ((run["voltages"] @ [1, sign]) / (run["currents"] @ [1, sign]) for sign in (1, -1))
    wanted = [array.impedance[0, 1] for array in mom.solve(pair, frequencies, mom.Settings())]
    np.testing.assert_allclose(abs(even - odd) / 2, np.abs(wanted), rtol=0.03)
