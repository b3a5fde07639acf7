"""From a scan to a pose for each shot, on ever finer grids."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from recon_core.compute.pace import Pace
from recon_core.encoding.fourier import resize, to_image, to_kspace
from recon_core.motion import coils, tuning
from recon_core.motion.coils import FirstMaps
from recon_core.motion.companions import Companions
from recon_core.motion.encoding import in_pose
from recon_core.motion.fit import Fit
from recon_core.motion.jolts import lasting_jolt
from recon_core.motion.model import Estimate, Model
from recon_core.motion.poses import commonest
from recon_core.motion.scan import CENTRE, WhiteScan, swept_axes
from recon_core.motion.signs import Signs
from recon_core.motion.spoilt import Residuals, find_spoilt, residuals_of
from recon_core.motion.trial import HeldOutTrial, sharpening

_AXES = (0, 1, 2)
_JUDGED_STAGE = 1  # after which spoilt shots are sought
_ROUNDS = 3  # of that search
_SAME_POSE = 0.3  # pixels
_FEWEST_MOVED = 3  # lines
_HINTED = 0.5


class Estimator:
    """It goes through the stages only as far as it is asked to. Raises `TimeoutError` once its time is up."""

    def __init__(
        self, scan: WhiteScan, signs: Signs, maps: FirstMaps, peak: float, companions: Companions, pace: Pace
    ) -> None:
        self.scan, self._signs, self._peak, self._companions, self._pace = scan, signs, peak, companions, pace
        shots = int(scan.shots.max()) + 1
        self._start = Estimate(np.zeros(0, np.complex64), maps.values, np.zeros((shots, 6)), np.ones(shots, bool))
        self.estimate, self._has_marred_maps = self._start, maps.are_marred
        self._stages = tuning.SLAB_STAGES if scan.space.is_slab else tuning.SLICE_STAGES
        self._done = 0
        self.has_seen_conflict = False  # between some shots and the others, whether or not it could be settled

    def finds_motion(self) -> bool:
        """Whether the image would suffer. Most motion is plain after the first stage, and sure signs need no trial."""
        signs = self._signs
        for least_harm, least_gain, least_sharpening in zip(
            tuning.HARMS, tuning.GAINS, tuning.SHARPENINGS, strict=True
        ):
            radius = self._stages[self._done].radii[1]
            self._next_stage()
            is_harmful = harm(self.scan, self.estimate.poses, radius) > least_harm
            move = self._largest_move(radius, counts_swept=signs.show_a_jerk)
            if not self.estimate.kept.all() or (is_harmful and signs.are_sure):
                return True
            if move > tuning.LEAST_MOVE:
                if self._sharpens(radius, move, least_sharpening) or (is_harmful and self._gain(radius) > least_gain):
                    return True
            elif self._done > _JUDGED_STAGE and signs.radius < tuning.WELL_WITHIN * radius:
                break
        self.has_seen_conflict |= signs.show_a_jerk and is_harmful and move > tuning.LARGE_MOVE
        return False

    def finished(self) -> Estimate:
        while self._done < len(self._stages):
            self._next_stage()
        return self.estimate

    def following(self, leader: Estimate) -> Estimate:
        """For a further echo of the same shots, which needs only its image."""
        self.estimate = replace(self.estimate, poses=leader.poses, kept=leader.kept, slip=leader.slip)
        for stage in self._stages:
            self._run(stage._replace(steps=max(stage.steps // 2, 8), radii=(tuning.WHOLE,) * 2, price=0))
        return self.estimate

    def _largest_move(self, radius: float, counts_swept: bool) -> float:
        """That several of the lines within `radius` have made, in pixels."""
        poses = self.estimate.poses[self.scan.shots[self.scan.radii <= radius]]
        if not counts_swept:  # the phase of a still image mimics any smooth shift along a swept axis
            poses[:, swept_axes(self.scan.lines)] = 0
        if len(poses) < _FEWEST_MOVED:
            return 0.0
        moves = np.sort(np.linalg.norm(poses - np.median(poses, axis=0), axis=1))
        return float(moves[-_FEWEST_MOVED])

    def _sharpens(self, radius: float, move: float, least: float) -> bool:
        least **= 0.5 if move > tuning.LARGE_MOVE else 1
        if least == np.inf or not (found := sharpening(self.scan, self.estimate, radius, self._peak)) > least:
            return False
        if found > tuning.SWEPT_SHARPENING or self._largest_move(radius, counts_swept=False) > tuning.LEAST_MOVE:
            return True
        self.has_seen_conflict = True  # too doubtful to change the samples for, but worth a note
        return False

    def _gain(self, radius: float) -> float:
        estimate = self.estimate
        companions = self._companions.onto(estimate.image) if self._done > 1 else []
        trial = HeldOutTrial(self.scan, estimate, companions, radius, self._peak)
        return trial.gain(trial.errors(replace(estimate, poses=0 * estimate.poses)), trial.errors(estimate))

    def _next_stage(self) -> None:
        stage = self._stages[self._done]
        self._run(stage)
        if self._done == _JUDGED_STAGE:
            self._leave_out_spoilt_shots(stage.radii[1])
        if self._done <= _JUDGED_STAGE and self._can_relearn_maps():
            self.estimate = coils.relearnt(Model(self.scan, self.estimate.image.shape), self.estimate)
        self._done += 1
        if self._done < len(self._stages):
            self.estimate = in_commonest_pose(self.scan, self.estimate)

    def _can_relearn_maps(self) -> bool:
        central = self.estimate.poses[self.scan.shots[self.scan.radii <= CENTRE]]
        is_worth_it = self._has_marred_maps and len(central) > 0 and np.ptp(central, axis=0).max() > 1
        return bool(is_worth_it and self.estimate.kept.all() and self.scan.has_centre(self.estimate.kept))

    def _leave_out_spoilt_shots(self, radius: float) -> None:
        """Only if the other lines then fit. Once the loudest conflicts are gone, fainter ones may show."""
        if len(self.scan.lines.samples) < tuning.FEWEST_COILS:
            return
        model, whole = Model(self.scan, self.estimate.image.shape), self.estimate
        first = residuals = residuals_of(model, whole, radius, self._peak)
        if not self._may_be_spoilt(first):
            return
        for _ in range(_ROUNDS):
            kept = ~find_spoilt(residuals, self.estimate.kept)
            self.has_seen_conflict |= not kept.all()
            if (kept == self.estimate.kept).all() or not self.scan.can_do_with(kept):
                break
            # The image, the maps and the poses all hold on to what the spoilt lines said, so they begin again.
            self.estimate = replace(self._start, kept=kept)
            for stage in self._stages[: _JUDGED_STAGE + 1]:
                self._run(stage)
            residuals = residuals_of(model, self.estimate, radius, self._peak)
        if residuals.loudness(self.estimate.kept) > tuning.CALMED * first.loudness(whole.kept):
            self.estimate = whole

    def _may_be_spoilt(self, residuals: Residuals) -> bool:
        """The lines of a still scan differ too, so the fit's residuals alone prove nothing."""
        signs = self._signs
        if self.scan.space.is_slab:
            return signs.are_strong or signs.loudness > tuning.NOTED_LOUDNESS
        if signs.are_strong or signs.jolt is None:
            return True
        suspected = signs.show_a_jerk & (self.scan.hints[residuals.shots] > _HINTED)
        self.has_seen_conflict = lasting_jolt(residuals.misfits, residuals.shots, suspected) > tuning.LASTING_JOLT
        return self.has_seen_conflict

    def _run(self, stage: tuning.Stage) -> None:
        scan, estimate = self.scan, self.estimate
        shape = tuple(np.minimum(scan.lines.shape, (stage.width, stage.width, stage.length)).tolist())
        model, maps = Model(scan, shape), coils.on_grid(estimate.maps, shape)
        has_centre = scan.has_centre(estimate.kept)
        if estimate.image.size:
            image = to_image(resize(to_kspace(estimate.image, _AXES), shape), _AXES)
            companions = self._companions.onto(image)
        else:
            start, radius = replace(estimate, maps=maps), stage.radii[0]
            image = model.zero_filled(start, radius) if has_centre else model.unfolded(start, radius, self._peak)
            companions = []
        # The coil images of a whole slab would fill the memory.
        refines_maps = scan.has_adjustable_maps and has_centre and maps.size < tuning.MOST_MAP_VALUES
        fit = Fit(model, replace(estimate, image=image, maps=maps), companions, refines_maps, stage.price)
        levels = tuning.levels(self._peak, stage.shares, stage.steps)
        first, last = np.minimum(stage.radii, tuning.OVERSHOOT * scan.radii.max() + 1)
        radii = np.geomspace(first, last, stage.steps)
        for n, (level, radius) in enumerate(zip(levels, radii, strict=True)):
            self._pace.item(self._done, len(self._stages)).tell(n / stage.steps)
            if self._pace.is_overdue():
                raise TimeoutError
            fit.step(level, radius)
        self.estimate = fit.estimate


