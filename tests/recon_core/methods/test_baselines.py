"""SIMIT's baselines against their objectives, with the weights of the paper's Table SI-1."""

import cvxpy as cp
import numpy as np
import pytest

import recon_core
from recon_core.encoding.fourier import to_image
from tests.support.convex import SHAPE, Tiny, assert_optimal, each, group_norm, joint_tv, noise, wavelet_matrix


@pytest.mark.parametrize(
    ("method", "fit", "tv", "sparsity", "wavelet"),
    [
        ("sparse-mri", 1, 0.012, 0.01, "db2"),
        ("tvcmri", 0.5, 0.355, 0.696, "haar"),
        ("recpf", 0.5, 0.419, 0.04, "haar"),
        ("l1-espirit", 0.5, 0.000625 * 255, 0.00025 * 255, "db2"),
    ],
)
def test_reaches_the_optimum(method, fit, tv, sparsity, wavelet, rng):
    tiny = Tiny.make(rng, contrasts=1)
    x = tiny.variable()
    objective = fit * tiny.squared_misfit(x) + tv * each(joint_tv, x)
    objective += sparsity * each(group_norm, x @ wavelet_matrix(SHAPE, wavelet).T)
    assert_optimal(tiny.solve(method, 1000), x, objective)


def test_gsmri_reaches_the_optimum_under_the_noise_bound(rng):
    tiny = Tiny.make(rng, coils=1)
    x = tiny.variable()
    bounds = [cp.norm(misfit) <= misfit.size**0.5 for misfit in tiny.misfits(x)]
    assert_optimal(tiny.solve("gsmri", 1000), x, group_norm(x @ wavelet_matrix(SHAPE, "db2").T), bounds)


def test_zero_filled_is_the_root_sum_of_squares(rng):
    kspace, mask = noise(rng, 2, 3, 12, 10), rng.random((2, 12, 10)) < 0.5
    found = recon_core.reconstruct(kspace, mask, noise_std=0.1, method="zero-filled").images
    np.testing.assert_allclose(np.abs(found), np.linalg.norm(to_image(kspace * mask[:, None]), axis=1), rtol=1e-4)
