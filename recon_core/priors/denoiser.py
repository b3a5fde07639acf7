"""The denoiser of `simit-plus`: smooth phase out, real and imaginary parts shrunk apart, phase back in."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from recon_core.priors.local_wiener import LocalWiener
from recon_core.priors.nonlocal_low_rank import NonlocalLowRank
from recon_core.priors.smooth_phase import SmoothPhase

_PHASE_BLUR = 3.0  # pixels; less suits a rough phase, but costs smooth images more
_CALLS_PER_PHASE = 4
_LARGEST_BLOCK = 16  # contrasts that are denoised together
# For the real part, then the imaginary: the floor of the covariance, and the strength in the mean band, over level².
_FLOORS = (0.85, 0.6)
_MEAN_BAND = (0.2, 0.5)
_MEMBERS = 24
_RIDGE = 0.7  # of the strength
_SIDE_POWER = 0.8


class Denoiser:
    """For complex images [contrast, set, y, x] whose noise is of size one. `joint` 0 keeps the contrasts apart."""

    def __init__(self, shape: tuple[int, ...], joint: float) -> None:
        contrasts, sets, ny, nx = shape
        count = math.ceil(contrasts / _LARGEST_BLOCK) if joint else contrasts
        self._blocks = [slice(*ends) for ends in pairwise(contrasts * i // count for i in range(count + 1))]
        self._shapes = [(block.stop - block.start, ny, nx) for block in self._blocks]
        by_shape = {own: LocalWiener(own, joint) for own in set(self._shapes)}
        self._local = [by_shape[own] for own in self._shapes]
        self._individual = LocalWiener((1, ny, nx), 0)
        self._nonlocal: list[NonlocalLowRank] = []
        self._phase = SmoothPhase(shape, _PHASE_BLUR)
        self._noisy, self._clean = np.zeros((2, 2, sets, contrasts, ny, nx), np.float32)
        self._strengths, self._floors = np.zeros((2, 2, 3, 3), np.float32)
        self._calls = self._matches = 0

    def match(self, images: np.ndarray, flat: float = 0.0) -> None:
        """Group the patches of these images, on another tiling each time. From then on the prior is non-local.

        Regions with slopes under `flat` get fewer groups.
        """
        self._nonlocal = self._nonlocal or [NonlocalLowRank(own, _MEMBERS) for own in self._shapes]
        offset = (self._matches % 3, (self._matches + self._matches // 3) % 3)
        self._matches += 1
        for block, prior in zip(self._blocks, self._nonlocal, strict=True):
            prior.match(np.abs(images[block, 0]), offset, flat**2)

    def __call__(self, images: np.ndarray, out: np.ndarray, level: float, nonlocal_parts: int = 1) -> None:
        """`nonlocal_parts` 2 also treats the imaginary part non-locally, once there are groups."""
        if self._calls % _CALLS_PER_PHASE == 0:
            self._phase.estimate(images)
        self._calls += 1
        self._phase.split(images, self._noisy)
        for part in (0, 1):
            strengths, floors = self._strengths[part], self._floors[part]
            strengths[:], floors[:] = level**2, _FLOORS[part] * level**2
            strengths[0, 0] = floors[0, 0] = _MEAN_BAND[part] * level**2
            for m, (b, block) in ((m, own) for m in range(images.shape[1]) for own in enumerate(self._blocks)):
                noisy, clean = self._noisy[part, m, block], self._clean[part, m, block]
                if self._nonlocal and m == 0 and part < nonlocal_parts:
                    # Noise alone gives a group eigenvalues of about level² times its longer side.
                    ridge = level**2 * _MEMBERS * (self._nonlocal[b].longer_side / _MEMBERS) ** _SIDE_POWER
                    self._nonlocal[b](noisy, clean, ridge, ridge * _RIDGE)
                elif m:  # what folds over is too little to be worth coupling
                    for c in range(len(noisy)):
                        self._individual(noisy[c : c + 1], clean[c : c + 1], strengths, floors)
                else:
                    self._local[b](noisy, clean, strengths, floors)
        self._phase.merge(self._clean, out)
