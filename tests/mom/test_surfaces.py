"""Lengths are in wavelengths, except on the card."""

from dataclasses import replace

import numpy as np
import pytest
from mom_shapes import ORIGIN, X, Y, Z, card, grid, radiator_of_currents, rectangle, sphere
from scipy.special import lpmv, spherical_jn, spherical_yn

from hpcmimo.antennas.dipoles import strip_dipoles, wire_dipoles
from hpcmimo.antennas.geometry import Block, Gap, Load, Structure, Surface, Wire, box_corners, rotation_matrix
from hpcmimo.constants import ETA_0, SPEED_OF_LIGHT
from hpcmimo.errors import InputError, ModelWarning
from hpcmimo.mom import Settings, assess, solve
from hpcmimo.mom.fill import MatrixBlock
from hpcmimo.mom.model import discretise
from hpcmimo.mom.radiators import radiators_of

F, K = SPEED_OF_LIGHT, 2 * np.pi
GROUND = rectangle(-0.2 * (X + Y), 0.4 * X, 0.4 * Y)
MONOPOLE = Structure(wires=(Wire(np.array([ORIGIN, 0.24 * Z]), 2e-3),), plates=(GROUND,), ports=(Gap(ORIGIN),))
STRIP = grid(-0.01 * X - 0.24 * Z, 0.02 * X, 0.48 * Z, (2, 16))
MESHED = Structure(surfaces=(STRIP,), ports=(Gap(ORIGIN, Z),))


def impedance(structure, refinement=1.0):
    return solve(structure, [F], Settings(refinement), patterns=False)[0].impedance


def riccati(n, x):
    """x jₙ, x hₙ⁽²⁾ and their derivatives."""
    j, dj = spherical_jn(n, x), spherical_jn(n, x, True)
    h, dh = j - 1j * spherical_yn(n, x), dj - 1j * spherical_yn(n, x, True)
    return x * j, x * h, j + x * dj, h + x * dh


def test_a_sphere_converges_to_the_mie_series():
    radius, n = 0.2, np.arange(1, 15)
    j, h, dj, dh = riccati(n, K * radius)
    # The scattering amplitudes, forwards and backwards, with their phase.
    wanted = np.array([(n + 0.5) @ (dj / dh + j / h), ((n + 0.5) * (-1) ** (n + 1)) @ (dj / dh - j / h)]) / (1j * K)
    errors = []
    for divisions in (3, 6, 12):
        model = discretise(Structure(surfaces=(sphere(radius, divisions),)), 1.0)
        incident = np.exp(-1j * K * model.elements.points[..., 2])
        voltages = model.basis @ np.einsum("ecp,ep->ec", model.elements.moments[..., 0], incident).ravel()
        everything = np.arange(model.unknowns)
        currents = np.linalg.solve(MatrixBlock(model, everything, everything).matrix(F), voltages[:, None])
        (radiator,) = radiators_of(model, [np.arange(len(model.elements))], currents, K)
        found = -1j * K * ETA_0 / (4 * np.pi) * radiator.moment(np.array([Z, -Z]))[0, :, 0]
        errors.append(abs(found / wanted - 1).max())
    assert errors[2] < 0.01
    assert errors[0] > 3.5 * errors[1] > 3.5**2 * errors[2]


@pytest.mark.parametrize("width", [None, 0.02])
@pytest.mark.slow
def test_a_gap_round_a_sphere_has_the_conductance_of_its_mode_series(width):
    radius, n = 0.15, np.arange(1, 15)
    _, h, _, dh = riccati(n, K * radius)
    wanted = np.sum(np.pi * (2 * n + 1) / (n * (n + 1)) * lpmv(1, n, 0) ** 2 * h / (1j * ETA_0 * dh)).real
    fed = Structure(surfaces=(sphere(radius, 12),), ports=(Gap(radius * X, Z, width),))
    assert (1 / impedance(fed)[0, 0]).real == pytest.approx(wanted, rel=0.015)


@pytest.mark.parametrize("width", [1e-3, 1e-2])
def test_a_strip_acts_as_a_wire_of_a_quarter_its_width(width):
    strips, wires = strip_dipoles(2, 0.25, 0.48, width), wire_dipoles(2, 0.25, 0.48, width / 4)
    assert abs(impedance(strips) - impedance(wires)).max() < 2.5


def test_a_turned_and_shifted_strip_is_the_same_strip():
    strip = strip_dipoles(1, 0, 0.48, 4e-3)
    np.testing.assert_allclose(
        impedance(strip.placed(rotation_matrix(20, 50, 70), 99 * X)), impedance(strip), rtol=1e-4
    )


