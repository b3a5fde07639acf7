"""The combination of coil images against plain NumPy."""

import numpy as np
import pytest

from recon_core.encoding.fourier import to_image
from recon_core.encoding.sampling import CartesianSampling
from recon_core.problem import VirtualCoils
from recon_core.workflow.combination import add_unexplained_signal, combine, in_units_of_maps
from tests.support.phantom_exam import complex_noise


@pytest.mark.parametrize("shape", [(1, 3), (7, 9), (16, 24)])
@pytest.mark.parametrize(("real", "virtual"), [(1, 1), (4, 4), (12, 5)])
def test_the_image_is_the_root_sum_of_squares_of_the_real_coils_with_the_phase_of_the_maps(shape, real, virtual, rng):
    coils, maps = complex_noise(rng, virtual, *shape), complex_noise(rng, 1, virtual, *shape)
    mixing = VirtualCoils(0, 1e-7 * complex_noise(rng, real, virtual), np.empty(0), None)
    size = np.linalg.norm(np.tensordot(mixing.to_real, coils, 1), axis=0)
    expected = size * np.exp(1j * np.angle((coils * maps[0].conj()).sum(0)))
    np.testing.assert_allclose(combine(coils, maps, mixing), expected, rtol=1e-4)
    np.testing.assert_allclose(
        combine(maps[0] * in_units_of_maps(expected, mixing, maps), maps, mixing), expected, 1e-4
    )


def test_only_what_is_louder_than_noise_is_taken_from_the_residual(rng):
    sampling, coils = CartesianSampling(np.ones((40, 40))), np.zeros((2, 40, 40), np.complex64)
    kspace = np.exp(2j * np.pi * rng.random(coils.shape)).astype(np.complex64)
    kspace[1] *= 2
    add_unexplained_signal(coils, sampling, sampling.from_grid(kspace))
    np.testing.assert_allclose(coils, [np.zeros((40, 40)), 3 / 4 * to_image(kspace[1])], atol=1e-5)
