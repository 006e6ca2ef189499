"""The matrix of a sphere with 3,072 unknowns on one core, beside SciPy's LU of it and bempp-cl's fill.

python benchmarks/mom_fill.py [--no-peer]. The fill runs from the mesh to the whole matrix, singular integrals
included. Neither side's compilation is counted. The answers compared are the fields scattered from a plane wave.
"""

import sys
import tempfile
from pathlib import Path

import harness
import numpy as np

RADIUS, WAVENUMBER = 0.5, 2 * np.pi
DIRECTIONS = np.array([[0, 0, 1.0], [0, 0, -1], [0, 1, 0], [0.6, 0, 0.8]])
TOLERANCE = 1e-3  # of the strongest field


def peer(path):
    import bempp_cl.api as bempp
    from bempp_cl.api.operators import boundary, far_field

    bempp.DEFAULT_DEVICE_INTERFACE = "numba"

    def operator(grid):
        rwg, snc = bempp.function_space(grid, "RWG", 0), bempp.function_space(grid, "SNC", 0)
        return boundary.maxwell.electric_field(rwg, rwg, snc, WAVENUMBER), rwg, snc

    @bempp.complex_callable
    def incident(x, normal, domain, result):
        result[:] = np.cross(np.array([np.exp(1j * WAVENUMBER * x[2]), 0j, 0j]), normal)

    operator(bempp.shapes.regular_sphere(1))[0].weak_form()
    with np.load(path) as mesh:
        efie, rwg, snc = operator(bempp.Grid(mesh["points"].T, mesh["triangles"].T))
    seconds, _ = harness.timed(efie.weak_form, 1)
    memory = harness.peak_megabytes()
    current = bempp.linalg.lu(efie, bempp.GridFunction(rwg, fun=incident, dual_space=snc))
    # bempp-cl's time convention is the opposite one.
    field = np.conj(-(far_field.maxwell.electric_field(rwg, DIRECTIONS.T, WAVENUMBER) * current)).T.copy()
    harness.report(
        seconds=seconds, field=field.view(float).tolist(), memory=memory, version=harness.versions("bempp-cl")
    )


def main(with_peer):
    from mom_shapes import sphere
    from scipy.linalg import lu_factor, lu_solve

    from hpcmimo.antennas.geometry import Structure
    from hpcmimo.constants import ETA_0, SPEED_OF_LIGHT
    from hpcmimo.mom.fill import MatrixBlock
    from hpcmimo.mom.model import discretise
    from hpcmimo.mom.radiators import radiators_of

    def fill(surface):
        model = discretise(Structure(surfaces=(surface,)), 1.0)
        everything = np.arange(model.unknowns)
        return model, MatrixBlock(model, everything, everything).matrix(SPEED_OF_LIGHT)

    fill(sphere(RADIUS, 2))
    surface = sphere(RADIUS, 16)
    seconds, (model, matrix) = harness.timed(lambda: fill(surface))
    memory = harness.peak_megabytes()
    lu_seconds, factors = harness.timed(lambda: lu_factor(matrix.T, check_finite=False))
    print(f"Sphere, {model.unknowns:,} unknowns\n  {harness.versions()}: fill {seconds:.2f} s; peak {memory:.0f} MB")
    print(f"  SciPy's LU: {lu_seconds:.2f} s; the fill takes {seconds / lu_seconds:.2f} of it", flush=True)
    if not with_peer:
        return 0

    incident = np.exp(-1j * WAVENUMBER * model.elements.points[..., 2])
    voltages = model.basis @ np.einsum("ecp,ep->ec", model.elements.moments[..., 0], incident).ravel()
    currents = lu_solve(factors, voltages[:, None])
    (radiator,) = radiators_of(model, [np.arange(len(model.elements))], currents, WAVENUMBER)
    moment = radiator.moment(DIRECTIONS)[0] * np.exp(1j * WAVENUMBER * DIRECTIONS @ radiator.centre)[:, None]
    field = 1j * WAVENUMBER * ETA_0 / (4 * np.pi) * np.cross(DIRECTIONS, np.cross(DIRECTIONS, moment))
    # bempp-cl needs all normals to point outwards.
    inward = np.linalg.det(surface.points[surface.triangles])[:, None] < 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sphere.npz")
        np.savez(path, points=surface.points, triangles=np.where(inward, surface.triangles[:, ::-1], surface.triangles))
        try:
            bempp = harness.result_of(harness.peer_python("bempp"), __file__, "--peer", path)
        except RuntimeError as error:
            print(f"  bempp-cl: not measured ({error})")
            return 0
    apart = abs(np.array(bempp["field"]).view(complex) - field).max() / abs(field).max()
    print(f"  {bempp['version']}: fill {bempp['seconds']:.1f} s; peak {bempp['memory']:.0f} MB")
    print(f"  ratio {bempp['seconds'] / seconds:.0f}; the scattered fields differ by {apart:.1e} of the strongest")
    return int(not apart <= TOLERANCE)


if __name__ == "__main__":
    sys.exit(peer(sys.argv[2]) if "--peer" in sys.argv else main("--no-peer" not in sys.argv))
