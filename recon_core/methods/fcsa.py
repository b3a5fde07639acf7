"""FCSA and FCSA-MT (Huang, Chen and Axel): TV and wavelet sparsity by composite splitting, accelerated with FISTA."""

from __future__ import annotations

import numpy as np

from recon_core.methods.common import PEAK, tv_and_wavelets
from recon_core.options import Options
from recon_core.priors.proximal_average import ProximalAverage
from recon_core.priors.sparsity import GroupSparsity
from recon_core.priors.total_variation import ComplexTV
from recon_core.priors.wavelets import InWavelets
from recon_core.problem import Problem
from recon_core.solvers.fista import Fista
from recon_core.solvers.interfaces import Prior

_ITERATIONS = 400  # the paper's 100 stop several dB short of the optimum


def fcsa(problem: Problem, options: Options, tv: float, wavelet: float) -> np.ndarray:
    return _solve(problem, options, *tv_and_wavelets(problem, tv, wavelet))


def fcsa_mt(problem: Problem, options: Options, tv: float, wavelet: float) -> np.ndarray:
    shape = problem.encoding.image_shape
    return _solve(problem, options, ComplexTV(shape, [tv]), InWavelets(shape, GroupSparsity(shape, wavelet)))


def _solve(problem: Problem, options: Options, *priors: Prior) -> np.ndarray:
    samples, gains = problem.scaled_to(PEAK)
    solver, both = Fista(problem.encoding, samples), ProximalAverage(problem.encoding.image_shape, *priors)
    for _ in problem.steps(options.iterations or _ITERATIONS):
        solver.update(lambda v, out: both.prox(v, 1.0, out))
    return solver.x / gains
