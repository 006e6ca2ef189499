"""Diffracted fields against exact solutions, full-wave solves, and the laws that any field obeys."""

import numpy as np
import pytest
from floors import DIPOLE_PAIR, IDEAL_PAIR, run, tables
from scipy.special import jv

from hpcmimo.constants import wavenumber_at
from hpcmimo.physics import Gap, Plate, Structure, Wire, solve_mom

K = wavenumber_at(2.45e9)
IDEAL = {"kind": "ideal"}
MATERIALS = {
    "tiled": {"layers": [{"thickness": 0.01, "permittivity": "6-0.2j"}, {"thickness": 0.06, "permittivity": "3-0.1j"}]},
    "concrete": {"layers": [{"thickness": 0.3, "itu": "concrete"}]},
}
FAR = 2e4
SHEET, CORNER = [[0, 0], [FAR, 0]], [[0, -FAR], [0, 0], [FAR, 0]]
FURNISHED = {
    "height": 3,
    "floor": "concrete",
    "materials": MATERIALS,
    "walls": [
        {"points": [[-3, 4], [1, 4]], "material": "tiled"},
        {"points": [[1, 4], [2, 4]], "material": "tiled", "z": [2, 3]},
        {"points": [[2, 4], [5, 4], [6, 1]], "material": "tiled"},
    ],
    "boxes": [
        {"center": [1, 1.5], "size": [1, 0.7], "z": [0, 1.1], "yaw": 25, "material": "pec"},
        {"center": [3.3, 2, 1.9], "size": [0.8, 1, 0.6], "yaw": -10, "material": "tiled"},
    ],
}


def channel(tx, rx, scene=None, antenna=IDEAL, turns=({}, {}), **limits):
    job = tables(list(tx), np.asarray(rx).tolist(), antenna, **({"scene": scene} if scene else {}), **limits)
    job["tx"] |= turns[0]
    job["rx"] |= turns[1]
    return run(job).channel.values


def wedge(points, material):
    return {"walls": [{"points": points, "material": material, "z": [-FAR, FAR]}], "materials": MATERIALS}


def ring(degrees, radius, z=0.0):
    angles = np.radians(np.ravel(degrees))
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(len(angles), z)])


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("slope", [0, 0.7])
def test_a_right_angled_wedge_gives_its_eigenfunction_series(hard, slope):
    """The source is far enough for a plane wave. Along the edge, E is soft and H hard, and E_x follows from ∂H_z/∂y."""
    incidence, across, orders = np.radians(50), K / np.hypot(1, slope), np.arange(200)[:, None] / 1.5
    source, points = ring(50, 5e3, 5e3 * slope)[0], ring(np.arange(5, 270, 5), 0.8)

    def series(shift):
        x, y = points[:, 0], points[:, 1] + shift
        mode = np.cos if hard else np.sin
        terms = 1j**orders * jv(orders, across * np.hypot(x, y)) * mode(orders * (np.arctan2(y, x) % (2 * np.pi)))
        total = (np.where(orders, 4, 2) / 1.5 * terms * mode(orders * incidence)).sum(axis=0)
        return np.array([total, np.exp(1j * across * (x * np.cos(incidence) + y * np.sin(incidence)))])

    total, incident = series(1e-5) - series(-1e-5) if hard else series(0)
    turns = ({"pitch": 90, "yaw": 140}, {"pitch": 90}) if hard else ({}, {})
    found = channel(source, points, wedge(CORNER, "pec"), turns=turns, max_interactions=1, max_diffractions=1)
    ratio = (found / channel(source, points, turns=turns)).ravel()
    # UTD leaves out the field's radial part, which falls with 1/kρ, and the hard case's receiver picks that up.
    assert abs(ratio - total / incident).max() < (0.06 if hard else 0.005)


@pytest.mark.parametrize("material", ["pec", "tiled", "concrete"])
@pytest.mark.parametrize(
    ("points", "bearing", "boundaries"), [(SHEET, 60, [120, 240]), (CORNER, 35, [145, 215]), (CORNER, 230, [50, 130])]
)
@pytest.mark.parametrize("turn", [{}, {"pitch": 90, "yaw": 100}])
def test_the_field_is_continuous_across_both_boundaries(material, points, bearing, boundaries, turn):
    receivers = ring(np.add.outer(boundaries, [-1e-4, 0, 1e-4]), 2.5, -1.1)
    ends = ring(bearing, 3, 0.9)[0], receivers, wedge(points, material), IDEAL, (turn, turn | {"roll": 20})
    total = channel(*ends, max_interactions=2, max_diffractions=1).reshape(2, 3)
    specular = channel(*ends, max_interactions=2).reshape(2, 3)
    assert (abs(total @ [1, -2, 1]) < 1e-4 * abs(specular[:, 2] - specular[:, 0])).all()