def test_plates_that_touch_or_overlap_are_one():
    whole = strip_dipoles(1, 0, 0.48, 0.01)
    spans = [(-0.24, 0.2), (-0.04, 0.15), (0.05, 0.19)]
    pieces = replace(whole, plates=tuple(rectangle(-0.005 * X + z * Z, 0.01 * X, h * Z) for z, h in spans))
    turned = pieces.placed(rotation_matrix(20, 50, 70), X)
    np.testing.assert_allclose(impedance(turned), impedance(whole), rtol=1e-3)


def test_a_strip_with_a_fold_and_a_tee_acts_as_its_wires():
    w, top = 4e-3, 0.15 * Z
    side = w * Y
    strips = [(-0.2 * Z, 0.35 * Z), (top - 0.06 * X, 0.12 * X), (-0.2 * Z, 0.05 * X)]
    plates = tuple(rectangle(start - side / 2, span, side) for start, span in strips)
    wires = tuple(Wire(np.array([start, start + span]), w / 4) for start, span in strips)
    ports = (Gap(ORIGIN, Z),)
    found, wanted = impedance(Structure(plates=plates, ports=ports)), impedance(Structure(wires=wires, ports=ports))
    np.testing.assert_allclose(found, wanted, rtol=0.04)


def test_a_wire_and_a_strip_on_a_plate_agree():
    blade = rectangle(-4e-3 * X, 8e-3 * X, 0.24 * Z)
    assert abs(impedance(MONOPOLE) - impedance(Structure(plates=(GROUND, blade), ports=(Gap(ORIGIN, Z),)))) < 2.5


def test_a_wire_finds_its_foot_on_a_given_mesh():
    meshed = replace(MONOPOLE, plates=(), surfaces=(grid(-0.2 * (X + Y), 0.4 * X, 0.4 * Y, (15, 13)),))
    assert abs(impedance(meshed) - impedance(MONOPOLE)) < 2.5


def test_wires_through_a_plate_driven_oddly_do_not_see_it():
    # The field of a dipole is at right angles to its middle plane, so a plate there carries no current.
    through = replace(
        MONOPOLE, wires=(Wire(np.outer([-0.24, 0, 0.24], Z), 2e-3),), ports=(Gap(4e-3 * Z), Gap(-4e-3 * Z))
    )
    np.testing.assert_allclose(
        impedance(through).sum(), impedance(wire_dipoles(1, 0, 0.48, 2e-3, gap=0.016)), rtol=5e-3
    )


def test_power_balances_on_wires_plates_and_blocks_together():
    structure = Structure(
        wires=(Wire(np.array([0.02 * X, 0.02 * X + 0.2 * Z]), 1e-3),),
        plates=(rectangle([0.05, -0.005, -0.05], 0.2 * X, 0.01 * Y),),
        blocks=(Block(box_corners(np.array([-0.05, -0.03, -0.1]), np.array([0.05, 0.03, 0])), metal=True),),
        ports=(Gap(0.02 * X), Gap(np.array([0.05, 0, -0.05]), X)),
    )
    array = solve(structure, [F])[0]
    assert len(array.radiators) == 1
    np.testing.assert_allclose(array.impedance, array.impedance.T, rtol=1e-9)
    np.testing.assert_allclose(array.radiation_matrix(), array.impedance.real, atol=1e-4 * array.impedance.real.max())


@pytest.mark.slow
def test_the_card_is_matched_and_converged():
    def scattering(refinement):
        z = solve(card(), [2.45e9], Settings(refinement), patterns=False)[0].impedance
        return (z - 50 * np.eye(2)) @ np.linalg.inv(z + 50 * np.eye(2))

    default, fine = scattering(1), scattering(2)
    assert abs(fine).max() < 10 ** (-15 / 20)
    assert abs(default - fine).max() < 0.03


def test_radiators_match_a_fit_to_the_sampled_pattern():
    model = discretise(MESHED.placed(rotation_matrix(10, 20, 30), X), 1.0)
    currents = np.random.default_rng(0).normal(size=(model.unknowns, 4)).view(complex)
    moments = np.einsum("ecj,ecpx->jepx", (model.basis.T @ currents).reshape(-1, 3, 2), model.elements.moments)
    fitted = radiator_of_currents(model.elements.points.reshape(-1, 3), moments.reshape(2, -1, 3), K)
    (ours,) = radiators_of(model, [np.arange(len(model.elements))], currents, K)
    directions = rotation_matrix(5, 60, 110)
    found, wanted = (r.moment(directions) * np.exp(1j * K * directions @ r.centre)[:, None] for r in (ours, fitted))
    np.testing.assert_allclose(found, wanted, atol=1e-7 * abs(wanted).max())


