"""The search among boxes and edges against trying every sequence of faces and edges."""

import itertools

import numpy as np
import pytest
from floors import DIPOLE_PAIR, JOBS, nine_rooms, run, tables

import hpcmimo
from hpcmimo.constants import SPEED_OF_LIGHT
from hpcmimo.errors import InputError
from hpcmimo.rays.mechanisms import MECHANISMS
from hpcmimo.rays.search.edges import bounds
from hpcmimo.scene.panels import panels_of
from hpcmimo.scene.wedges import wedges_of
from hpcmimo.sweep.models import rays
from hpcmimo.sweep.plan import make_plan
from hpcmimo.sweep.preview import paths_at, solving_library
from hpcmimo.sweep.solves import Watch

GLASS = {"glass": {"layers": [{"thickness": 0.01, "itu": "glass"}]}}
CLUTTER = {
    "height": 3,
    "floor": "pec",
    "materials": GLASS,
    "walls": [
        {"points": [[-3, 4], [2, 4.6]], "material": "glass", "z": [0, 2.6]},
        {"points": [[0.5, 6], [0.1, 3], [-4, 1]], "material": "pec", "z": [0.5, 2.2]},
    ],
    "boxes": [
        {"center": [1, 1.5], "size": [2, 1.7], "z": [0, 0.8], "yaw": 25, "material": "pec"},
        {"center": [2.3, 2, 2.1], "size": [2.8, 2, 0.6], "yaw": -10, "material": "glass"},
    ],
}
SPARSE = CLUTTER | {"walls": CLUTTER["walls"][:1], "boxes": CLUTTER["boxes"][:1]}
GALLERY = SPARSE | {  # the transmitter stands beside the slab
    "boxes": [],
    "slabs": [
        {"z": 1.9, "material": "glass", "points": [[-1, -1], [5, -1], [5, 7], [-1, 7]]}
        | {"holes": [[[0.5, 1], [3, 1], [3, 3.5], [0.5, 3.5]]]}
    ],
}
TX, UP = np.array([-1.2, 0.4, 1.6]), np.array([0, 0, 1.0])


class Faces:
    """Rectangles as a corner and two sides. The floor is a large one."""

    def __init__(self, scene):
        rows = [([-1e3, -1e3, 0], [2e3, 0, 0], [0, 2e3, 0], True)]
        for wall in (*scene.walls, *(box.sides for box in scene.boxes)):
            for a, b in itertools.pairwise(wall.points):
                rows.append(
                    ([*a, wall.low], [*np.subtract(b, a), 0], UP * (wall.high - wall.low), wall.material.opaque)
                )
        for box in scene.boxes:
            a, b, _, d, _ = np.pad(box.sides.points, ((0, 0), (0, 1)))
            rows += [(a + z * UP, b - a, d - a, box.material.opaque) for z in (box.low, box.high) if z]
        for slab in scene.slabs:
            corners = (pick(ring, 0) for ring in (slab.points, *slab.holes) for pick in (np.min, np.max))
            (x0, y0), (x1, y1), (a0, b0), (a1, b1) = corners
            for x, y, to_x, to_y in (x0, y0, a0, y1), (a1, y0, x1, y1), (a0, y0, a1, b0), (a0, b1, a1, y1):
                rows.append(([x, y, slab.z], [to_x - x, 0, 0], [0, to_y - y, 0], slab.material.opaque))
        self.corner, self.u, self.v, self.opaque = map(np.array, zip(*rows, strict=True))
        self.normal = np.cross(self.u, self.v) / np.linalg.norm(np.cross(self.u, self.v), axis=1, keepdims=True)

    def image(self, x, mirrors):
        for face in mirrors:
            x = x - 2 * ((x - self.corner[face]) @ self.normal[face]) * self.normal[face]
        return x

    def crossings(self, a, b):
        """For each face, whether the segment crosses it, and where."""
        before, behind = (np.sum((x - self.corner) * self.normal, axis=1) for x in (a, b))
        apart = (before * behind < 0) & (np.minimum(abs(before), abs(behind)) > 1e-8)
        points = a + np.outer(before / np.where(apart, before - behind, 1), b - a)
        for side in (self.u, self.v):
            apart &= abs(np.sum((points - self.corner) * side, axis=1) / np.sum(side**2, axis=1) - 0.5) < 0.5 - 1e-9
        return apart, points

    def leg(self, a, mirrors, b):
        """Its corners and transmissions, or None."""
        corners, passed = [a], 0
        for i, face in enumerate(mirrors):
            met, points = self.crossings(corners[-1], self.image(b, mirrors[i:][::-1]))
            if not met[face]:
                return None
            corners.append(points[face])
        for start, end in itertools.pairwise([*corners, b]):
            met = self.crossings(start, end)[0]
            if self.opaque[met].any():
                return None
            passed += met.sum()
        return [*corners, b], passed


