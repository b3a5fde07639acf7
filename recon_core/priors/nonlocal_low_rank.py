"""Low-rank shrinkage of groups of similar patches, all contrasts stacked: Y <- Y - strength * (Y Y^T + ridge * I)^-1 Y.

That is one small Cholesky solve for each group and no SVD. The images are periodic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.simd import (
    WIDEST,
    WIDTH,
    aligned,
    vectors_for,
)
from recon_core.priors.kernels import nonlocal_low_rank as kernels
from recon_core.priors.kernels.patch_matching import MARGIN, PATCH, REACH, match, tile_sizes

Groups = list[np.ndarray]  # for each band of rows, int32 [batch, member, 8]: the flat corners of the patches


@dataclass(frozen=True)
class Sparing:
    """Groups overlap many times, so a tile needs none of its own if each of its pixels is in enough earlier ones."""

    busy: int = 2**30  # how many are enough
    calm: int = 2**30  # the same for a tile whose slope is under `calm_slope`
    calm_slope: float = 0.0
    # A tile under both of these needs no group at all. Slopes and heights are root mean squares.
    blank_slope: float = 0.0
    blank_height: float = math.inf

    def needs(self, squared_slopes: np.ndarray, squared_heights: np.ndarray) -> np.ndarray:
        needs = np.where(squared_slopes < self.calm_slope**2, np.int32(self.calm), np.int32(self.busy))
        needs[(squared_slopes < self.blank_slope**2) & (squared_heights < self.blank_height**2)] = 0
        return needs


class NonlocalLowRank:
    """For real images [contrast, y, x]. `members`, the size of a group, is a multiple of three."""

    def __init__(self, shape: tuple[int, ...], members: int = 24) -> None:
        self._shape, self._members = shape, members
        features = shape[0] * PATCH**2
        self.longer_side = max(features, members)
        shapes = (members * vectors_for(features) * WIDTH, WIDEST), (min(features, members) ** 2, WIDEST), (WIDTH,) * 2
        self._workspaces = parallel.PerThread(lambda: tuple(map(aligned, shapes)))

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The columns, their sums and their weights. Matching needs none."""
        k, ny, nx = self._shape
        padded = (ny + 2 * MARGIN, nx + 2 * MARGIN + 1)
        return aligned((*padded, k, PATCH)), aligned((*padded, k, PATCH)), aligned(padded)

    def match(self, guide: np.ndarray, offset: tuple[int, int] = (0, 0), sparing: Sparing | None = None) -> Groups:
        """Find the groups on `guide` [any, y, x]. Their reference patches tile the image, from `-offset` on.

        A pixel that is in no group takes the mean around it, or noise would grow there.
        """
        padded = np.pad(guide, ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN + 1)), "wrap")
        ys, xs = (np.arange(-shift, n, PATCH) + MARGIN for n, shift in zip(self._shape[1:], offset, strict=True))
        # Bands so tall that groups from every other one never meet.
        most = len(ys) * PATCH // (2 * REACH + 4 * PATCH)
        bands = np.array_split(ys, max(most // 4 * 4, min(most, 2), 1))

        def match_band(n: int) -> np.ndarray:
            slopes, energies = np.empty((2, len(bands[n]), len(xs)), np.float32)
            tile_sizes(padded, bands[n], xs, slopes, energies)
            needs = (sparing or Sparing()).needs(slopes, energies).ravel()
            corners, distances = (bands[n][:, None] * padded.shape[2] + xs).ravel(), aligned(((2 * REACH) ** 2,))
            groups = np.empty((vectors_for(len(corners)), self._members, WIDTH), np.int32)
            cover = np.empty(padded[0].size, np.int32)
            cover[corners[0] - REACH * (padded.shape[2] + 1) : corners[-1] + MARGIN * padded.shape[2]] = 0
            count = match(padded, corners, needs, cover, groups, distances, distances.view(np.int32))
            if count % WIDTH:
                groups[count // WIDTH, :, count % WIDTH :] = groups[count // WIDTH, :, :1]
            return groups[: vectors_for(count)]

        return parallel.gather(match_band, len(bands), 30 * guide.size)

    def __call__(self, images: np.ndarray, groups: Groups, out: np.ndarray, strength: float, ridge: float) -> None:
        arrays = _, sums, weights = self._arrays
        parallel.split(kernels.to_columns, len(weights), images, *arrays, size=3 * images.size)

        def shrink(band: np.ndarray) -> None:
            kernels.shrink_groups(band, *arrays, np.float32(ridge), np.float32(strength), self._workspaces.get())

        for parity in (0, 1):
            parallel.run([partial(shrink, band) for band in groups[parity::2]], 30 * images.size)
        parallel.split(kernels.subtract, images.shape[1], images, sums, weights, out, size=3 * images.size)