def test_every_way_to_name_a_cut_gives_the_same_port():
    def pair(gap):
        return impedance(replace(MESHED, ports=(gap, Gap(0.12 * Z, Z))))

    edges = np.array([[-0.01 * X, ORIGIN], [0.01 * X, ORIGIN]])
    for gap in (Gap(ORIGIN, edges=edges), Gap(0.004 * X), Gap(-0.01 * X, Z + 0.2 * X)):
        np.testing.assert_allclose(pair(gap), pair(Gap(ORIGIN, Z)), rtol=1e-9)
    np.testing.assert_allclose(pair(Gap(ORIGIN, -Z, edges=edges)), pair(Gap(ORIGIN, Z)) * [[1, -1], [-1, 1]], rtol=1e-9)
    assert abs(pair(Gap(ORIGIN, Z, 0.004))[0, 0] / pair(Gap(ORIGIN, Z))[0, 0] - 1) < 0.1


def test_a_port_on_a_junction_edge_feeds_the_strip_that_it_points_into():
    ground, blade = grid(-0.2 * (X + Y), 0.4 * X, 0.4 * Y, (20, 10)), grid(-0.02 * X, 0.04 * X, 0.22 * Z, (2, 10))
    meshed = impedance(Structure(surfaces=(ground, blade), ports=(Gap(ORIGIN, Z),)))
    plates = (GROUND, rectangle(-0.02 * X, 0.04 * X, 0.22 * Z))
    assert abs(meshed - impedance(Structure(plates=plates, ports=(Gap(ORIGIN, Z, 0.01),)))) < 8


def test_a_load_on_a_strip_acts_as_a_terminated_port():
    strip, load = strip_dipoles(1, 0, 0.48, 0.01), Load(Gap(0.1 * Z, Z), 10 - 70j)
    z = impedance(replace(strip, ports=(*strip.ports, load.gap)))
    wanted = z[0, 0] - z[0, 1] ** 2 / (z[1, 1] + 10 - 70j)
    assert impedance(replace(strip, loads=(load,)))[0, 0] == pytest.approx(wanted, rel=1e-9)


def test_duplicate_vertices_and_flipped_or_repeated_triangles_are_mended():
    corners = STRIP.points[STRIP.triangles]
    corners[::3] = corners[::3, ::-1]
    corners = np.vstack([corners, corners[:5]]).reshape(-1, 3)
    corners += np.random.default_rng(0).normal(scale=1e-8, size=corners.shape)
    soup = replace(MESHED, surfaces=(Surface(corners, np.arange(len(corners)).reshape(-1, 3)),))
    np.testing.assert_allclose(impedance(soup), impedance(MESHED), rtol=1e-4)


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        (
            replace(MESHED, surfaces=(replace(STRIP, triangles=np.r_[STRIP.triangles, [[0, 1, 2]]]),)),
            "64 .* degenerate",
        ),
        (replace(MESHED, surfaces=(replace(STRIP, triangles=STRIP.triangles + 1),)), "names a point"),
        (replace(MESHED, ports=(Gap(0.1 * Y, Z),)), "on no edge"),
        (replace(MESHED, ports=(Gap(0.015 * Z, Z),)), "on no edge"),
        (replace(MESHED, ports=(Gap(0.24 * Z, Z),)), "rim"),
        (replace(MESHED, ports=(Gap(0.24 * Z, Z, 0.01),)), "does not reach"),
        (replace(MESHED, ports=(Gap(ORIGIN, edges=np.array([[ORIGIN, 0.01 * X]])),)), "does not cut"),
        (replace(MESHED, ports=(Gap(ORIGIN, edges=np.array([[Y, X]])),)), "on no edge"),
        (replace(MESHED, plates=(rectangle(0.005 * X + 0.1 * Z, 0.003 * X, 0.1 * Y),)), "without a common vertex"),
        (replace(MONOPOLE, wires=(Wire(np.array([-0.1 * Z, 0.2 * Z]), 1e-3),)), "passes through"),
        (replace(MONOPOLE, wires=(Wire(np.array([0.1 * Z, ORIGIN, X]), 1e-3),)), "runs inside"),
    ],
)
def test_bad_meshes_and_ports_are_refused(structure, message):
    with pytest.raises(InputError, match=message):
        assess(structure, [F])


def test_triangles_that_lie_on_each_other_warn():
    ends = [np.linalg.norm(STRIP.points - x * X - z * Z, axis=1).argmin() for x, z in ((-1, -1), (1, -1), (0, -0.18))]
    patched = replace(STRIP, triangles=np.r_[STRIP.triangles, [ends]])
    with pytest.warns(ModelWarning) as caught:
        assess(replace(MESHED, surfaces=(patched,)), [F])
    assert "lie on each other" in str(caught[0].message)


def test_a_mesh_too_coarse_for_the_frequency_warns():
    with pytest.warns(ModelWarning, match="too coarse"):
        assess(MESHED, [8 * F])
    with pytest.raises(InputError, match="unit"):
        assess(MESHED, [1000 * F])
