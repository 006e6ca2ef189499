import itertools
import warnings

import numpy as np
import pytest
from floors import as_mesh, nine_rooms, paths_by_receiver, run, tables
from scipy.optimize import linear_sum_assignment

import hpcmimo
from hpcmimo.sweep.flags import TRUNCATED

PER_PATH = ["vertex", "axis"]
SPOTS = np.random.default_rng(5).uniform([0.1, 0.1, 0.3], [14.9, 39.9, 2.7], (40, 3))


def test_the_nine_rooms_as_a_mesh_give_the_exact_search_s_power_and_no_other_path(tmp_path):
    scenes = nine_rooms(), as_mesh(nine_rooms(), tmp_path / "floor.obj")
    found = (paths_by_receiver(tables(rx=SPOTS, scene=scene, max_interactions=7)) for scene in scenes)
    for exact, mesh in zip(*found, strict=True):
        distance = abs(mesh[:, None, :4] - exact[:, :4]).max(axis=-1)
        # Evenly spaced walls give different paths one length and direction, so the paths are paired one to one.
        rows, twins = linear_sum_assignment(distance + abs(np.log(mesh[:, 4:] / exact[:, 4])))
        assert len(rows) == len(mesh)
        assert distance[rows, twins].max() < 1e-9
        np.testing.assert_allclose(mesh[:, 4], exact[twins, 4], rtol=1e-6, atol=1e-12 * exact[:, 4].max())
        assert mesh[:, 4].sum() > 0.99 * exact[:, 4].sum()


def test_cutting_faces_into_more_triangles_changes_nothing(tmp_path):
    whole, cut = (
        run(tables(rx=SPOTS, scene=as_mesh(nine_rooms(), tmp_path / f"{n}.obj", n), max_interactions=4, resolution=2))
        for n in (1, 5)
    )
    assert whole.path_count.max() > 50
    np.testing.assert_array_equal(whole.path_count, cut.path_count)
    np.testing.assert_allclose(whole.channel, cut.channel, rtol=1e-8)


def test_a_receiver_is_the_same_alone_or_among_others(tmp_path):
    job = tables(rx=SPOTS, scene=as_mesh(nine_rooms(), tmp_path / "floor.obj"), max_interactions=4, resolution=2)
    np.testing.assert_array_equal(run(job).channel[7], run(job, overrides={"rx.points": SPOTS[7:8]}).channel[0])


@pytest.mark.parametrize("meshed", [False, True])
def test_the_flag_for_a_near_wall_follows_each_link_s_wavelength_and_size(tmp_path, meshed):
    wall = {"height": 4, "floor": "pec", "ceiling": "pec", "walls": [{"material": "pec", "points": [[-9, 0], [9, 0]]}]}
    scene, away = as_mesh(wall, tmp_path / "wall.obj") if meshed else wall, np.arange(0.205, 0.6, 0.02)
    job = tables((0, 8, 2), [(0, y, 2) for y in away], scene=scene, max_interactions=0)
    job["rx"] |= {"antenna": {"kind": "ideal", "count": 2, "spacing": "$d"}, "yaw": 90}
    job["sweep"] = {"frequency": [1e9, 1.5e9, 2e9], "d": [0.1, 0.3]}
    flags = run(job | {"design_frequency": 2e9}).model_warning
    expected = away - flags.d.values[:, None, None] / 2 < 0.299792458e9 / flags.frequency.values[:, None]
    np.testing.assert_array_equal(flags & 7 == 2, expected)


@pytest.mark.parametrize("material", ["pec", "tiled"])
def test_rays_through_a_box_s_corners_and_diagonals_count_once(tmp_path, material):
    tiled = {"layers": [{"thickness": 0.01, "permittivity": 7}, {"thickness": 0.1, "itu": "brick"}]}
    box = {"height": 4, "floor": "pec", "ceiling": "pec", "materials": {"tiled": tiled}}
    box["walls"] = [{"material": material, "points": [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]]}]
    ends = (2, 2, 2), [(1, 1, 1), (3, 3, 2), (2, 2, 1), (1, 3, 2.5), (5, 5, 2.2), (4.05, 1.3, 1)]
    exact = run(tables(*ends, scene=box, max_interactions=3))
    mesh = run(tables(*ends, scene=as_mesh(box, tmp_path / "box.obj"), max_interactions=3, resolution=1))
    assert mesh.path_count.values[:4].tolist() == [63] * 4
    # The flag for a truncated search comes from random rays, and the first receiver is at its threshold.
    np.testing.assert_array_equal(mesh.model_warning & ~TRUNCATED, exact.model_warning & ~TRUNCATED)
    np.testing.assert_allclose(mesh.channel[[2, 5]], exact.channel[[2, 5]], rtol=1e-6)


