"""The fused operator against NumPy's FFT."""

import numpy as np
import pytest

from recon_core.encoding.fourier import resample, to_image, to_kspace
from recon_core.encoding.sampling import CartesianSampling
from recon_core.encoding.sense import CartesianSense
from tests.support.phantom_exam import complex_noise


def centred_fft(images):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (-2, -1)), norm="ortho"), (-2, -1))


@pytest.mark.parametrize("shape", [(16, 16), (30, 21), (7, 64), (44, 13), (1, 9), (9, 1), (101, 75), (128, 96)])
@pytest.mark.parametrize("whole_rows", [True, False])
def test_forward_adjoint_and_normal(shape, whole_rows, rng):
    counts = rng.integers(0, 3, (2, shape[0], 1 if whole_rows else shape[1])) * np.ones(shape)
    counts[:, 0] = 1
    maps = [complex_noise(rng, 2, 3, *shape), complex_noise(rng, 1, 5, *shape)]
    sense = CartesianSense([CartesianSampling(own).tables for own in counts], maps)
    images, samples = complex_noise(rng, *sense.image_shape), complex_noise(rng, sense.segments[-1])
    expected = [
        (centred_fft((own * image[: len(own), None]).sum(0)) * np.sqrt(count / count.max()))[:, count > 0]
        for own, image, count in zip(maps, images, counts, strict=True)
    ]
    forward = sense.forward(images)
    np.testing.assert_allclose(forward, np.concatenate(expected, axis=None), atol=2e-5)
    scale = np.linalg.norm(forward) * np.linalg.norm(samples)
    assert abs(np.vdot(samples, forward) - np.vdot(sense.adjoint(samples), images)) < 1e-6 * scale
    np.testing.assert_allclose(sense.normal(images), sense.adjoint(forward), atol=1e-4)

    np.testing.assert_array_equal(sense.by_contrast(sense.forward(images, first=1))[1], sense.by_contrast(forward)[1])

    own = sense.by_contrast(samples)[1]
    for_maps = sense.adjoint_for_maps(1, own, images[1, 0])
    assert abs(np.vdot(own, expected[1]) - np.vdot(for_maps, maps[1][0])) < 1e-6 * scale


@pytest.mark.parametrize("shape", [(40, 48), (35, 21)])
@pytest.mark.parametrize("whole_rows", [True, False])
def test_a_sparse_second_set(shape, whole_rows, rng):
    mask = (rng.random((shape[0], 1 if whole_rows else shape[1])) < 0.5) & np.ones(shape, bool)
    sense = CartesianSense([CartesianSampling(mask).tables], [np.zeros((2, 5, *shape), np.complex64)])
    maps, images = complex_noise(rng, 2, 5, *shape), complex_noise(rng, *sense.image_shape)
    maps[1] *= rng.random((5, *shape)) < 0.002
    maps[1, 4, -1, -1] = 1j
    sense.set_maps([maps])
    kspace = centred_fft((maps * images[0, :, None]).sum(0)) * mask
    expected = (maps.conj() * to_image(kspace)).sum(1)
    samples = sense.forward(images)
    np.testing.assert_allclose(samples, kspace[:, mask].ravel(), atol=2e-5)
    np.testing.assert_allclose(sense.normal(images)[0], expected, atol=1e-4)
    np.testing.assert_allclose(sense.adjoint(samples)[0], expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(8, 8), (9, 6)])
def test_the_fourier_convention(shape, rng):
    image = complex_noise(rng, *shape)
    np.testing.assert_allclose(to_kspace(image), centred_fft(image), atol=1e-5)
    np.testing.assert_allclose(to_image(to_kspace(image)), image, atol=1e-5)
    finer = resample(image, (3 * shape[0], 3 * shape[1]))
    np.testing.assert_allclose(finer[shape[0] % 2 :: 3, shape[1] % 2 :: 3], image, atol=1e-5)


@pytest.mark.parametrize("shape", [(16, 16), (15, 22)])
def test_the_peak_is_that_of_the_zero_filled_root_sum_of_squares(shape, rng):
    counts, kspace = rng.integers(0, 3, shape), complex_noise(rng, 3, *shape)
    sampling, expected = CartesianSampling(counts), np.linalg.norm(to_image(kspace * (counts > 0)), axis=0).max()
    zero_filled = sampling.zero_filled(sampling.from_grid(kspace))
    np.testing.assert_allclose(zero_filled, to_image(kspace * (counts > 0)), atol=1e-5)
    assert sampling.peak(sampling.from_grid(kspace)) == pytest.approx(expected, rel=1e-5)