def turning_points(source, edges, target):
    """The shares along (paths, n, 2, 3) edges of the shortest paths, by settling each point in turn."""
    starts, along = edges[:, :, 0], edges[:, :, 1] - edges[:, :, 0]
    shares = np.full(edges.shape[:2], 0.5)
    for i in list(range(edges.shape[1])) * (1 if edges.shape[1] == 1 else 300):
        points = np.concatenate([source[:, None], starts + shares[..., None] * along, target[:, None]], axis=1)
        offsets = points[:, [i, i + 2]] - starts[:, i, None]
        axial = np.sum(offsets * along[:, i, None], axis=2) / np.sum(along[:, i, None] ** 2, axis=2)
        radial = np.linalg.norm(offsets - axial[..., None] * along[:, i, None], axis=2) + 1e-12
        shares[:, i] = np.sum(axial * radial[:, ::-1], axis=1) / radial.sum(axis=1)
    return shares


def exhaustive_lengths(scene, receiver, interactions, reflections, diffractions):
    faces, wedges = Faces(scene), wedges_of(scene)
    ends = wedges.ends + np.append(panels_of(scene).origin, 0)
    trials, unfolded = [], []
    for mirrors in (m for n in range(reflections + 1) for m in itertools.product(range(len(faces.u)), repeat=n)):
        images = (
            [
                np.reshape([faces.image(x, mirrors[:n][::-1]) for x in ends.reshape(-1, 3)], ends.shape)
                for n in range(len(mirrors) + 1)
            ]
            if diffractions
            else []
        )
        target = faces.image(receiver, mirrors[::-1])
        for cuts in itertools.combinations_with_replacement(range(len(mirrors) + 1), diffractions):
            for edges in itertools.product(range(len(ends)), repeat=diffractions):
                trials.append((edges, [mirrors[a:b] for a, b in itertools.pairwise([0, *cuts, len(mirrors)])]))
                unfolded.append([*(images[cut][edge] for cut, edge in zip(cuts, edges, strict=True)), [TX, target]])
    unfolded = np.array(unfolded)
    shares = turning_points(unfolded[:, -1, 0], unfolded[:, :-1], unfolded[:, -1, 1])
    for (edges, legs), share in itertools.compress(
        zip(trials, shares, strict=True), (abs(shares - 0.5) < 0.5).all(axis=1)
    ):
        points = [
            TX,
            *(ends[e, 0] + s * (ends[e, 1] - ends[e, 0]) for e, s in zip(edges, share, strict=True)),
            receiver,
        ]
        walked = [faces.leg(a, leg, b) for (a, b), leg in zip(itertools.pairwise(points), legs, strict=True)]
        if None in walked or sum(map(len, legs)) + diffractions + sum(w[1] for w in walked) > interactions:
            continue
        steps = np.linalg.norm(np.vstack([np.diff(w[0], axis=0) for w in walked]), axis=1)
        neighbours = [
            (e, x - points[i + 1]) for i, e in enumerate(edges) for x in (walked[i][0][-2], walked[i + 1][0][1])
        ]
        angles = [
            (np.arctan2(*wedges.axes[e, [1, 0]] @ x) + 1e-6) % (2 * np.pi) / wedges.opening[e] for e, x in neighbours
        ]
        if steps.min() > 1e-3 and all(angle < np.pi + 1e-5 for angle in angles):
            yield steps.sum()


@pytest.fixture(params=[0, bounds.DISCOUNT])
def discount(request, monkeypatch):
    monkeypatch.setattr(bounds, "DISCOUNT", request.param)
    rays._tracers.cache_clear()
    yield request.param
    rays._tracers.cache_clear()


