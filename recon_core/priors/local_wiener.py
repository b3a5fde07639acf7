"""Shrinkage of each band of an undecimated 3 x 3 DCT under its local covariance between contrasts.

For the coefficients w of one pixel and band, w <- w - strength * (C + floor * I)^-1 w. The diagonal of C is the
individual prior and the rest the joint one. An edge that only one contrast has is uncorrelated with the others, so it
moves nothing in them. The images are periodic.
"""

from __future__ import annotations

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.simd import WIDEST, aligned, vectors_for
from recon_core.priors.kernels import local_wiener as kernels


class LocalWiener:
    """For real images [contrast, y, x], at most 16 of them."""

    _STRIP = 32  # rows whose work arrays fit the second-level cache

    def __init__(self, shape: tuple[int, ...], joint: float) -> None:
        k, ny, nx = shape
        self._joint, self._strips = np.float32(joint), max(round(ny / self._STRIP / 2) * 2, 1)
        rows = -(-ny // self._strips) + 2 * kernels.MARGIN
        width = (vectors_for(nx + 2 * kernels.MARGIN, WIDEST) + 1) * WIDEST
        shapes = (rows, k, width), (rows, k, width), (3, 3, k, width), (4, k, width), (k * (k + 1) // 2, width)
        self._workspaces = parallel.PerThread(lambda: tuple(map(aligned, shapes)))

    def __call__(self, images: np.ndarray, out: np.ndarray, strengths: np.ndarray, floors: np.ndarray) -> None:
        """`strengths` and `floors` are float32 [3, 3], by band."""
        parallel.split(self._shrink, self._strips, images, out, strengths, floors, size=8 * images.size)

    def _shrink(self, first: int, last: int, images: np.ndarray, *rest: np.ndarray) -> None:
        kernels.shrink_strips(first, last, self._strips, images, *rest, self._joint, self._workspaces.get())