def in_commonest_pose(scan: WhiteScan, estimate: Estimate) -> Estimate:
    """With the image in the pose that most of the centre of k-space saw."""
    rows = np.flatnonzero(estimate.kept[scan.shots])
    by_line, radii = estimate.poses[scan.shots[rows]], scan.radii[rows]
    base = commonest(by_line[np.argsort(radii, kind="stable")[: max(np.count_nonzero(radii <= CENTRE), 3)]])
    # Lines at the very centre hardly tell a shift across them.
    alike = (np.linalg.norm(by_line - base, axis=1) < _SAME_POSE) & (radii <= 3 * CENTRE)
    base = np.median(by_line[alike], axis=0) if alike.any() else base
    image = in_pose(estimate.image, scan.space, base)
    return replace(estimate, image=image, poses=scan.space.relative(estimate.poses, base))


def harm(scan: WhiteScan, poses: np.ndarray, radius: float) -> float:
    """Roughly the power by which the poses change the lines within `radius`, over the error that any image has."""
    lines, space, rows = scan.lines, scan.space, scan.radii <= radius
    by_line = poses[scan.shots[rows]].astype(np.float32)
    signal = sum(np.abs(coil[rows]) ** 2 for coil in lines.samples) * lines.counts[rows] - len(lines.samples)
    cells = [*scan.steps[rows].T[..., None], np.arange(lines.shape[2]) - lines.shape[2] // 2]
    waves = [(2 * np.pi * along / extent).astype(np.float32) for along, extent in zip(cells, space.extent, strict=True)]
    change = sum(waves[axis] * by_line[:, axis, None] for axis in range(3)) ** 2
    for axis in range(3):
        change += 0.3 * (waves[axis - 1] ** 2 + waves[axis - 2] ** 2) * by_line[:, 3 + axis, None] ** 2
    signal *= lines.counts[rows] > 0
    error = tuning.NOISE_LEFT * np.prod(lines.shape) + tuning.USUAL_ERROR**2 * max(signal.sum(dtype=float), 0)
    return float((signal * np.minimum(change, 2)).sum(dtype=float) / error)
