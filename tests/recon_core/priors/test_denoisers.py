"""The kernels of `simit-plus` against plain NumPy."""

import numpy as np
import pytest
from scipy import fft, ndimage

from recon_core.priors.local_wiener import LocalWiener
from recon_core.priors.nonlocal_low_rank import NonlocalLowRank
from recon_core.priors.patch_matching import MARGIN
from recon_core.priors.smooth_phase import SmoothPhase
from tests.support.phantom_exam import complex_noise

SHAPES = [(1, 20, 33), (2, 70, 17), (3, 19, 24), (5, 18, 18), (7, 17, 19), (16, 18, 17)]


def plain_wiener(images, strengths, floors, joint):
    basis, window, k = fft.dct(np.eye(3), norm="ortho", axis=0), np.array([1, 1.5, 1]) / 3.5, len(images)
    result = images.astype(float)
    for band in np.ndindex(3, 3):
        taps = np.outer(basis[band[0]], basis[band[1]])[None]
        w = ndimage.correlate(images.astype(float), taps, mode="wrap")
        covariance = ndimage.correlate(w[:, None] * w, np.outer(window, window)[None, None], mode="wrap")
        matrix = np.moveaxis(covariance, (0, 1), (2, 3)) * (joint + (1 - joint) * np.eye(k)) + floors[band] * np.eye(k)
        solved = np.linalg.solve(matrix, np.moveaxis(w, 0, -1)[..., None])[..., 0]
        result -= strengths[band] * ndimage.convolve(np.moveaxis(solved, -1, 0), taps, mode="wrap") / 9
    return result


@pytest.mark.parametrize("shape", SHAPES)
def test_local_wiener(shape, rng):
    images = (3 * rng.standard_normal(shape) + 2 * rng.standard_normal(shape[1:])).astype(np.float32)
    strengths, floors = rng.uniform(0.5, 2, (2, 3, 3)).astype(np.float32)
    out = np.empty_like(images)
    LocalWiener(shape, 0.9)(images, out, strengths, floors)
    np.testing.assert_allclose(out, plain_wiener(images, strengths, floors, 0.9), atol=1e-4)


def groups_of(prior, shape):
    """The corners [group, member, (y, x)] that the prior found."""
    flat = np.concatenate(prior._bands).swapaxes(1, 2).reshape(-1, 24)
    return np.stack(np.divmod(flat, shape[2] + 2 * MARGIN + 1), -1) - MARGIN


def patches(images, corners):
    y, x = (corners[..., axis, None] + np.indices((3, 3))[axis].ravel() for axis in (0, 1))
    return np.moveaxis(images[:, y % images.shape[1], x % images.shape[2]], 0, -2)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_each_group_holds_the_nearest_patches_to_a_tile(shape, rng):
    guide, prior = rng.random(shape, np.float32), NonlocalLowRank(shape)
    prior.match(guide, (1, 2))
    found = {frozenset(map(tuple, group)) for group in groups_of(prior, shape)}
    expected = set()
    for tile in ((y, x) for y in range(-1, shape[1], 3) for x in range(-2, shape[2], 3)):
        candidates = np.indices((16, 16)).reshape(2, -1).T - 8 + tile
        distances = ((patches(guide, candidates) - patches(guide, np.array(tile))) ** 2).sum((1, 2))
        expected.add(frozenset(map(tuple, candidates[np.argsort(distances)[:24]])))
    assert len(found) == len(expected)
    assert len(found & expected) >= 0.97 * len(expected)  # distances are compared to 16 bits


def test_only_flat_regions_get_fewer_groups(rng):
    guide, prior = 0.1 * rng.standard_normal((2, 48, 96), np.float32), NonlocalLowRank((2, 48, 96))
    guide[1, :, 48:] *= 100
    prior.match(guide, flat=1)
    middles = np.unique(groups_of(prior, guide.shape), axis=0)[..., 1].mean(1)
    assert np.count_nonzero(middles < 36) == pytest.approx(16 * 12 / 4, rel=0.2)
    assert np.count_nonzero(middles > 60) == pytest.approx(16 * 12, rel=0.15)
    noisy, out = rng.standard_normal(guide.shape, np.float32), np.empty_like(guide)
    prior(noisy, out, strength=100, ridge=100)
    assert (out != noisy).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_low_rank_shrinkage_is_that_of_the_singular_values(shape, rng):
    images, prior = 3 * rng.standard_normal(shape, np.float32), NonlocalLowRank(shape)
    prior.match(images)
    out, corners = np.empty_like(images), groups_of(prior, shape)
    prior(images, out, strength=30, ridge=20)

    stacked = patches(images.astype(float), corners).reshape(*corners.shape[:2], -1)
    u, values, v = np.linalg.svd(stacked - stacked.mean(1, keepdims=True), full_matrices=False)
    removed = (u * (30 * values / (values**2 + 20))[:, None]) @ v
    # What a group says of a pixel across the edge of the image is dropped.
    pixels = np.pad(np.arange(images.size).reshape(shape), ((0, 0), (20, 20), (20, 20)), constant_values=images.size)
    places = patches(pixels, corners + 20).ravel()
    mean = (np.bincount(places, removed.ravel()) / np.bincount(places))[: images.size]
    np.testing.assert_allclose(out, images - mean.reshape(shape), atol=1e-3)


def test_the_smooth_phase_is_that_of_a_gaussian_blur_and_comes_back(rng):
    images = complex_noise(rng, 2, 2, 19, 21) + 2
    phase, turned, back = SmoothPhase(images.shape, 2), np.empty((2, *images.shape), np.float32), np.empty_like(images)
    phase.estimate(images)
    phase.split(images, turned)
    expected = images * np.exp(-1j * np.angle(ndimage.gaussian_filter(images, (0, 0, 2, 2), mode="wrap", truncate=2.5)))
    np.testing.assert_allclose((turned[0] + 1j * turned[1]).swapaxes(0, 1), expected, atol=1e-5)
    phase.merge(turned, back)
    np.testing.assert_allclose(back, images, atol=1e-5)
