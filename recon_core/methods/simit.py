"""SIMIT (Kopanoglu et al.), and the paper's variants with only the individual or only the joint penalties."""

from __future__ import annotations

import math

import numpy as np

from recon_core.options import Options
from recon_core.priors.sparsity import GroupSparsity, Sparsity
from recon_core.priors.total_variation import MagnitudeTV
from recon_core.problem import Problem
from recon_core.solvers.admm import ConstrainedAdmm
from recon_core.solvers.interfaces import Prior
from recon_core.solvers.least_squares import LeastSquares

_PEAK = 255  # the scale for which the weights were published
_ITERATIONS = 250


def simit(problem: Problem, options: Options) -> np.ndarray:
    return _solve(problem, options, simit_priors(problem))


def indiv_only(problem: Problem, options: Options) -> np.ndarray:
    return _solve(problem, options, _individual(problem, tv=0.021, l1=1.142))


def joint_only(problem: Problem, options: Options) -> np.ndarray:
    return _solve(problem, options, _joint(problem, colour_tv=0.085, group=0.23))


def simit_priors(problem: Problem) -> list[Prior]:
    k = len(problem.peaks)
    return _joint(problem, 0.19 / math.sqrt(k), 0.51 / math.sqrt(k)) + _individual(problem, 0.11 / k, 9.13 / k)


def _joint(problem: Problem, colour_tv: float, group: float) -> list[Prior]:
    shape = problem.encoding.image_shape
    return [MagnitudeTV(shape, [colour_tv]), GroupSparsity(shape, group)]


def _individual(problem: Problem, tv: float, l1: float) -> list[Prior]:
    shape, factors = problem.encoding.image_shape, problem.contrast_weights
    return [MagnitudeTV(shape, list(tv * factors)), Sparsity(shape, list(l1 * factors))]


def _solve(problem: Problem, options: Options, priors: list[Prior]) -> np.ndarray:
    encoding = problem.encoding
    samples, gains = problem.scaled_to(_PEAK)
    noise_norms = np.repeat(gains.ravel(), encoding.coils) * np.sqrt(np.diff(encoding.segments))
    radii = np.maximum(options.data_bound * noise_norms, _reachable_misfit(problem, samples))
    step = math.sqrt(math.prod(encoding.image_shape[-2:])) / 10
    solver = ConstrainedAdmm(encoding, samples, encoding.segments, radii, priors, step)
    for _ in problem.steps(options.iterations or _ITERATIONS):
        solver.update()
    return solver.x / gains


def _reachable_misfit(problem: Problem, samples: np.ndarray) -> np.ndarray:
    """Coil-map error can put the noise bound out of reach. The duals would then grow until no prior counted."""
    solver = LeastSquares(problem.encoding, samples)
    for _ in range(15):
        solver.update()
    misfit = np.abs(problem.encoding.forward(solver.x) - samples) ** 2
    return 1.05 * np.sqrt(np.add.reduceat(misfit, problem.encoding.segments[:-1], dtype=float))
