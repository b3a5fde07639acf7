"""The gradient-difference method and TV alone against the paper's objective."""

from itertools import combinations

import cvxpy as cp
import numpy as np

from recon_core.priors.gradient_difference import GradientDifference
from recon_core.problem import Problem
from recon_core.solvers.sfista import Sfista
from tests.support.convex import SHAPE, Tiny, assert_optimal, differences, each, joint_tv, noise


def difference_term(x, weights):
    """`weights` are [pair, axis, pixel], or what broadcasts to that."""
    pairs = list(combinations(range(x.shape[0]), 2))
    weights = np.broadcast_to(weights, (len(pairs), 2, x.shape[1]))
    return sum(
        own[axis] @ cp.abs(matrix @ (x[i] - x[j]))
        for own, (i, j) in zip(weights, pairs, strict=True)
        for axis, matrix in enumerate(differences(SHAPE))
    )


def test_tv_alone_reaches_the_optimum(rng):
    tiny = Tiny.make(rng, contrasts=1)
    x = tiny.variable()
    assert_optimal(tiny.solve("tv", 2000, tv=2), x, tiny.squared_misfit(x) + 2 * each(joint_tv, x))


def test_without_reweighting_it_reaches_the_optimum(rng):
    tiny = Tiny.make(rng, positive=True)
    x = tiny.variable(real=True)
    objective = tiny.squared_misfit(x) + each(joint_tv, x) + difference_term(x, 0.7)
    assert_optimal(tiny.solve("gradient-difference", 4000, tv=1, difference=0.7, edge=1e6), x, objective, distance=5e-3)


def test_one_round_reaches_the_optimum_for_its_weights_and_phases(rng):
    tiny = Tiny.make(rng, contrasts=3)
    problem = Problem(tiny.contrasts)
    penalty = GradientDifference(problem.encoding.image_shape, [0.5] * 3, 2.0)
    solver = Sfista(problem.encoding, problem.samples, penalty)
    penalty.rephase(solver.x)
    penalty.reweight(solver.x, 10)
    for _ in range(2000):
        solver.descend(0.02)
    x = tiny.variable()
    turned = cp.multiply(x, penalty.phase.conj().reshape(3, -1))
    objective = tiny.squared_misfit(x) / 2 + 0.5 * each(joint_tv, x)
    assert_optimal(solver.x.reshape(3, -1), x, objective + difference_term(turned, penalty.weights.reshape(3, 2, -1)))


def test_a_difference_of_the_edge_size_halves_the_weight_whatever_the_phase(rng):
    images = np.full((2, 1, *SHAPE), 50, np.complex64)
    images[0, :, 4:] += 10
    images *= np.exp(1j * np.angle(noise(rng, 2, 1, 1, 1)))
    penalty = GradientDifference(images.shape, [1, 1], 3.0)
    penalty.rephase(images)
    penalty.reweight(images, 10)
    np.testing.assert_allclose(penalty.weights[0, 0, :-1, 0], [3, 3, 3, 1.5, 3, 3, 3], rtol=1e-3)
    np.testing.assert_allclose(penalty.weights[0, 1, :, :-1], 3, rtol=1e-3)