@pytest.mark.parametrize("material", ["pec", "tiled"])
def test_the_field_is_continuous_past_a_doorway(material):
    walls = [([[-50, 0], [0, 0]], [-50, 50]), ([[0, 0], [0.9, 0]], [2.1, 50]), ([[0.9, 0], [50, 0]], [-50, 50])]
    scene = {"walls": [{"points": p, "z": z, "material": material} for p, z in walls], "materials": MATERIALS}
    walk = np.linspace([-1.5, 2, 1.2], [2.5, 2, 1.2], 2001)
    free = channel([0.3, -3, 1.5], walk).ravel()
    total, specular = (
        channel([0.3, -3, 1.5], walk, scene, max_interactions=2, max_diffractions=n).ravel() / free for n in (1, 0)
    )
    assert abs(np.diff(specular)).max() > 0.5
    # What remains is the lintel's ray, which ends with the lintel: corners do not diffract.
    assert abs(np.diff(total)).max() < 0.07 * abs(np.diff(specular)).max()


@pytest.mark.parametrize("turn", [{}, {"pitch": 90, "yaw": 90}])
@pytest.mark.parametrize("second", [[[2, 0.2], [2, -FAR]], None])
def test_double_diffraction_continues_single_diffraction_into_its_shadow(turn, second):
    """Behind a second screen, or along the top of one box."""
    if second:
        scene = {"walls": [{"points": p, "material": "pec", "z": [-FAR, FAR]} for p in ([[0, 0], [0, -FAR]], second)]}
    else:
        scene = {"boxes": [{"center": [1, -50, 0], "size": [2, 100, 200], "material": "pec"}]}
    receivers = [[5, (0.5 if second else 0) + shift, 0.7] for shift in (-1e-6, 1e-6)]
    twice, once = (
        channel([-3, -0.4, 0], receivers, scene, turns=(turn, turn), max_interactions=n, max_diffractions=n).ravel()
        for n in (2, 1)
    )
    free = abs(channel([-3, -0.4, 0], receivers, turns=(turn, turn))).max()
    assert abs(np.diff(twice)) < 1e-4 * free
    assert abs(np.diff(once)) > 0.1 * free or not (second or turn)  # a soft field is zero along a face


@pytest.mark.parametrize("diffractions", [1, 2])
def test_swapping_the_ends_transposes_the_channel(diffractions):
    ends = [[-1.2, 0.4, 1.6], [2.9, 6.1, 1.3]]
    turns = {"yaw": 20, "pitch": 35}, {"yaw": -50, "roll": 60}
    limits = {"max_interactions": 4, "mechanisms": ["diffracted", "doubly_diffracted"][diffractions - 1]}
    there = channel(ends[0], ends[1:], FURNISHED, DIPOLE_PAIR, turns, **limits)[0]
    back = channel(ends[1], ends[:1], FURNISHED, DIPOLE_PAIR, turns[::-1], **limits)[0]
    assert abs(there).min() > 0
    assert abs(there - back.T).max() < 1e-5 * abs(there).max()


@pytest.mark.parametrize(("mechanisms", "tolerance"), [("direct+diffracted", 0.02), ("doubly_diffracted", 0.05)])
def test_an_array_sees_what_its_elements_would_see_alone(mechanisms, tolerance):
    """The arrays are 0.24 m long, so they stay whole. The shadow boundary runs through the receiving one."""
    walls = [{"points": [[0, 0], [FAR, 0]], "z": [-FAR, FAR]}, {"points": [[-FAR, 3], [FAR, 3]], "z": [-FAR, -1]}]
    scene = {"walls": [wall | {"material": "pec"} for wall in walls[: 1 + ("doubly" in mechanisms)]]}
    tx, rx = np.array([0.1, -8, 0.5]) - 2 * np.array(["doubly" in mechanisms, 0, 0]), np.array([0, 9, 0.2])
    offsets, options = np.outer([-0.12, 0, 0.12], [1, 0, 0]), {"max_interactions": 2, "mechanisms": mechanisms}
    whole = channel(tx, [rx], scene, IDEAL_PAIR | {"count": 3, "spacing": 0.12}, **options)[0]
    alone = np.column_stack([channel(tx + offset, rx + offsets, scene, **options).ravel() for offset in offsets])
    assert abs(whole / alone - 1).max() < tolerance


def test_no_gain_beside_an_edge_exceeds_0_db():
    points = np.vstack([ring(np.arange(0, 360, 15), radius) for radius in (0, 1e-7, 1e-4, 1e-2, 0.05)])
    for tx in ([-0.3, 0.4, 0.1], [-1e-3, 1e-3, 0.3]):
        for scene in (
            wedge(SHEET, "pec"),
            {"boxes": [{"center": [0.1, -0.1, 0], "size": [0.2, 0.2, 1], "material": "pec"}]},
        ):
            field = abs(channel(tx, points, scene, max_interactions=3, max_diffractions=2))
            assert np.isfinite(field).all()
            assert 0 < field.max() < 0.25