def routes(scene, receiver, tx=TX, **limits):
    job = hpcmimo.Job(tables(list(tx), [list(receiver)], scene=scene, **limits))
    return paths_at(job, solving_library(job, Watch())[0], {"frequency": 0})[0], job.case().channel.building


@pytest.mark.parametrize("receiver", [[3.9, 2.6, 1.3], [-0.4, 5.7, 2.9], [2.2, 2.3, 2.05]])
@pytest.mark.parametrize(
    ("scene", "mechanisms", "reflections", "diffractions"),
    [
        (CLUTTER, "direct+reflected", 3, 0),
        (CLUTTER, "diffracted", 2, 1),
        (SPARSE, "doubly_diffracted", 1, 2),
        (GALLERY, "direct+reflected", 3, 0),
        (GALLERY, "diffracted", 2, 1),
        (GALLERY, "doubly_diffracted", 1, 2),
    ],
)
def test_every_path_is_found_and_no_other(scene, mechanisms, reflections, diffractions, receiver):
    found, building = routes(scene, receiver, max_interactions=5, max_reflections=reflections, mechanisms=mechanisms)
    expected = np.sort(list(exhaustive_lengths(building, np.array(receiver), 5, reflections, diffractions)))
    lengths = np.sort(found["delay"] * SPEED_OF_LIGHT)
    if diffractions == 2:  # a leg along a sheet counts once on each side
        lengths = lengths[np.diff(lengths, prepend=0) > 1e-9]
        expected = expected[np.diff(expected, prepend=0) > 1e-9]
    assert len(expected) > (1 if scene is GALLERY else 3)
    np.testing.assert_allclose(lengths, expected, atol=1e-5)
    assert {MECHANISMS[number] for number in found["mechanism"]} <= set(mechanisms.split("+"))
    for points, events in zip(found["points"], found["interaction"], strict=True):
        np.testing.assert_allclose(points[events > 0][[0, -1]], [TX, receiver], atol=1e-4)


def test_the_inside_of_a_turned_metal_box_has_the_paths_of_a_room():
    scene = {"boxes": [{"center": [0, 0, 1], "size": [5, 4, 3], "yaw": 33, "material": "pec"}]}
    result = run(
        tables(
            [0.3, 0.2, 0.8],
            [[-1, 0.5, 1.9], [0.3, 0.2, 2], [7, 0, 1]],
            scene=scene,
            max_interactions=5,
            max_diffractions=1,
        )
    )
    inside = 1 + sum(4 * n**2 + 2 for n in range(1, 6))
    assert result.path_count.values.tolist() == [inside, inside, 0]


def test_a_box_that_no_path_meets_leaves_the_floor_s_channel_as_it_was():
    """This compares the search with boxes and the one without."""
    far = {"boxes": [{"center": [60, 77, 1], "size": [0.01, 0.01, 0.01], "material": "pec"}]}
    spots = [[3.1, 21.7, 1.2], [7.47, 11.5, 2.1], [12, 3, 0.4], [6.2, 34.1, 2]]
    plain, boxed = (run(tables(rx=spots, scene=nine_rooms() | more, max_interactions=5)) for more in ({}, far))
    np.testing.assert_array_equal(boxed.path_count[::2], plain.path_count[::2])
    np.testing.assert_allclose(boxed.channel[::2], plain.channel[::2], rtol=1e-4)
    assert np.isfinite(boxed.channel).all()


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("sign", [-1, 1])
def test_each_face_of_a_dielectric_box_reflects_as_a_floor_does(axis, sign):
    layers = {"x": {"layers": [{"thickness": 0.02, "permittivity": "7-1j"}, {"thickness": 0.1, "itu": "wood"}]}}
    options = {"antenna": {"kind": "ideal"}, "max_interactions": 1, "mechanisms": "reflected"}
    ends = np.array([[-1, 0.2, 1], [2, -0.5, 1.5]])
    expected = run(tables(ends[0].tolist(), ends[1:].tolist(), scene={"floor": "x", "materials": layers}, **options))
    turned = np.roll((ends + np.array([0, 0, 5])) * sign, axis + 1, axis=1)
    box = {"boxes": [{"center": [0, 0, 0], "size": [10, 10, 10], "material": "x"}], "materials": layers}
    job = tables(turned[0].tolist(), turned[1:].tolist(), scene=box, **options)
    for end in ("tx", "rx"):
        job[end] |= [{"pitch": 90}, {"roll": 90}, {}][axis]
    np.testing.assert_allclose(run(job).channel, expected.channel, rtol=1e-5)