@pytest.mark.parametrize("source", [(1, 1, 1), (2, 2, 2), (1, 2, 3), (1.0001, 1, 1)])
@pytest.mark.parametrize("yaw", [0, 30])
def test_a_cube_has_its_whole_lattice_of_images_at_round_coordinates(tmp_path, source, yaw):
    def turned(x, y, *z):
        point = complex(x, y) * np.exp(1j * np.radians(yaw)) + 10 + 10j
        return [float(point.real), float(point.imag), *z]

    box = {"height": 4, "floor": "pec", "ceiling": "pec"}
    box["walls"] = [{"material": "pec", "points": [turned(*x) for x in ((0, 0), (4, 0), (4, 4), (0, 4), (0, 0))]}]
    ends = turned(*source), [turned(*point) for point in itertools.product((1, 2, 3), repeat=3) if point != source]
    mesh = run(tables(*ends, scene=as_mesh(box, tmp_path / "box.obj"), max_interactions=6, resolution=2))
    assert set(mesh.path_count.values) == {377}
    np.testing.assert_allclose(mesh.channel, run(tables(*ends, scene=box, max_interactions=6)).channel, atol=1e-9)


@pytest.mark.parametrize("limits", [{"max_interactions": 1}, {"max_interactions": 4}, {"max_reflections": 1}])
@pytest.mark.slow
def test_a_mesh_has_the_diffracted_paths_of_the_exact_search(tmp_path, limits):
    """The mesh's floor and ceiling have edges too, so only the paths that bend inside the building are compared."""

    def paths(scene, **keys):
        job = tables(rx=SPOTS[6:12], scene=scene, mechanisms="diffracted", **({"max_interactions": 3} | limits), **keys)
        with warnings.catch_warnings(action="ignore", category=hpcmimo.ModelWarning):
            found = hpcmimo.trace(job, backend="serial", quiet=True).isel(frequency=0)
        return found.where(((found.points > -0.1) & (found.points < 40.1) | found.points.isnull()).all(PER_PATH), 0)

    exact, mesh = paths(nine_rooms()), paths(as_mesh(nine_rooms(), tmp_path / "floor.obj"))
    assert (exact.gain > 0).sum() > 5
    assert int((mesh.gain > 0).sum()) == pytest.approx(int((exact.gain > 0).sum()), rel=0.005)
    whole = exact.channel.sum("path")
    assert abs(mesh.channel.sum("path") - whole).max() < 0.01 * abs(whole).max()


@pytest.mark.parametrize("turn", [0, 90])
def test_the_field_is_continuous_behind_a_sloping_edge(tmp_path, turn):
    """The roof's ridge rises along x. The receivers cross the boundary of its shadow."""
    corners = "v -40 0 -10\nv 40 0 10\nv 0 -60 -70\nv 0 60 -70\nf 1 2 3\nf 2 1 4\n"
    (tmp_path / "roof.obj").write_text(corners)
    scene = {"file": str(tmp_path / "roof.obj"), "material": "pec"}
    job = tables((1, -4, -0.75), [(1, 4, 1.25 + z) for z in (-1e-4, 1e-4)], scene=scene, max_interactions=1)
    turned = {"tx.pitch": turn, "rx.pitch": turn}
    sharp, bent = (run(job, overrides=turned | {"channel.max_diffractions": n}).channel.values for n in (0, 1))
    assert not sharp[0].any()
    assert abs(bent[1] - bent[0]).max() < 0.01 * abs(sharp[1]).max()
    np.testing.assert_allclose(abs(bent[0] / sharp[1]).mean(), 0.5, atol=0.1)


def test_a_mesh_refuses_two_diffractions(tmp_path):
    with pytest.raises(hpcmimo.InputError, match="one diffraction only"):
        run(tables(scene=as_mesh(nine_rooms(), tmp_path / "floor.obj"), max_interactions=2, max_diffractions=2))


def test_a_launch_that_would_not_end_is_refused(tmp_path):
    job = tables(scene=as_mesh(nine_rooms(), tmp_path / "floor.obj"), max_interactions=16, resolution=0.01)
    with pytest.raises(hpcmimo.InputError, match=r"minutes.*max_interactions"):
        run(job)


def test_an_end_on_the_ceiling_is_inside_the_room(tmp_path):
    scenes = nine_rooms(), as_mesh(nine_rooms(), tmp_path / "floor.obj")
    ends = (3.1, 3.3, 3), [(9.2, 7.1, 1), (5.3, 9.1, 0)]
    exact, mesh = (run(tables(*ends, scene=scene, max_interactions=1)) for scene in scenes)
    np.testing.assert_array_equal(mesh.path_count, exact.path_count)
    np.testing.assert_allclose(mesh.channel, exact.channel, rtol=1e-6)
