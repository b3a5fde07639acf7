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
from recon_core.solvers.least_squares import LeastSquares

_SURVEY_STEPS = 13
_UNFOLDING_STEPS = 50
_SURVEY_SHARES = (0.08, 0.005)  # of the peak, at the first and the last step
_SURVEY_LEVEL = 0.8  # and no lower
_SURVEY_STEPS_PER_MAP = 3

_STEPS = 34
_LOCAL = 0.09  # the share of the steps, at the start, that use the local prior alone
_AVERAGED = 0.12  # and at the end, whose mean is the result: each tiling of the patches leaves its own faint pattern
_FIRST_SHARE, _LAST_LEVEL = 0.05, 0.6
_EASING = 1.6  # above one, more of the steps are spent near the last level
_ESTIMATED = 0.8  # an estimate of the noise includes some signal
_JOINT = 0.9
_SPARING = 0.7
_FLAT = 2.3  # slopes under this many levels count as flat
_STEPS_PER_MATCH, _STEPS_PER_MAP = 3, 6


def survey(problem: Problem) -> np.ndarray:
    """The short run, with each contrast alone, that gives the guidance images and the start of `solve`."""
    first, last = (max(share * _aliased_peak(problem), _SURVEY_LEVEL) for share in _SURVEY_SHARES)
    levels = np.geomspace(first, last, _scaled(_SURVEY_STEPS, problem))
    solver, denoise = (
        Fista(problem.encoding, problem.samples, _unfolded(problem)),
        Denoiser(problem.encoding.image_shape, joint=0),
    )
    for step in problem.steps(len(levels)):
        if step and step % _SURVEY_STEPS_PER_MAP == 0 and problem.refine_maps(solver.x):
            solver.reload()
        solver.update(partial(denoise, level=levels[step]))
    return solver.x


def solve(problem: Problem, options: Options) -> np.ndarray:
    levels = _levels(problem, options)
    total, local = len(levels), int(_LOCAL * len(levels))
    solver = Fista(problem.encoding, problem.samples, problem.start())
    denoise = Denoiser(problem.encoding.image_shape, _JOINT)
    mean, averaged, since_match = problem.encoding.new_images(), 0, _STEPS_PER_MATCH
    for taken, step in enumerate(problem.steps(total)):
        due = taken % _STEPS_PER_MAP == _STEPS_PER_MAP // 2 and step < total - _STEPS_PER_MAP
        if due and problem.refine_maps(solver.x):
            solver.reload()
        if step >= local and since_match >= _STEPS_PER_MATCH:
            # Fewer groups in flat regions save time, but would leave specks if kept up. One contrast is quick anyway.
            sparing = step < _SPARING * total and len(solver.x) > 1
            denoise.match(solver.x, flat=_FLAT * levels[step] if sparing else 0.0)
            since_match = 0
        since_match += 1
        # The imaginary part gains as much from the costly prior at every other late step as at each.
        imaginary_too = (total - step) % 2 == 1 and step >= 0.3 * total
        solver.update(partial(denoise, level=levels[step], nonlocal_parts=1 + imaginary_too))
        if step >= total - max(_AVERAGED * total, 1):
            mean += solver.x
            averaged += 1
    return mean / np.float32(averaged)


def _unfolded(problem: Problem) -> np.ndarray | None:
    """Without a centre the aliases look like anatomy. No prior removes them, but plain SENSE soon does."""
    if all(own.sampling.has_centre for own in problem.contrasts):
        return None
    # No pixel is far above the peak, which bounds how much noise is worth amplifying.
    solver = LeastSquares(problem.encoding, problem.samples, ridge=problem.peaks.max() ** -2)
    for _ in range(_UNFOLDING_STEPS):
        solver.update()
    return solver.x


def _levels(problem: Problem, options: Options) -> np.ndarray:
    total = options.iterations or _scaled(_STEPS, problem)
    estimated = any(own.noise_is_estimated for own in problem.contrasts)
    last = _LAST_LEVEL * max(options.denoise, 0.02) * (_ESTIMATED if estimated else 1)
    last *= max(3 * _measured(problem), 1) ** 0.4  # more samples bring more noise into each step
    first = max(_FIRST_SHARE * _aliased_peak(problem), last)
    remaining = np.arange(total)[::-1] / max(total - 1 - int(_LOCAL * total), 1)
    return last * (first / last) ** (np.minimum(remaining, 1) ** _EASING)


def _measured(problem: Problem) -> float:
    return min(float(own.sampling.mask.mean()) for own in problem.contrasts)


def _effort(problem: Problem) -> float:
    """From zero if every sample was measured, where one step is exact, to one if a quarter or more are missing."""
    return min(4 * (1 - _measured(problem)), 1)


def _aliased_peak(problem: Problem) -> float:
    return float(problem.peaks.max()) * _effort(problem)


def _scaled(steps: int, problem: Problem) -> int:
    return round(steps * max(_effort(problem), 0.1))
