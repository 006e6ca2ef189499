"""The FDTD benchmarks' case: a dipole beside a dielectric block, in a cube of cells with a PML and a far-field box.

Run as a script, it solves the case with hpcmimo on the ranks of its launcher and prints one line of JSON. The peers'
scripts import it under Debian's interpreter, so hpcmimo is imported late.
"""

import sys
import time

import harness
import numpy as np

CELL = 4e-3
PML_CELLS = 8
FREQUENCIES = [2.0e9, 2.4e9, 2.8e9]
PERMITTIVITY = 4.0
# In cells. The dipole runs along z, and its gap is the edge that starts at the origin.
ARMS = [(-7, 0), (1, 8)]
BLOCK = np.array([[3, -4, -8], [8, 7, 9]])
AZIMUTHS = np.radians(np.arange(0, 360, 30))


def box_reach(cells):
    """How many cells the far-field box reaches from the origin: it is half as wide as the grid."""
    return max(cells // 4, 12)


def report(cells, steps, seconds, field, **more):
    """Print a solver's result. `field` is |E| at the middle frequency towards AZIMUTHS, or None after a cut-off run."""
    pattern = None if field is None else (np.abs(field) / np.abs(field).max()).tolist()
    memory = 1e6 * harness.peak_megabytes()
    harness.report(rate=cells**3 * steps / seconds, steps=steps, pattern=pattern, memory=memory, **more)


def start(cells, comm=None):
    from hpcmimo import fdtd
    from hpcmimo.antennas.geometry import Block, Gap, Structure, Wire, box_corners
    from hpcmimo.fdtd.model import build_model
    from hpcmimo.fdtd.run import Simulation
    from hpcmimo.fdtd.team import GridTeam

    # A bare line of Yee edges is a wire 0.2 cells in radius, and each of its ends reaches about 0.4 cells further.
    ends = np.array([[0, 0, ARMS[0][0] - 0.4], [0, 0, ARMS[1][1] + 0.4]])
    air = np.full(3, box_reach(cells) - 2)
    structure = Structure(
        wires=(Wire(ends * CELL, 0.2 * CELL),),
        blocks=(Block(box_corners(-air, air) * CELL), Block(box_corners(*BLOCK) * CELL, permittivity=PERMITTIVITY)),
        ports=(Gap(np.array([0, 0, 0.5 * CELL])),),
    )
    settings = fdtd.Settings(CELL, margin=(cells // 2 - PML_CELLS - air[0]) * CELL, pml_cells=PML_CELLS)
    model = build_model(structure, FREQUENCIES, settings, patterns=True)
    assert (model.grid.cells == cells).all()
    return Simulation(model, settings, 0, GridTeam(comm))


def main(cells, use_mpi):
    import numba

    from hpcmimo import fdtd

    comm = None
    if use_mpi:
        from mpi4py import MPI

        comm = MPI.COMM_WORLD

    warm_up = start(48, comm)
    while not warm_up.step or not warm_up.has_decayed():
        warm_up.advance()
    del warm_up
    baseline = 1e6 * harness.peak_megabytes()
    begun = time.perf_counter()
    run = start(cells, comm)
    stepping = time.perf_counter()
    while not run.step or not run.has_decayed():
        run.advance()
    seconds = time.perf_counter() - stepping
    array = fdtd.combine(FREQUENCIES, [run.result()])[1]
    whole = time.perf_counter() - begun
    field = array.moment(np.stack([np.cos(AZIMUTHS), np.sin(AZIMUTHS), 0 * AZIMUTHS], axis=1))[0, :, 2]
    if run.team.rank == 0:
        impedance = array.impedance[0, 0]
        more = {
            "whole": whole,
            "baseline": baseline,
            "version": f"hpcmimo on Numba {numba.__version__}, single precision",
        }
        report(cells, run.step, seconds, field, impedance=[impedance.real, impedance.imag], **more)


if __name__ == "__main__":
    main(int(sys.argv[1]), "--mpi" in sys.argv)
