"""The default method: FISTA with a denoiser for its prox, at a level that falls to that of the noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.methods.simit_plus import schedule, stages, strength, tuning
from recon_core.methods.simit_plus.common_pose import CommonPose
from recon_core.methods.simit_plus.denoiser import Denoiser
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
    total = options.iterations or schedule.scaled(schedule.by_peak(tuning.STEPS, planes[0]), planes[0])
    first, stop, total = stages.steps_within(planes[0], total)
    usual = schedule.usual_level(planes[0])
    clarity = float(np.interp(planes[0].peaks.max() / usual, tuning.CLEAR, (0, 1)))
    last = usual * max(options.denoise, 0.02)
    levels = schedule.levels(planes[0], total, last)
    for plane in planes:
        # Such a start has lost the survey's maps. It tells more of them now than once the first levels have blurred it.
        if any(contrast.guidance is not None for contrast in plane.contrasts):
            plane.refine_maps(plane.start(), is_early=True)
    solvers = [
        Fista(
            plane.encoding,
            plane.samples,
            plane.start(),
            tuning.MEMORY,
            schedule.step_size(planes[0]),
            tuning.HEAD_START,
        )
        for plane in planes
    ]
    denoise = Denoiser([plane.encoding.image_shape for plane in planes], tuning.JOINT)
    common_pose = CommonPose(planes)
    is_deep, joins_late = len(planes) > 1, len(planes[0].contrasts) > 1
    first_averaged = total - max(
        total * (tuning.DEEP_AVERAGED_TIME if is_deep and not joins_late else tuning.AVERAGED_TIME), 1
    )
    for solver in solvers if first else ():
        solver.speed_up(stages.MOMENTUM)
    means, averaged = [plane.encoding.new_images() for plane in planes], 0
    size = schedule.step_size(planes[0])
    previous = -1
    for step in (first + taken for taken in planes[0].steps(stop - first)):
        images = [solver.x for solver in solvers]
        denoise.joins_planes = not joins_late or step >= int(tuning.NEIGHBOUR_TIME * total)
        if step > first and schedule.is_due(tuning.MAP_TIMES, previous, step, total):
            for plane, solver in zip(planes, solvers, strict=True):
                if plane.refine_maps(solver.x):
                    solver.reload()
        if schedule.is_due([tuning.STRENGTH_TIME], previous, step, total) and previous >= tuning.STEPS_PER_MATCH:
            factor = strength.correction(planes, map(Problem.residual, planes, images), levels[previous] / usual)
            levels = schedule.levels(planes[0], total, last * max(factor, 1 - clarity))
        held = stages.waiting(planes[0], step, total)
        noisy, clean = zip(*(solver.begin_step(held) for solver in solvers), strict=True)
        common_pose.enter(noisy)
        if schedule.is_due(tuning.PHASE_TIMES, previous, step, total):
            denoise.follow_phase(noisy)
        level = levels[step] * size**tuning.STEP_POWER
        if step == first or schedule.round_of(step, total) != schedule.round_of(previous, total):
            denoise.match(noisy if step == first else None, schedule.sparing(level, step / total))
        imaginary_too = (total - step) % 2 == 1 and step >= schedule.by_peak(tuning.IMAGINARY_TIMES, planes[0]) * total
        with stages.at_own_levels(planes[0], levels, step, noisy, clean):
            denoise(noisy, clean, level, nonlocal_parts=1 + imaginary_too)
        common_pose.leave(clean)
        size = schedule.step_size(planes[0], (step + 2) / total)
        for solver in solvers:
            solver.end_step(size)
        previous = step
        if step >= first_averaged:
            averaged += 1
            for mean, solver in zip(means, solvers, strict=True):
                mean += solver.x
    for plane in planes:
        plane.hurried |= planes[0].hurried
    if planes[0].span[1] < 1:
        return [solver.x for solver in solvers]
    share, pairs = tuning.GIVEN_BACK[is_deep] * max(clarity, tuning.LEAST_GIVEN), zip(planes, means, strict=True)
    return [_towards_samples(plane, mean / np.float32(averaged), share) for plane, mean in pairs]


def _towards_samples(plane: Problem, images: np.ndarray, share: float) -> np.ndarray:
    return images + np.float32(share) * plane.encoding.adjoint(plane.residual(images))


def _unfolded(problem: Problem) -> np.ndarray | None:
    """Without a centre the aliases look like anatomy. No prior removes them, but plain SENSE soon does."""
    if all(contrast.sampling.has_centre for contrast in problem.contrasts):
        return None
    # No pixel is far above the peak, which bounds how much noise is worth amplifying.
    solver = LeastSquares(problem.encoding, problem.samples, ridge=problem.peaks.max() ** -2)
    for _ in range(tuning.UNFOLDING_STEPS):
        solver.update()
    return solver.x
