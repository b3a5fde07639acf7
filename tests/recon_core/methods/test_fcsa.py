"""FCSA and FCSA-MT against their objectives."""

import pytest

from tests.support.convex import SHAPE, Tiny, assert_optimal, each, group_norm, joint_tv, wavelet_matrix


# Composite splitting averages two proxes, so its error grows with the weights.
@pytest.mark.parametrize(("weights", "gap"), [({}, 2e-4), ({"tv": 0.1, "wavelet": 0.1}, 1e-3)])
@pytest.mark.parametrize("method", ["fcsa", "fcsa-mt"])
def test_reaches_the_optimum(method, weights, gap, rng):
    tiny = Tiny.make(rng)
    x = tiny.variable()
    coefficients = x @ wavelet_matrix(SHAPE, "db2").T
    tv, sparsity = joint_tv(x), group_norm(coefficients)
    if method == "fcsa":
        tv, sparsity = each(joint_tv, x), each(group_norm, coefficients)
    objective = tiny.squared_misfit(x) / 2 + weights.get("tv", 0.01) * tv + weights.get("wavelet", 0.035) * sparsity
    assert_optimal(tiny.solve(method, 1500, **weights), x, objective, gap=gap)
