"""The default method: FISTA with a denoiser for its prox, at a level that falls to that of the noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.methods.simit_plus import schedule, tuning
from recon_core.methods.simit_plus.denoiser import Denoiser
from recon_core.methods.simit_plus.joint_run import JointRun
from recon_core.options import Options
from recon_core.problem import Problem
from recon_core.solvers.fista import Fista
from recon_core.solvers.least_squares import LeastSquares


def survey(problem: Problem) -> np.ndarray:
    """The short run, with each contrast alone, that gives the guidance images and the start of `solve`."""
    start = _unfolded(problem)
    shares = tuning.SURVEY_SHARES if start is None else tuning.UNFOLDED_SHARES
    first, last = (max(share * schedule.aliased_peak(problem), tuning.SURVEY_LEAST_LEVEL) for share in shares)
    levels = np.geomspace(first, last, schedule.scaled(tuning.SURVEY_STEPS, problem))
    solver = Fista(
        problem.encoding, problem.samples, start, size=schedule.step_size(problem), head_start=tuning.HEAD_START
    )
    denoise = Denoiser([problem.encoding.image_shape], joint=0)
    for step in problem.steps(len(levels)):
        if step and step % tuning.SURVEY_STEPS_PER_MAP == 0 and problem.refine_maps(solver.x):
            solver.reload()
        noisy, clean = solver.begin_step()
        if step % tuning.SURVEY_STEPS_PER_PHASE == 0:
            denoise.follow_phase([noisy])
        denoise([noisy], [clean], levels[step])
        solver.end_step(schedule.step_size(problem, (step + 2) / len(levels)))
    return solver.x


def solve(planes: Sequence[Problem], options: Options) -> list[np.ndarray]:
    """The planes are neighbours, in order. The first sets the pace."""
    run = JointRun(planes, options)
    for taken in planes[0].steps(len(run.steps)):
        run.take(run.steps[taken])
    for plane in planes:
        plane.hurried |= planes[0].hurried
    return run.images() if planes[0].span[1] < 1 else run.results()


def _unfolded(problem: Problem) -> np.ndarray | None:
    """Without a centre the aliases look like anatomy. No prior removes them, but plain SENSE soon does."""
    if all(contrast.sampling.has_centre for contrast in problem.contrasts):
        return None
    # No pixel is far above the peak, which bounds how much noise is worth amplifying.
    solver = LeastSquares(problem.encoding, problem.samples, ridge=problem.peaks.max() ** -2)
    for _ in range(tuning.UNFOLDING_STEPS):
        solver.update()
    return solver.x
