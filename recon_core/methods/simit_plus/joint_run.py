"""The joint solve of `simit-plus`, step by step: a gradient step in each plane, and one denoising of them all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.methods.simit_plus import schedule, stages, strength, tuning
from recon_core.methods.simit_plus.common_pose import CommonPose
from recon_core.methods.simit_plus.denoiser import Denoiser
from recon_core.options import Options
from recon_core.problem import Problem
from recon_core.solvers.fista import Fista


class JointRun:
    """For neighbouring planes, in order. The schedule is that of the first, and `steps` is this stage's part of it."""

    def __init__(self, planes: Sequence[Problem], options: Options) -> None:
        self._planes, self._leader = planes, planes[0]
        leader = self._leader
        whole = options.iterations or schedule.scaled(schedule.by_peak(tuning.STEPS, leader), leader)
        first, stop, self._total = stages.steps_within(leader, whole)
        self.steps, self._previous = range(first, stop), -1

        self._usual_level = schedule.usual_level(leader)
        self._clarity = float(np.interp(leader.peaks.max() / self._usual_level, tuning.CLEAR, (0, 1)))
        self._last_level = self._usual_level * max(options.denoise, 0.02)
        self._levels = schedule.levels(leader, self._total, self._last_level)
        self._imaginary_from = schedule.by_peak(tuning.IMAGINARY_TIMES, leader) * self._total
        self._size = schedule.step_size(leader)

        self._solvers = [
            Fista(plane.encoding, plane.samples, plane.start(), tuning.MEMORY, self._size, tuning.HEAD_START)
            for plane in planes
        ]
        for solver in self._solvers if first else ():
            solver.speed_up(stages.MOMENTUM)
        self._denoiser = Denoiser([plane.encoding.image_shape for plane in planes], tuning.JOINT)
        self._common_pose = CommonPose(planes)

        self._is_deep, self._joins_late = len(planes) > 1, len(leader.contrasts) > 1
        time = tuning.DEEP_AVERAGED_TIME if self._is_deep and not self._joins_late else tuning.AVERAGED_TIME
        self._first_averaged = self._total - max(self._total * time, 1)
        self._sums: list[np.ndarray] = []
        self._averaged = 0

    def take(self, step: int) -> None:
        """Steps may be left out, but not the first or the last."""
        if step > self.steps[0] and self._is_due(tuning.MAP_TIMES, step):
            self._refine_maps()
        if self._previous >= tuning.STEPS_PER_MATCH and self._is_due([tuning.STRENGTH_TIME], step):
            self._correct_strength()
        held = stages.waiting(self._leader, step, self._total)
        noisy, clean = zip(*(solver.begin_step(held) for solver in self._solvers), strict=True)
        self._common_pose.enter(noisy)
        self._denoise(step, held, noisy, clean)
        self._common_pose.leave(clean)
        self._size = schedule.step_size(self._leader, (step + 2) / self._total)
        for solver in self._solvers:
            solver.end_step(self._size)
        if step >= self._first_averaged:
            self._add_to_mean()
        self._previous = step

    def images(self) -> list[np.ndarray]:
        """As the last step left them."""
        return [solver.x for solver in self._solvers]

    def results(self) -> list[np.ndarray]:
        """Ask once, at the end of the schedule: the mean of the last steps, moved a little towards the samples."""
        share = np.float32(tuning.GIVEN_BACK[self._is_deep] * max(self._clarity, tuning.LEAST_GIVEN))
        for mean, solver in zip(self._sums, self._solvers, strict=True):
            mean *= np.float32(1 / self._averaged)
            mean += share * solver.pull(mean)
        return self._sums

    def _is_due(self, times: Sequence[float], step: int) -> bool:
        return schedule.is_due(times, self._previous, step, self._total)

    def _refine_maps(self) -> None:
        for plane, solver in zip(self._planes, self._solvers, strict=True):
            if plane.refine_maps(solver.x):
                solver.reload()

    def _correct_strength(self) -> None:
        factor = strength.correction(self._planes, self.images(), self._levels[self._previous] / self._usual_level)
        self._levels = schedule.levels(self._leader, self._total, self._last_level * max(factor, 1 - self._clarity))

    def _denoise(self, step: int, held: int, noisy: Sequence[np.ndarray], clean: Sequence[np.ndarray]) -> None:
        total, is_first = self._total, step == self.steps[0]
        level = self._levels[step] * self._size**tuning.STEP_POWER
        self._denoiser.joins_planes = not self._joins_late or step >= int(tuning.NEIGHBOUR_TIME * total)
        if self._is_due(tuning.PHASE_TIMES, step):
            self._denoiser.follow_phase(noisy, 0 if is_first else held)
        if is_first or schedule.round_of(step, total) != schedule.round_of(self._previous, total):
            self._denoiser.match(noisy if is_first else None, schedule.sparing(level, step / total))
        imaginary_too = (total - step) % 2 == 1 and step >= self._imaginary_from
        with stages.at_own_levels(self._leader, self._levels, step, noisy, clean):
            self._denoiser(noisy, clean, level, nonlocal_parts=1 + imaginary_too)

    def _add_to_mean(self) -> None:
        self._sums = self._sums or [plane.encoding.new_images() for plane in self._planes]
        self._averaged += 1
        for total, images in zip(self._sums, self.images(), strict=True):
            total += images
