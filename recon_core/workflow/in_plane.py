"""From the contrasts of a plane to its images. These functions see arrays only, so they can run on another machine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from recon_core.calibration.compact_maps import compacted
from recon_core.calibration.espirit import regridded
from recon_core.compute import parallel
from recon_core.compute.pace import Pace
from recon_core.encoding.sampling import CartesianSampling
from recon_core.methods import method_named, simit_plus
from recon_core.motion.signs import Traces, swirl, traces_of
from recon_core.options import Options
from recon_core.problem import Contrast, Problem
from recon_core.workflow import finer_grid
from recon_core.workflow.blocks import Block
from recon_core.workflow.combination import add_unexplained_signal, coil_images, combine
from recon_core.workflow.leakage import leakage_map
from recon_core.workflow.sensitivities import coil_by_coil, with_maps

_EMPTY = 1.5  # a plane whose survey stays under this many times the noise holds nothing to sharpen
_STALE_NOISE, _STALE_SHARE = 2.0, 0.1  # a start misfits if its residual is beyond both: of the noise, and the samples


@dataclass(frozen=True)
class HeadStart:
    """Where a first stage left one contrast in one plane."""

    images: np.ndarray  # complex64 [set, y, x]
    compact_maps: np.ndarray


@dataclass(frozen=True)
class Solution:
    """Of one contrast, in one plane or in all of them."""

    image: np.ndarray  # complex64, on the scale of the input
    misfit: float = 0.0  # the mean square of the residual, in units of the noise
    power: float = 0.0  # and that of the samples
    leakage: np.ndarray | None = None  # the map of the leakage check, which a survey does not get
    hurried: bool = False
    surveyed: Contrast | None = None  # with the maps and images that the survey ended on, if those were kept
    traces: Traces | None = None  # of motion and spikes, in the residual of a survey on the grid
    head_starts: tuple[HeadStart | None, ...] = ()  # of a first stage, by plane; an empty one has none


def survey(contrasts: Sequence[Contrast], pace: Pace) -> list[Solution]:
    """A short reconstruction of each contrast alone."""
    problem = Problem(with_maps(contrasts), pace.unhurried())
    images = simit_plus.survey(problem)
    residuals = problem.encoding.by_contrast(problem.residual(images))
    is_on_grid = isinstance(contrasts[0].sampling, CartesianSampling)
    turned = problem.encoding.by_contrast(problem.encoding.forward(_swirls(images))) if is_on_grid else None

    def finish(c: int) -> Solution:
        maps = problem.encoding.maps[c]
        surveyed = replace(problem.contrasts[c], maps=maps, start=images[c, : len(maps)], has_surveys_maps=True)
        image = _image(contrasts[c], maps, images[c], residuals[c])
        traces = None if turned is None else traces_of(contrasts[c].samples, residuals[c], turned[c])
        return Solution(image, _power(residuals[c], contrasts[c]), surveyed=surveyed, traces=traces)

    return parallel.gather(finish, len(contrasts), images.size)


def _swirls(images: np.ndarray) -> np.ndarray:
    return np.array(parallel.gather(lambda c: swirl(images[c]), len(images), images.size))


def survey_without_maps(contrasts: Sequence[Contrast], pace: Pace) -> list[Solution]:
    """For a slab, whose maps would fill the memory."""
    return [replace(solution, surveyed=None) for solution in survey(contrasts, pace)]


def solve(block: Block[Sequence[Contrast]], pace: Pace, options: Options) -> list[list[Solution]]:
    """[kept plane, contrast]. Companions come last in each plane, and get no solution."""
    method, numbers = method_named(options.method), range(len(block.planes))
    are_empty = [method.refines_survey and _is_empty(contrasts) for contrasts in block.planes]
    work_before = np.cumsum([0, *np.logical_not(are_empty)]) / max(are_empty.count(False), 1)
    solutions: list[list[Solution]] = []
    for is_empty, alike in groupby(numbers, are_empty.__getitem__):
        run = list(alike)
        if not (kept := [n for n in run if n in numbers[block.kept]]):
            continue
        if is_empty:
            solutions += [list(map(_left_empty, _own(block.planes[n]))) for n in kept]
            continue
        share = pace.between(float(work_before[run[0]]), float(work_before[run[-1] + 1]))
        solved = dict(zip(run, _solve_run([block.planes[n] for n in run], share, options), strict=True))
        solutions += [_finish(block.planes[n], *solved.pop(n), method.refines_survey) for n in kept]
    return solutions


def _solve_run(planes: Sequence[Sequence[Contrast]], pace: Pace, options: Options) -> list[tuple[Problem, np.ndarray]]:
    """Neighbours are solved as one. Once the time is up, they end with their survey."""
    method = method_named(options.method)
    prepare = coil_by_coil if method.coil_by_coil else with_maps
    problems = [Problem(prepare(contrasts), pace) for contrasts in planes]
    if method.refines_survey and pace.is_overdue():
        for problem in problems:
            problem.hurried = True
        return [(problem, problem.start()) for problem in problems]
    if method.refines_survey:
        problems = _fitted_to_survey(problems)
    return list(zip(problems, method.solve_planes(problems, options), strict=True))


def _fitted_to_survey(problems: Sequence[Problem]) -> list[Problem]:
    """With sound starts, the grid that they need, and the maps that they suggest."""
    fitted, residuals = map(list, zip(*map(_with_sound_start, problems), strict=True))
    if finer_grid.is_needed(fitted, residuals):
        fitted, residuals = [finer_grid.on_finer_grid(problem) for problem in fitted], [None] * len(fitted)
    for problem, residual in zip(fitted, residuals, strict=True):
        # Guidance has lost the survey's maps. It tells more of them now than once the first levels have blurred it.
        if any(not contrast.has_surveys_maps for contrast in _own(problem.contrasts)):
            problem.refine_maps(problem.start(), is_early=True, residual=residual)
    return fitted


def _own(contrasts: Sequence[Contrast]) -> list[Contrast]:
    return [contrast for contrast in contrasts if not contrast.is_companion]


def _is_empty(contrasts: Sequence[Contrast]) -> bool:
    """Judged without maps, so that such a plane needs none."""
    return all(
        one.guidance is not None and one.coils is not None and np.abs(one.guidance).max() < _EMPTY * one.coils.noise
        for one in _own(contrasts)
    )


def _left_empty(contrast: Contrast) -> Solution:
    assert contrast.guidance is not None
    if contrast.span[1] < 1:
        return Solution(contrast.guidance, head_starts=(None,))
    power = _power(contrast.samples, contrast)
    return Solution(contrast.guidance, power, power, np.zeros(contrast.guidance.shape, np.float32))


def _with_sound_start(problem: Problem) -> tuple[Problem, np.ndarray]:
    """And the residual of that start. Guidance that another release stored may have another phase, and is made anew."""
    contrasts, residual = list(problem.contrasts), problem.residual(problem.start())
    misfits = map(_power, problem.encoding.by_contrast(residual), contrasts)
    limits = [_STALE_NOISE**2 + _STALE_SHARE**2 * _power(contrast.samples, contrast) for contrast in contrasts]
    stale = [c for c, misfit in enumerate(misfits) if misfit > limits[c]]
    if not stale:
        return problem, residual
    for c in stale:
        alone = Problem([contrasts[c]], problem.pace.between(0, 0).unhurried())
        contrasts[c] = replace(contrasts[c], start=simit_plus.survey(alone)[0], maps=alone.encoding.maps[0])
    problem = Problem(contrasts, problem.pace)
    return problem, problem.residual(problem.start())


def _finish(
    contrasts: Sequence[Contrast], problem: Problem, images: np.ndarray, keeps_residual: bool
) -> list[Solution]:
    if problem.span[1] < 1:
        return _pause(contrasts, problem, images)
    residual = problem.residual(images)
    residuals, pulls = problem.encoding.by_contrast(residual), problem.encoding.adjoint(residual)

    def finish(c: int) -> Solution:
        contrast, sampling = contrasts[c], contrasts[c].sampling
        image = _image(contrast, problem.encoding.maps[c], images[c], residuals[c] if keeps_residual else None)
        checked, pull = (finer_grid.with_kspace_of(array[c, 0], sampling.shape) for array in (images, pulls))
        leakage = leakage_map(checked, pull, sampling)
        misfit, power = _power(residuals[c], contrast), _power(contrast.samples, contrast)
        return Solution(image, misfit, power, leakage, problem.hurried)

    return parallel.gather(finish, len(_own(contrasts)), images.size)


def _pause(contrasts: Sequence[Contrast], problem: Problem, images: np.ndarray) -> list[Solution]:
    """The end of a first stage. Its images only serve to register, and as companions."""
    own = problem.encoding.maps[: len(_own(contrasts))]
    compact = {key: compacted(maps) for key, maps in {id(maps): maps for maps in own}.items()}

    def pause(c: int) -> Solution:
        start = finer_grid.with_kspace_of(images[c, : len(own[c])], contrasts[c].sampling.shape)
        head_start = HeadStart(start.copy(), compact[id(own[c])])
        return Solution(
            _image(contrasts[c], own[c], images[c], None), hurried=problem.hurried, head_starts=(head_start,)
        )

    return parallel.gather(pause, len(own), images.size)


def _power(samples: np.ndarray, contrast: Contrast) -> float:
    """Over that of the noise."""
    return float(np.mean(samples.real**2 + samples.imag**2)) / contrast.noise_power


def _image(contrast: Contrast, maps: np.ndarray, images: np.ndarray, residual: np.ndarray | None) -> np.ndarray:
    """On the grid of the contrast, even if `maps` and `images` are on a finer one."""
    assert contrast.coils is not None
    seen, shape = coil_images(images, maps), contrast.sampling.shape
    if seen.shape[1:] != shape:
        seen, maps = finer_grid.with_kspace_of(seen, shape), regridded(maps, shape)
    if residual is not None and contrast.has_estimated_maps:
        add_unexplained_signal(seen, contrast.sampling, residual)
    image = combine(seen, maps, contrast.coils)
    if not np.isfinite(image).all():
        raise ArithmeticError("the solver diverged")
    return image
