"""Search and fields together, in random scenes with random antennas, against the exhaustive image method."""

from dataclasses import replace

import numpy as np
import pytest
from image_method import all_paths, mutual_impedance
from mom_shapes import radiator_of_currents

from hpcmimo.antennas.solved import SolvedArray
from hpcmimo.channel.network import channel_matrix, currents_per_wave
from hpcmimo.constants import wavenumber_at
from hpcmimo.rays.fields.dyads import tables_of
from hpcmimo.rays.fields.modes import Terminated
from hpcmimo.rays.fields.specular import PathFields
from hpcmimo.rays.folding import vertices_of
from hpcmimo.rays.paths import Limits
from hpcmimo.rays.radio_map.fading import path_channels
from hpcmimo.rays.search.beams.search import FloorSearch
from hpcmimo.scene.building import Scene, Wall
from hpcmimo.scene.materials import PEC, Layer, Material

FREQUENCY = 2.45e9
TILED = Material((Layer(0.01, 7 - 0.1j), Layer(0.12, itu="brick")))
CONCRETE = Material((Layer(0.2, itu="concrete"),))
FOIL = Material((Layer(0.03, itu="wood"), Layer(0.001, itu="metal")))


def random_array(rng, ports, radiators):
    def radiator():
        points = rng.uniform(-0.1, 0.1, 3) + rng.uniform(-0.02, 0.02, (4, 3))
        return radiator_of_currents(
            points, rng.normal(size=(ports, 4, 6)).view(complex) / 100, wavenumber_at(FREQUENCY)
        )

    coupling = rng.normal(size=(ports, 2 * ports)).view(complex)
    return SolvedArray(
        FREQUENCY, 70 * np.eye(ports) + 8 * (coupling + coupling.T), tuple(radiator() for _ in range(radiators))
    )


def random_scene(rng, planes):
    walls = [
        Wall(tuple(map(tuple, rng.uniform(-2, 10, (corners, 2)))), material, *heights)
        for corners, material, heights in [
            (4, TILED, (0, 3)),
            (2, PEC, (0, 1.4)),
            (3, TILED, (1.1, 3)),
            (2, FOIL, (0, 3)),
        ]
    ]
    return Scene(tuple(walls), 3.0, CONCRETE if planes & 1 else None, TILED if planes & 2 else None)


