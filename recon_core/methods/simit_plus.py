"""The default method: FISTA with a denoiser for its prox, at a level that falls to that of the noise.

Levels are in units of the noise. They start from a share of the peak, because at first the error is aliasing.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from recon_core.options import Options
from recon_core.priors.denoiser import Denoiser
from recon_core.problem import Problem
from recon_core.solvers.fista import Fista

_JOINT = 0.9
_SURVEY_STEPS, _LOCAL_STEPS, _NONLOCAL_STEPS = 20, 8, 32
_SURVEY_SHARES = (0.2, 0.01)  # of the peak, first and last
_LOCAL_SHARE, _NONLOCAL_SHARE = 0.03, 0.004
_LOCAL_LEVEL, _NONLOCAL_LEVELS = 0.8, (1.0, 0.6)
_STEPS_PER_MATCH = 4
_SURVEY_REFINE, _REFINE = 4, 6  # steps between refinements of the coil maps
_IMAGINARY = 2


def survey(problem: Problem) -> np.ndarray:
    """The short run, with each contrast alone, that gives the guidance images and the start of `solve`."""
    count = _scaled(_SURVEY_STEPS, problem)
    first, last = (max(share * problem.peaks.max(), _LOCAL_LEVEL) for share in _SURVEY_SHARES)
    levels = np.geomspace(last, first, count)[::-1] if _missing(problem) else np.full(count, _LOCAL_LEVEL)
    solver, denoise = Fista(problem.encoding, problem.samples), Denoiser(problem.encoding.image_shape, joint=0)
    for step in problem.steps(count):
        if step and step % _SURVEY_REFINE == 0 and problem.refine_maps(solver.x):
            solver.reload()
        solver.update(partial(denoise, level=levels[step]))
    return solver.x


def solve(problem: Problem, options: Options) -> np.ndarray:
    total = options.iterations or _scaled(_LOCAL_STEPS + _NONLOCAL_STEPS, problem)
    local = total * _LOCAL_STEPS // (_LOCAL_STEPS + _NONLOCAL_STEPS)
    peak, strength = problem.peaks.max() if _missing(problem) else 0.0, max(options.denoise, 0.02)
    turn = max(_NONLOCAL_SHARE * peak, _NONLOCAL_LEVELS[0] * strength)
    levels = np.append(
        np.geomspace(max(_LOCAL_SHARE * peak, _LOCAL_LEVEL * strength), turn * _LOCAL_LEVEL, local),
        np.geomspace(_NONLOCAL_LEVELS[1] * strength, turn, total - local)[::-1],
    )
    solver, denoise = (
        Fista(problem.encoding, problem.samples, problem.start()),
        Denoiser(problem.encoding.image_shape, _JOINT),
    )
    nonlocal_steps = 0
    for taken, step in enumerate(problem.steps(total)):
        if taken % _REFINE == _REFINE // 2 and step < total - _REFINE and problem.refine_maps(solver.x):
            solver.reload()
        if step >= local:
            if nonlocal_steps == 0:
                solver.restart()
            if nonlocal_steps % _STEPS_PER_MATCH == 0:
                denoise.match(solver.x)
            nonlocal_steps += 1
        solver.update(partial(denoise, level=levels[step], nonlocal_parts=1 + ((total - 1 - step) % _IMAGINARY == 0)))
    return solver.x


def _missing(problem: Problem) -> float:
    return max(1 - own.sampling.mask.mean() for own in problem.contrasts)


def _scaled(steps: int, problem: Problem) -> int:
    """The fewer samples are missing, the sooner the iteration settles. With none missing, one step is exact."""
    return round(steps * float(np.clip(2 * _missing(problem), 0.1, 1)))
