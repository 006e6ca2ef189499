import numpy as np
import pytest
from mom_shapes import ORIGIN, X, Y, Z, grid

from hpcmimo.antennas.geometry import Gap, Load, Structure, Wire
from hpcmimo.constants import ETA_0, wavenumber_at
from hpcmimo.mom.fill import MatrixBlock
from hpcmimo.mom.model import discretise
from hpcmimo.mom.statics import near_field

FREQUENCY = 3e8


@pytest.fixture(scope="module")
def model():
    structure = Structure(
        wires=(Wire(np.array([ORIGIN, 0.2 * Z, 0.2 * Z + 0.1 * X]), 2e-3, 1e6),),
        surfaces=(grid(-0.2 * (X + Y), 0.5 * X, 0.4 * Y, (7, 6)),),
        ports=(Gap(ORIGIN),),
        loads=(Load(Gap(0.1 * Z), 20, 1e-8),),
    )
    return discretise(structure, 1.0)


def plain_matrix(model, near):
    """The NumPy twin: the Green's function between all quadrature points, between the basis functions."""
    k, elements = wavenumber_at(FREQUENCY), model.elements
    points, squares = elements.points.reshape(-1, 3), np.repeat(elements.radius**2, 3)
    distance = np.linalg.norm(points[:, None] - points, axis=-1) + 1e-30
    static = (1 / distance - np.add.outer(squares, squares) / (2 * distance**3)).reshape((len(elements), 3) * 2)
    static[np.repeat(np.arange(len(elements)), np.diff(near.start)), :, near.source] = near.values
    green = static.reshape(distance.shape) + np.expm1(-1j * k * distance) / distance
    basis = model.basis.toarray().reshape(model.unknowns, -1, 3)
    currents = np.einsum("nec,ecpx->xnep", basis, elements.moments).reshape(3, model.unknowns, -1)
    charges = np.einsum("nec,ep->nep", basis, elements.weights).reshape(model.unknowns, -1)
    total = sum(part @ green @ part.T for part in currents) - charges @ green @ charges.T / k**2
    return 1j * k * ETA_0 / (4 * np.pi) * total + model.lumped(FREQUENCY)


def test_the_kernel_matches_its_twin(model):
    everything = np.arange(model.unknowns)
    block = MatrixBlock(model, everything, everything)
    np.testing.assert_allclose(
        block.matrix(FREQUENCY),
        plain_matrix(model, near_field(model.elements, np.arange(len(model.elements)))),
        rtol=1e-9,
        atol=1e-9,
    )


def test_rows_filled_apart_make_the_same_symmetric_matrix(model):
    everything = np.arange(model.unknowns)
    pieced = np.zeros((model.unknowns, model.unknowns), complex)
    for own in np.array_split(everything, 3):
        for rows, values in MatrixBlock(model, own, everything).parts(FREQUENCY):
            pieced[own[rows]] += values
    np.testing.assert_allclose(pieced, pieced.T, rtol=1e-10, atol=1e-9)
    np.testing.assert_allclose(
        pieced, MatrixBlock(model, everything, everything).matrix(FREQUENCY), rtol=1e-10, atol=1e-9
    )
    some = everything[5::3]
    np.testing.assert_allclose(
        MatrixBlock(model, some, some).matrix(FREQUENCY), pieced[some][:, some], rtol=1e-10, atol=1e-9
    )
