"""The kernels of `simit-plus` against plain NumPy."""

import numpy as np
import pytest
from scipy import fft, ndimage

from recon_core.priors.kernels.patch_matching import MARGIN
from recon_core.priors.local_wiener import LocalWiener
from recon_core.priors.nonlocal_low_rank import NonlocalLowRank, Sparing
from recon_core.priors.smooth_phase import SmoothPhase
from recon_core.priors.specks import lone_specks
from recon_core.priors.unwrapping import unwrapped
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


@pytest.mark.parametrize("shape", [(1, 130, 97), (2, 70, 64), (1, 64, 81)])
def test_local_wiener_skips_nothing_but_empty_tiles(shape, rng):
    (_, ny, nx), prior = shape, LocalWiener(shape, 0.9)
    strengths, floors = rng.uniform(0.5, 2, (2, 3, 3)).astype(np.float32)
    for y, x in [(0, 0), (ny - 1, nx - 1), (ny // 2, 15), (ny // 2 - 2, 33), (1, nx - 2), (ny - 2, 1)]:
        images, out = np.zeros(shape, np.float32), np.full(shape, np.nan, np.float32)
        images[-1, y, x] = 3
        prior(images, out, strengths, floors)
        np.testing.assert_allclose(out, plain_wiener(images, strengths, floors, 0.9), atol=1e-4)


def test_local_wiener_clears_faint_values_but_hides_no_fault():
    images, ones = np.full((1, 64, 64), 1e-20, np.float32), np.ones((3, 3), np.float32)
    images[0, 50, 50], out = np.nan, np.empty_like(images)
    LocalWiener(images.shape, 0)(images, out, ones, ones)
    assert np.isnan(out[0, 50, 50]) and not np.nan_to_num(out).any()


def corners_of(groups, shape):
    """The corners [group, member, (y, x)]."""
    flat = np.concatenate(groups).swapaxes(1, 2).reshape(-1, 24)
    return np.stack(np.divmod(flat, shape[2] + 2 * MARGIN + 1), -1) - MARGIN


def patches(images, corners):
    y, x = (corners[..., axis, None] + np.indices((3, 3))[axis].ravel() for axis in (0, 1))
    return np.moveaxis(images[:, y % images.shape[1], x % images.shape[2]], 0, -2)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_each_group_holds_the_nearest_patches_to_a_tile(shape, rng):
    guide, prior = rng.random(shape, np.float32), NonlocalLowRank(shape)
    found = {frozenset(map(tuple, group)) for group in corners_of(prior.match(guide, (1, 2)), shape)}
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
    groups = prior.match(guide, sparing=Sparing(calm=1, calm_slope=1))
    middles = np.unique(corners_of(groups, guide.shape), axis=0)[..., 1].mean(1)
    assert np.count_nonzero(middles < 36) == pytest.approx(0.39 * 16 * 12, rel=0.15)  # enough to cover it once
    assert np.count_nonzero(middles > 60) == pytest.approx(16 * 12, rel=0.15)
    noisy, out = rng.standard_normal(guide.shape, np.float32), np.empty_like(guide)
    prior(noisy, groups, out, strength=100, ridge=100)
    assert (out != noisy).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_low_rank_shrinkage_is_that_of_the_singular_values(shape, rng):
    images, prior = 3 * rng.standard_normal(shape, np.float32), NonlocalLowRank(shape)
    groups = prior.match(images)
    out, corners = np.empty_like(images), corners_of(groups, shape)
    prior(images, groups, out, strength=30, ridge=20)

    stacked = patches(images.astype(float), corners).reshape(*corners.shape[:2], -1)
    u, values, v = np.linalg.svd(stacked - stacked.mean(1, keepdims=True), full_matrices=False)
    removed = (u * (30 * values / (values**2 + 20))[:, None]) @ v
    # What a group says of a pixel across the edge of the image is dropped.
    pixels = np.pad(np.arange(images.size).reshape(shape), ((0, 0), (20, 20), (20, 20)), constant_values=images.size)
    places = patches(pixels, corners + 20).ravel()
    mean = (np.bincount(places, removed.ravel()) / np.bincount(places))[: images.size]
    np.testing.assert_allclose(out, images - mean.reshape(shape), atol=1e-3)


def test_a_smooth_phase_is_taken_out_across_changes_of_sign_and_comes_back(rng):
    y, x = np.indices((48, 60))
    signed = np.where(np.hypot(y - 20, x - 25) < 8, -1, 1) * rng.uniform(1, 2, (2, 2, 1, 1))
    images = (signed * np.exp(1j * (0.1 * x + np.sin(y / 15)))).astype(np.complex64)
    phase, turned, back = SmoothPhase(images.shape), np.empty((2, *images.shape), np.float32), np.empty_like(images)
    phase.estimate(images)
    phase.split(images, turned)
    real, imaginary = turned.swapaxes(1, 2)[..., 6:-6, 6:-6]
    expected = signed[..., 6:-6, 6:-6]
    np.testing.assert_allclose(real * np.sign(real[..., :1, :1]), expected, atol=0.01)
    assert np.abs(imaginary).max() < 0.06
    phase.merge(turned, back)
    np.testing.assert_allclose(back, images, atol=1e-5)


def test_unwrapping_gives_the_true_phase_and_leads_no_path_through_noise(rng):
    y, x = np.indices((30, 41))
    truth, hole = 0.9 * x + 0.03 * (y - 12) ** 2, np.hypot(y - 15, x - 20) < 6
    values = np.where(hole, 0.05 * complex_noise(rng, 30, 41), np.exp(1j * truth)).astype(np.complex64)
    found = unwrapped(values)
    assert np.ptp((found - truth)[~hole]) < 1e-3
    np.testing.assert_allclose(np.exp(1j * found), values / np.abs(values), atol=1e-4)


def test_lone_specks_are_those_of_their_definition(rng):
    images, ring = rng.standard_t(2, (3, 30, 37)).astype(np.float32), np.ones((1, 3, 3), bool)
    ring[0, 1, 1] = False
    lowest, highest = ndimage.minimum_filter(images, footprint=ring), ndimage.maximum_filter(images, footprint=ring)
    heights = images - images.clip(lowest, highest)
    expected = heights * ((np.abs(heights) > 2) & (np.sort(np.abs(heights), 0)[-2] < 0.25 * np.abs(heights)))
    assert np.count_nonzero(expected) > 20
    found, (places, heights) = np.zeros_like(images), lone_specks(images, 2)
    found[places] = heights
    np.testing.assert_array_equal(found[:, 1:-1, 1:-1], expected[:, 1:-1, 1:-1])
