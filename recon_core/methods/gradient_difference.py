"""TV with a reweighted l1 penalty on the difference of the contrasts' gradients, and its baseline, TV alone."""

from __future__ import annotations

import numpy as np

from recon_core.methods.common import PEAK
from recon_core.options import Options
from recon_core.priors.gradient_difference import GradientDifference
from recon_core.problem import Problem
from recon_core.solvers.sfista import Sfista

_ITERATIONS, _ROUNDS = 400, 5
_FIRST_KNEE, _LAST_KNEE = 4.0, 0.25


def gradient_difference(problem: Problem, options: Options, tv: float, difference: float, edge: float) -> np.ndarray:
    samples, gains = problem.scaled_to(PEAK)
    # The paper's squared misfit is not halved.
    penalty = GradientDifference(problem.encoding.image_shape, list(tv / 2 * problem.contrast_weights), difference / 2)
    solver, total = Sfista(problem.encoding, samples, penalty), options.iterations or _ITERATIONS
    # More iterations can afford less smoothing.
    knees, last_round = np.geomspace(_FIRST_KNEE, _LAST_KNEE * _ITERATIONS / total, _ROUNDS), -1
    for step in problem.steps(total):
        this_round = step * _ROUNDS // total
        if this_round != last_round and difference:
            penalty.rephase(solver.x)
            if this_round:
                penalty.reweight(solver.x, edge)
        last_round = this_round
        solver.descend(knees[this_round])
    return solver.x / gains


def tv_alone(problem: Problem, options: Options, tv: float) -> np.ndarray:
    return gradient_difference(problem, options, tv, difference=0, edge=0)
