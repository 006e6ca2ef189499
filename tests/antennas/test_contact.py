import numpy as np
import pytest

from hpcmimo.antennas.contact import touch
from hpcmimo.antennas.dipoles import strip_dipoles, wire_dipoles
from hpcmimo.antennas.geometry import Block, Structure, box_corners, rotation_matrix

WIRE, STRIP, SHEET = wire_dipoles(1, 0, 2, 0.01), strip_dipoles(1, 0, 2, 0.2), strip_dipoles(1, 0, 9, 9)
BOX = Structure(blocks=(Block(box_corners(np.full(3, -3), np.full(3, 3)), permittivity=2),))


@pytest.mark.parametrize(
    ("fixed", "moving", "roll", "touching", "clear"),
    [
        (WIRE, WIRE, 0, (0, 0, 2), (0, 0, 2.03)),
        (WIRE, WIRE, 70, (0.019, 0, 0.3), (0.021, 0, 0.3)),
        (STRIP, STRIP, 0, (0.1, 0, 1.5), (0.1, 0.001, 1.5)),
        (SHEET, STRIP, 0, (1, 0, 1), (1, 0.001, 1)),
        (SHEET, WIRE, 90, (1, 0.5, 1), (1, 1.02, 1)),
        (BOX, WIRE, 30, (0, 0, 0), (3.02, 0, 0)),
    ],
)
def test_structures_touch_exactly_when_they_meet(fixed, moving, roll, touching, clear):
    for place, expected in ((touching, True), (clear, False)):
        placed = moving.placed(rotation_matrix(0, roll=roll), np.array(place))
        assert touch(fixed, placed) == touch(placed, fixed) == expected
