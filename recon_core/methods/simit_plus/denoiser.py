"""The denoiser of `simit-plus`: smooth phase out, real and imaginary parts shrunk apart, phase back in.

Neighbouring planes are taken three at a time, as their mean, slope and curvature. The threes shift with every call.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import pairwise, product

import numpy as np
from scipy import fft

from recon_core.compute import parallel
from recon_core.methods.simit_plus import tuning
from recon_core.priors.kernels.local_wiener import MOST_CONTRASTS
from recon_core.priors.kernels.patch_matching import PATCH
from recon_core.priors.local_wiener import LocalWiener
from recon_core.priors.nonlocal_low_rank import Groups, NonlocalLowRank, Sparing
from recon_core.priors.smooth_phase import SmoothPhase
from recon_core.priors.specks import lone_specks


class Denoiser:
    """For neighbouring planes of complex images [contrast, set, y, x], whose noise is of size one.

    `joint` 0 keeps the contrasts apart.
    """

    def __init__(self, shapes: Sequence[tuple[int, ...]], joint: float) -> None:
        contrasts, _, ny, nx = shapes[0]
        count = math.ceil(contrasts / MOST_CONTRASTS) if joint else contrasts
        self._bundles = [slice(*ends) for ends in pairwise(contrasts * i // count for i in range(count + 1))]
        self._local = cache(lambda channels: LocalWiener((channels, ny, nx), joint))
        self._nonlocal = parallel.PerThread(lambda: cache(lambda k: NonlocalLowRank((k, ny, nx), tuning.MEMBERS)))
        self._phases = [SmoothPhase(shape) for shape in shapes]
        # For each plane [part, set, contrast, y, x].
        self._noisy, self._clean = (
            [np.zeros((2, shape[1], contrasts, ny, nx), np.float32) for shape in shapes] for _ in range(2)
        )
        self._groups: list[list[Groups]] = []  # [plane][bundle]
        self._matches = self._calls = 0
        self.joins_planes = True

    def follow_phase(self, images: Sequence[np.ndarray], first: int = 0) -> None:
        """Call this before the first use, and now and then as the contrasts from `first` on improve."""
        for phase, image in zip(self._phases, images, strict=True):
            phase.estimate(image, first)
        for plane in range(1, len(images)):
            self._phases[plane].agree_in_sign(images[plane], self._phases[plane - 1], images[plane - 1], first)

    def match(self, images: Sequence[np.ndarray] | None, sparing: Sparing | None = None) -> None:
        """Group the patches of these images, or of the last result, on another tiling each time.

        From then on the prior is non-local.
        """
        turn, self._matches, self._groups = self._matches, self._matches + 1, []
        offset = (turn % PATCH, (turn + turn // PATCH) % PATCH)
        if images is not None:
            self._split(images)
        parts = self._clean if images is None else self._noisy
        for planes in self._threes(turn):
            guides = (_bands(parts, 0, planes, bundle)[0] for bundle in self._bundles)
            groups = [self._nonlocal.get()(len(guide)).match(guide, offset, sparing) for guide in guides]
            self._groups += [groups] * len(planes)

    def __call__(
        self, images: Sequence[np.ndarray], outs: Sequence[np.ndarray], level: float, nonlocal_parts: int = 1
    ) -> None:
        """`nonlocal_parts` 2 also treats the imaginary part non-locally, once there are groups."""
        self._split(images)
        self._calls += 1
        grouped, local = [], []
        for part, planes in product((0, 1), self._threes(self._calls)):
            for n, bundle in enumerate(self._bundles):
                if self._groups and part < nonlocal_parts:
                    groups = self._groups[planes[len(planes) // 2]][n]
                    grouped.append(partial(self._shrink, part, planes, bundle, groups, level))
                else:
                    local.append(partial(self._shrink, part, planes, bundle, None, level))
        # One batch, so that the small tasks fill the gaps of the large ones.
        parallel.run([*grouped, *local, *self._folded_tasks(level)], 8 * self._noisy[0].size)
        for phase, clean, out in zip(self._phases, self._clean, outs, strict=True):
            phase.merge(clean, out)

    def _split(self, images: Sequence[np.ndarray]) -> None:
        for phase, image, noisy in zip(self._phases, images, self._noisy, strict=True):
            phase.split(image, noisy)

    def _threes(self, turn: int) -> list[range]:
        count, depth = len(self._noisy), 3 if self.joins_planes else 1
        return [range(max(top, 0), min(top + depth, count)) for top in range(-(turn % depth), count, depth)]

    def _shrink(self, part: int, planes: range, bundle: slice, groups: Groups | None, level: float) -> None:
        bands = _bands(self._noisy, part, planes, bundle)
        out = np.empty_like(bands) if len(planes) > 1 else self._clean[planes[0]][part, :1, bundle]
        levels = [level, level * tuning.ACROSS, level * tuning.ACROSS]
        if groups is None:
            for n in range(len(bands)):
                self._shrink_locally(part, bands[n], out[n], levels[n], has_mean=n == 0)
        elif len(bands) > 1 and bands.shape[1] == 1:
            # One contrast leaves a group enough members to learn how its bands go together.
            factors = tuning.STACKED[: len(bands), None, None]
            self._shrink_groups(bands[:, 0] / factors, groups, out[:, 0], level)
            out[:, 0] *= factors
        else:
            shrink = self._shrink_around_specks if part == 0 and bands.shape[1] > 1 else self._shrink_groups
            for n in range(len(bands)):
                shrink(bands[n], groups, out[n], levels[n])
        if len(planes) > 1:
            for plane, image in zip(planes, np.tensordot(_dct(len(planes)).T, out, 1), strict=True):
                self._clean[plane][part, 0, bundle] = image

    def _folded_tasks(self, level: float) -> Iterator[Callable[[], None]]:
        """What folds over is too little to be worth coupling."""
        for noisy, clean in zip(self._noisy, self._clean, strict=True):
            for part, m, c in product((0, 1), range(1, noisy.shape[1]), range(noisy.shape[2])):
                yield partial(self._shrink_locally, part, noisy[part, m, c : c + 1], clean[part, m, c : c + 1], level)

    def _shrink_groups(self, images: np.ndarray, groups: Groups, out: np.ndarray, level: float) -> None:
        prior = self._nonlocal.get()(len(images))
        strength = level**2 * tuning.MEMBERS * (prior.longer_side / tuning.MEMBERS) ** tuning.SIDE_POWER
        prior(images, groups, out, strength, strength * tuning.RIDGES[len(self._noisy) > 1])

    def _shrink_around_specks(self, images: np.ndarray, groups: Groups, out: np.ndarray, level: float) -> None:
        """Overwrites `images`."""
        places, heights = lone_specks(images, tuning.SPECK * level)
        images[places] -= heights
        self._shrink_groups(images, groups, out, level)
        out[places] += heights

    def _shrink_locally(
        self, part: int, images: np.ndarray, out: np.ndarray, level: float, has_mean: bool = True
    ) -> None:
        strengths = np.full((3, 3), level**2, np.float32)
        floors = strengths * np.float32(tuning.FLOORS[part])
        if has_mean:
            strengths[0, 0] = floors[0, 0] = tuning.MEAN_BAND[part] * level**2
        self._local(len(images))(images, out, strengths, floors)


def _bands(parts: Sequence[np.ndarray], part: int, planes: range, bundle: slice) -> np.ndarray:
    """[band, contrast, y, x] of the first set."""
    if len(planes) == 1:
        return parts[planes[0]][part, :1, bundle]
    return np.tensordot(_dct(len(planes)), [parts[plane][part, 0, bundle] for plane in planes], 1)


@cache
def _dct(size: int) -> np.ndarray:
    return fft.dct(np.eye(size, dtype=np.float32), norm="ortho", axis=0)