@pytest.mark.parametrize("seed", range(8))
def test_every_path_is_found_once_with_its_field(seed):
    rng = np.random.default_rng(seed)
    scene, limits = random_scene(rng, 3 - seed % 4), [Limits(4, 3, 4), Limits(4, 2, 1)][seed // 4]
    source, *receivers = rng.uniform([0, 0, 0.2], [8, 8, 2.8], (6, 3))
    tx, rx = random_array(rng, 2, 3), random_array(rng, 3, 2)
    search = FloorSearch(scene, source, limits, 0.2, 2.8)
    ends = [[Terminated(array, currents_per_wave(array.impedance, 50))] for array in (tx, rx)]
    seen = 0
    for rows, paths in search.paths(np.array(receivers)):
        (total,) = PathFields([tables_of(search.interactions, FREQUENCY)], *ends).sum(paths)
        first, vertices = vertices_of(paths, source, search.interactions)
        np.testing.assert_allclose(
            vertices["point"][first[1:] - 1], np.array(receivers)[rows[paths.receivers()]], atol=1e-4
        )
        for i, row in enumerate(rows):
            expected = list(all_paths(scene, source, receivers[row], limits))
            lengths = [np.linalg.norm(np.diff(corners, axis=0), axis=1).sum() for corners, *_ in expected]
            np.testing.assert_allclose(np.sort(paths.length[slice(*paths.first_path[i : i + 2])]), np.sort(lengths))
            impedance = sum(mutual_impedance(path, tx, rx) for path in expected)
            np.testing.assert_allclose(total.mutual_impedance[i], impedance, rtol=0, atol=2e-6 * np.max(abs(impedance)))
            seen += len(expected)
    assert seen > 5


@pytest.mark.parametrize("floor", [0, 1e-2])
@pytest.mark.parametrize("count", [2, 8])
def test_a_link_gives_the_same_in_a_band_as_alone(count, floor):
    """The links differ in frequency, in their terminations, in their number of modes, and some in place."""
    rng = np.random.default_rng(3)
    search = FloorSearch(random_scene(rng, 3), np.array([4.0, 3.0, 1.5]), Limits(4, 3, 4), 0.2, 2.8)
    tx, rx = [], []
    for number, frequency in enumerate(np.linspace(2.46e9, 2.47e9, count)):
        if number % 3 == 0:
            arrays = random_array(rng, 2, 3), random_array(rng, 3, 2)
        for ends, array in zip((tx, rx), arrays, strict=True):
            first, *rest = array.radiators
            silenced = replace(
                first, coefficients=first.coefficients * (np.arange(array.ports) != number)[:, None, None]
            )
            changed = replace(array, frequency=frequency, radiators=(silenced, *rest))
            ends.append(Terminated(changed, currents_per_wave(array.impedance, 50 + number)))
    _, paths = next(search.paths(rng.uniform([0, 0, 0.2], [8, 8, 2.8], (9, 3))))
    tables = [tables_of(search.interactions, end.array.frequency) for end in tx]
    band = PathFields(tables, tx, rx).sum(paths, floor)
    for together, own, sent, received in zip(band, tables, tx, rx, strict=True):
        (alone,) = PathFields([own], [sent], [received]).sum(paths, floor)
        np.testing.assert_allclose(together.mutual_impedance, alone.mutual_impedance, rtol=1e-13)
        np.testing.assert_array_equal(together.gain, alone.gain)
        np.testing.assert_array_equal(together.summary, alone.summary)
    assert np.diff(paths.first_path).max() > 16
    assert (band[0].summary["count"].sum() < paths.first_path[-1]) == bool(floor)


@pytest.mark.parametrize("radiators", [1, 4])
def test_a_cutoff_sums_the_paths_within_it_for_small_and_large_arrays(radiators):
    rng = np.random.default_rng(5)
    search = FloorSearch(random_scene(rng, 3), np.array([4.0, 3.0, 1.5]), Limits(5, 5, 4), 0.2, 2.8)
    arrays = random_array(rng, 3, radiators), random_array(rng, 3, radiators)
    ends = [[Terminated(array, currents_per_wave(array.impedance, 50))] for array in arrays]
    fields = PathFields([tables_of(search.interactions, FREQUENCY)], *ends)
    _, paths = next(search.paths(rng.uniform([0, 0, 0.2], [8, 8, 2.8], (9, 3))))
    (cut,) = fields.sum(paths, 1e-4)
    kept = np.concatenate([gain >= 1e-4 * gain.max(initial=0) for gain in np.split(cut.gain, paths.first_path[1:-1])])
    assert cut.summary["count"].max() > 16 and not kept.all()
    np.testing.assert_allclose(
        cut.mutual_impedance, fields.sum(paths.select(np.flatnonzero(kept)))[0].mutual_impedance, rtol=1e-12
    )


def test_given_paths_have_the_channels_of_their_dyads():
    rng = np.random.default_rng(2)
    tx, rx = random_array(rng, 2, 3), random_array(rng, 3, 2)
    points = rng.uniform(2, 9, (37, 3))
    length, (_, _, frames) = np.linalg.norm(points, axis=1), np.linalg.svd(points[:, None])
    axes = np.stack([frames[:, 1].T, frames[:, 2].T, points.T / length])
    ends = [Terminated(array, currents_per_wave(array.impedance, 50)) for array in (tx, rx)]
    found = path_channels(*ends, axes, axes, length, np.tile(0.5j * np.eye(2), (37, 1, 1)))
    free = np.array([mutual_impedance(([np.zeros(3), point], [], []), tx, rx) for point in points])
    expected = 0.5j * channel_matrix(tx.impedance, rx.impedance, free)
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-6 * abs(expected).max())


def test_a_distant_path_s_gain_is_its_channel_s():
    rng = np.random.default_rng(1)
    tx, rx = random_array(rng, 2, 3), random_array(rng, 3, 2)
    search = FloorSearch(Scene((Wall(((0, 9), (9, 0)), TILED, -1e3, 1e3),)), np.zeros(3), Limits(1, 0, 1), 0, 1e5)
    ends = [[Terminated(array, currents_per_wave(array.impedance, 50))] for array in (tx, rx)]
    _, paths = next(search.paths(np.array([[1e5, 2e4, 7e4]])))
    (total,) = PathFields([tables_of(search.interactions, FREQUENCY)], *ends).sum(paths)
    channel = channel_matrix(tx.impedance, rx.impedance, total.mutual_impedance)
    assert total.gain == pytest.approx([np.mean(abs(channel) ** 2)], rel=1e-4, abs=0)
