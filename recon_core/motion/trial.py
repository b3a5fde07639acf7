"""Whether a correction is real: it must sharpen the image, or help to predict lines that the image was not made from.

Poses can always be found that fit a little better than none, also for a patient who lay still.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recon_core.motion import tuning
from recon_core.motion.fit import Fit
from recon_core.motion.model import Estimate, Model
from recon_core.motion.scan import WhiteScan

_GOLDEN = (5**0.5 - 1) / 2  # spreads the lines evenly, and falls into step with no pattern of shots
_HELD_OUT = 0.3
_RINGS, _FEWEST_LINES = (12, 28), 3  # cells from the centre, and in each
_VITAL = 2  # cells from the centre: without these lines, a short fit does not settle


def sharpening(scan: WhiteScan, estimate: Estimate, radius: float, peak: float) -> float:
    """The roughness of the image without the poses, over that with them. The lines within `radius` make both anew."""
    model, images = Model(scan, estimate.image.shape), []
    for poses in (0 * estimate.poses, estimate.poses):
        start = replace(estimate, poses=poses)
        fit = Fit(model, replace(start, image=model.zero_filled(start, radius)), [], refines_maps=False, price=0)
        for level in tuning.levels(peak, tuning.TRIAL_SHARES, tuning.TRIAL_STEPS):
            fit.step(level, radius)
        images.append(fit.estimate.image)
    without, within = (_roughness(image / (tuning.FLAT * np.abs(images[0]).max())) for image in images)
    return without / within


def _roughness(image: np.ndarray) -> float:
    """It is least if the slopes gather in few sharp edges. Their phase counts too, since a drift mars that first."""
    squares = np.sum([np.abs(np.roll(image, 1, axis) - image) ** 2 for axis in range(3)], axis=0)
    return float(np.log1p(np.sqrt(squares)).sum(dtype=float))


class HeldOutTrial:
    """On the grid of `estimate`, for the lines within `radius`."""

    def __init__(
        self, scan: WhiteScan, estimate: Estimate, companions: Sequence[np.ndarray], radius: float, peak: float
    ) -> None:
        self._model = model = Model(scan, estimate.image.shape)
        self._companions, self._levels = companions, tuning.levels(peak, tuning.TRIAL_SHARES, tuning.TRIAL_STEPS)
        ranks = np.argsort(np.lexsort(model.fourier.steps.T[::-1]))
        inner = model.radii <= radius
        held_out = inner & (ranks * _GOLDEN % 1 < _HELD_OUT) & (model.radii > _VITAL)
        model.set_poses(estimate.poses)
        self._judged = (
            model.counts * model.fourier.is_within(model.shape) * (held_out & estimate.kept[model.shots])[:, None]
        )
        model.counts = model.counts * (inner & ~held_out)[:, None]

    def errors(self, estimate: Estimate) -> np.ndarray:
        """[line]: in predicting those held out, with the poses, maps and kept shots of `estimate`."""
        model = self._model
        start = replace(estimate, image=model.zero_filled(estimate))
        fit = Fit(model, start, self._companions, refines_maps=False, price=0)
        for level in self._levels:
            fit.step(level, np.inf)
        residual = model.samples * model.fourier.unshift - model.explained(fit.estimate)
        return np.asarray(((np.abs(residual) ** 2).sum(0) * self._judged).sum(1, dtype=float))

    def gain(self, without: np.ndarray, within: np.ndarray) -> float:
        """The ratio of two `errors`: over all lines or, if that is larger, over the outer ones, which weigh little."""
        radii, ratios = self._model.radii, []
        for inner_edge in (0, *_RINGS):
            ring = (radii >= inner_edge) & (within > 0)
            if np.count_nonzero(ring) >= _FEWEST_LINES:
                ratios.append(float(without[ring].sum() / within[ring].sum()))
        return max(ratios, default=1.0)