@pytest.mark.parametrize(
    ("scene", "tx", "receiver", "limits"),
    [
        (nine_rooms(), [7.47, 34.8, 2], [3.1, 21.7, 1.2], {"max_interactions": 5, "max_diffractions": 1}),
        (CLUTTER, TX, [-0.4, 5.7, 2.9], {"max_interactions": 4, "max_diffractions": 2}),
        (CLUTTER, TX, [1.9, 2.9, 0.2], {"max_interactions": 3, "max_diffractions": 2}),
    ],
)
@pytest.mark.parametrize("cutoff", [15, 40])
def test_a_cutoff_drops_only_the_weak_paths(scene, tx, receiver, limits, cutoff, discount):
    every = routes(scene, receiver, tx, **limits)[0]["gain"]
    kept = routes(scene, receiver, tx, cutoff_db=cutoff, **limits)[0]["gain"]
    assert len(kept) < len(every)
    strong = every[every >= every[0] * 10 ** (-cutoff / 10)]
    assert np.isin(kept, strong).all()
    assert len(kept) >= (0.99 if discount else 1) * len(strong)


@pytest.mark.parametrize("pitches", [(0, 0), (90, 90), (0, 90), (45, 0)])
def test_a_cutoff_keeps_the_paths_of_any_polarisation_at_a_concrete_floor(pitches):
    spots = [[7.3, 30.2, 1.2], [4.1, 36.7, 0.7], [12.2, 24.4, 2.4]]
    job = tables(rx=spots, scene=nine_rooms(), max_interactions=5, max_diffractions=1)
    job["tx"]["pitch"], job["rx"]["pitch"] = pitches
    every = abs(hpcmimo.trace(job).channel) ** 2
    gains = every.sum(["rx_port", "tx_port"])
    strong = int((gains >= 1e-4 * gains.max("path")).sum())
    kept = int(run(job, overrides={"channel.cutoff_db": 40}).path_count.sum())
    assert kept == pytest.approx(strong, rel=0.02)


@pytest.mark.slow
def test_receivers_that_are_screened_together_get_their_own_paths():
    spots = np.random.default_rng(2).uniform([6.0, 19.9, 1.1], [6.4, 20.3, 1.3], (20, 3)).tolist()
    options = {"scene": nine_rooms(), "max_interactions": 5, "max_diffractions": 1, "cutoff_db": 40}
    together, apart = (
        run(tables(rx=spots, **options)),
        [run(tables(rx=spots[i : i + 2], **options)) for i in (0, 7, 18)],
    )
    np.testing.assert_array_equal(np.vstack([x.channel for x in apart]), together.channel[[0, 1, 7, 8, 18, 19]])


def test_a_cutoff_below_a_diffracted_path_drops_specular_ones():
    screen = {"walls": [{"points": [[0, 0], [9, 0]], "z": [-9, 9], "material": "x"}]}
    scene = screen | {"materials": {"x": {"layers": [{"thickness": 0.9, "itu": "concrete"}]}}}
    job = tables(
        [0.1, -3, 0], [[0.1, 3, 0], [-1, 3, 0]], scene=scene, max_interactions=1, max_diffractions=1, cutoff_db=10
    )
    found, alone = run(job), run(job, overrides={"channel.mechanisms": "diffracted"})
    assert found.path_count.values[0] == 1
    np.testing.assert_allclose(found.channel[0], alone.channel[0], rtol=1e-12)


@pytest.mark.parametrize("cutoff", [{}, {"cutoff_db": 30}])
def test_a_receiver_does_not_depend_on_the_others(cutoff):
    spots = np.random.default_rng(1).uniform([-4, -1, 0.1], [5, 7, 3.5], (50, 3))
    options = {"antenna": DIPOLE_PAIR, "scene": CLUTTER, "max_interactions": 3, "max_diffractions": 2} | cutoff
    together = run(tables(list(TX), spots.tolist(), **options))
    for i in (0, 17, 49):
        alone = run(tables(list(TX), spots[i : i + 1].tolist(), **options))
        for name in ("channel", "path_count", "delay_spread", "arrival_azimuth"):
            np.testing.assert_allclose(alone[name][0], together[name][i], rtol=1e-12)


