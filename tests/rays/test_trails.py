"""The interactions that a radio map keeps with its sampled paths."""

import numpy as np
import pytest
from floors import run, tables

from hpcmimo.rays.radio_map.trail import CLUTTER, DIFFUSE, NONE, REFLECTION, TRANSMISSION, digits_of


@pytest.mark.slow
def test_trails_fit_the_geometry():
    """The wall between the ends is passed an odd number of times, and a specular path has the length of its image."""
    scene = {
        "height": 100,
        "floor": "rough",
        "walls": [{"points": [[3, -200], [3, 200]], "material": "brick"}],
        "materials": {
            "brick": {"layers": [{"thickness": 0.1, "itu": "brick"}]},
            "rough": {"layers": [{"thickness": 0.1, "itu": "metal"}], "scattering": 0.6},
        },
        "outline": [[-1, -1], [1, -1], [1, 1], [-1, 1]],
        "clutter": {"scattering": 1.0},
    }
    job = tables((0, 0, 2), [(4, 0, 2)], {"kind": "ideal"}, model="radio-map", scene=scene, accuracy_db=0.3)
    result = run(job, overrides={"output.extra": ["paths"]}).isel(point=0)

    assert result.path_share[0] == 0 and np.isclose(result.path_share.sum(), 1)
    kind, length = digits_of(result.path_trail.values[1:])[-1], result.path_length.values[1:]
    assert {CLUTTER, DIFFUSE, REFLECTION, TRANSMISSION} <= set(kind.ravel())
    assert ((kind == TRANSMISSION).sum(axis=1) % 2 == 1).all()
    for first, image in (([TRANSMISSION, NONE, NONE], 4), ([REFLECTION, TRANSMISSION, NONE], np.hypot(4, 4))):
        chosen = (kind[:, :3] == first).all(axis=1)
        assert chosen.any() and abs(length[chosen] - image).max() < 0.26