@pytest.mark.slow
def test_a_metal_plate_casts_the_shadow_that_the_method_of_moments_gives():
    """A plate of 2.5 wavelengths square. The rays have no corners, so these lie outside the first Fresnel zones."""
    wavelength = 2 * np.pi / K
    half, tx = 1.25 * wavelength, np.array([0.1, -2, 0.05]) * wavelength
    points = np.linspace([-4, 2, 0.1], [4, 2, 0.1], 15) * wavelength
    arm = np.array([[0, 0, -0.05], [0, 0, 0.05]]) * wavelength
    probes = {"wires": tuple(Wire(p + arm, 1e-4) for p in (tx, *points)), "ports": tuple(map(Gap, (tx, *points)))}
    plate = Plate(half * np.array([[-1, 0, -1], [1, 0, -1], [1, 0, 1], [-1, 0, 1.0]]))
    shaded, free = (
        solve_mom(Structure(plates=plates, **probes), [2.45e9], refinement=0.6)[0].impedance[1:, 0]
        for plates in ((plate,), ())
    )
    scene = {"walls": [{"points": [[-half, 0], [half, 0]], "z": [-half, half], "material": "pec"}]}
    errors = [
        np.sqrt(
            np.mean(
                abs(
                    (channel(tx, points, scene, max_interactions=2, max_diffractions=n) / channel(tx, points)).ravel()
                    - shaded / free
                )
                ** 2
            )
        )
        for n in (0, 1, 2)
    ]
    assert errors[0] > 0.3
    assert max(errors[1:]) < 0.15


def test_how_a_wall_is_drawn_changes_nothing():
    first, lintel, last = FURNISHED["walls"]
    pieces = [
        first | {"points": [[-3, 4], [-0.7, 4], [0.2, 4]]},
        first | {"points": [[0, 4], [1, 4]], "z": [0, 1.4]},
        first | {"points": [[0, 4], [1, 4]], "z": [1.4, 2]},
        lintel | {"points": [[0, 4], [3, 4]]},
        last | {"points": [[5, 4], [5.5, 2.5], [6, 1]]},
        last | {"points": [[2, 4], [5, 4]]},
    ]
    ends = [-1.2, 0.4, 1.6], [[2.9, 6.1, 1.3], [4, 0, 1.4]]
    whole, split = (
        channel(*ends, FURNISHED | {"walls": walls}, max_interactions=3, max_diffractions=2)
        for walls in (FURNISHED["walls"], pieces)
    )
    np.testing.assert_allclose(split, whole, rtol=1e-8)


def test_a_wall_that_is_all_but_straight_does_not_diffract_at_its_joint():
    receivers = np.random.default_rng(0).uniform([-3, 4, 1], [13, 9, 2], (100, 3))
    bent, straight = (
        channel((4, 5, 1.5), receivers, wedge(points, "concrete"), max_interactions=1, max_diffractions=1)
        for points in ([[-FAR, -0.05], [3, 0], [FAR, -0.05]], [[-FAR, 0], [FAR, 0]])
    )
    np.testing.assert_allclose(bent, straight, rtol=3e-3)


def test_nothing_leaves_a_metal_box_where_a_wall_s_edge_runs_into_its_lid():
    scene = {
        "boxes": [{"center": [2, 2], "size": [2, 2], "z": [1, 3], "material": "pec"}],
        "walls": [{"points": [[0, 0], [3, 3]], "z": [0, 3], "material": "pec"}],
    }
    outside, inside = channel((1.5, 2, 2.5), [(3, 0, 4), (1.3, 2.6, 2)], scene, max_interactions=3, max_diffractions=1)
    assert inside.any() and not outside.any()


@pytest.mark.parametrize("yaw", [11, 21])
def test_legs_through_a_third_corner_are_the_same_in_survey_coordinates(yaw):
    def link(yaw, origin):
        def place(x, y, *z):
            moved = complex(x, y) * np.exp(1j * np.radians(yaw)) + origin
            return [moved.real, moved.imag, *z]

        walls = [((2, 0), (3, 0), [0, 2]), ((2, 1), (2, 2), [1, 2]), ((2, 0), (4, 0), [0, 1])]
        boxes = [((2.5, 2), [1, 2], [1, 2]), ((3, 4), [2, 2], [0, 3])]
        scene = {
            "floor": "pec",
            "height": 3,
            "walls": [{"points": [place(*a), place(*b)], "z": z, "material": "pec"} for a, b, z in walls],
            "boxes": [{"center": place(*c), "size": s, "z": z, "yaw": yaw, "material": "pec"} for c, s, z in boxes],
        }
        ends = place(3.87351, 1.04905, 0.10417), [place(1.61971, -0.36403, 1.9494)]
        return channel(*ends, scene, max_interactions=3, max_diffractions=2)

    np.testing.assert_allclose(link(yaw, 512345.678 + 5412345.321j), link(0, 0), rtol=1e-4)
