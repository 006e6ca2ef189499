import numpy as np
import pytest
from scipy.special import spherical_jn

from hpcmimo.antennas.harmonics import degree_for
from hpcmimo.mom.radiators import spherical_bessel


@pytest.mark.parametrize("largest", [1e-6, 0.01, 1.5, 9, 40])
def test_spherical_bessel_functions_are_scipy_s(largest):
    degree, x = degree_for(largest), np.linspace(0, largest, 101)
    expected = spherical_jn(np.arange(degree + 1)[:, None], x)
    np.testing.assert_allclose(spherical_bessel(degree, x), expected, rtol=0, atol=1e-14)