@pytest.mark.slow
def test_neighbours_that_are_screened_together_keep_the_paths_that_each_would_alone(monkeypatch):
    spots = [[2.053 + 0.1 * i, 3.041 + 0.1 * j, 1.2] for j in range(8) for i in range(16)]
    job = tables(
        rx=spots, antenna=DIPOLE_PAIR, scene=nine_rooms(), max_interactions=7, max_diffractions=1, cutoff_db=40
    )
    together = run(job)
    monkeypatch.setattr("hpcmimo.rays.search.edges.search._WIDEST", 0)
    np.testing.assert_array_equal(together.path_count, run(job).path_count)


def test_swept_mechanisms_add_up():
    job = tables(list(TX), [[3.9, 2.6, 1.3], [-0.4, 5.7, 2.9]], scene=CLUTTER, max_interactions=3, mechanisms="$kind")
    job["sweep"]["kind"] = ["direct", "reflected", "diffracted", "doubly diffracted", "LOS+R+D+DD"]
    result = run(job)
    for name in ("channel", "path_count"):
        np.testing.assert_allclose(result[name][:4].sum("kind"), result[name][4], rtol=1e-9)
    assert result.path_count[:, 0].all()


def test_the_summary_counts_diffracted_paths():
    options = {"scene": CLUTTER, "max_interactions": 3, "mechanisms": ["reflected", "diffracted"]}
    found, result = routes(receiver=[1.9, 2.9, 0.2], **options)[0], run(tables(list(TX), [[1.9, 2.9, 0.2]], **options))
    delays, gains = found["delay"], found["gain"]
    assert result.path_count.item() == len(gains)
    assert result.delay_spread.item() == pytest.approx(np.cov(delays, aweights=gains, ddof=0) ** 0.5, rel=1e-9)
    assert result.arrival_elevation.item() == pytest.approx(found["arrival_elevation"][0])
    np.testing.assert_allclose(found["channel"].sum(axis=0), result.channel[0], rtol=1e-9)


def test_the_paths_command_names_the_mechanisms(tmp_path, capsys):
    from hpcmimo.cli.paths import paths

    settings = ["paths=d+dd+los+r", "boxes=4"]
    paths(JOBS / "metal-boxes.toml", at="0,15,0", top=0, output=tmp_path / "paths.png", settings=settings)
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("direct", "reflected", "doubly_diffracted", "diffraction diffraction"))
    assert (tmp_path / "paths.png").stat().st_size > 10_000


@pytest.mark.slow
def test_an_exploding_search_is_refused_with_its_size_and_a_remedy():
    places = np.random.default_rng(0).uniform(5, 150, (300, 2)).tolist()
    boxes = [{"center": place, "size": [1, 1], "z": [0, 2], "material": "pec"} for place in places]
    job = tables([0, 0, 1], [[80, 80, 1.5]], scene={"boxes": boxes}, max_interactions=4, max_diffractions=2)
    with pytest.raises(
        InputError, match=r"edges would need about .* beams.*max_diffractions = 1 with max_interactions"
    ):
        make_plan(hpcmimo.Job(job))


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"mechanisms": "direct+difracted"}, 'mechanisms.*Did you mean "diffracted"'),
        ({"mechanisms": []}, "selects nothing"),
        ({"mechanisms": "diffracted", "max_diffractions": 0}, "selects no path"),
        ({"max_diffractions": 3}, "max_diffractions"),
        ({"scene": {"boxes": [{"center": [0, 0], "size": [1, 1], "material": "pec"}]}}, "height"),
        ({"scene": {"boxes": [{"center": [0, 0], "size": [1, 1, 1], "material": "pec"}]}}, r"boxes\[0\].size"),
        ({"scene": {"boxes": [{"center": [0, 0, 0], "size": [1, 1, 1], "material": "oak"}]}}, r"boxes\[0\].material"),
    ],
)
def test_bad_keys_are_named(channel, message):
    with pytest.raises(InputError, match=message):
        hpcmimo.Job(tables(max_interactions=1, **channel))
