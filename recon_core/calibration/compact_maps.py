"""Coil maps in a form that is worth storing. They are smooth, so a coarse grid of 16-bit numbers holds them."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from recon_core.calibration.espirit import regridded
from recon_core.compute.products import interpolation, real_product

_GRID = 96  # on which they were first found
_UNIT = 2**14  # a map is at most of length one, but its coarse points may overshoot


def compacted(maps: np.ndarray) -> np.ndarray:
    """int16 [set, coil, y, 2 x] from complex64 [set, coil, y, x]."""
    along_y, along_x = map(_fitting, maps.shape[2:])
    coarse = real_product(along_x, real_product(along_y, maps).swapaxes(2, 3)).swapaxes(2, 3)
    parts = np.ascontiguousarray(coarse).view(np.float32)
    return np.clip(np.rint(parts * _UNIT), -2 * _UNIT, 2 * _UNIT - 1).astype(np.int16)


def expanded(compact: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return regridded((compact / np.float32(_UNIT)).view(np.complex64), shape)


@lru_cache(maxsize=8)
def _fitting(n: int) -> np.ndarray:
    """From `n` pixels to the coarse points whose interpolation comes nearest to them."""
    return np.linalg.pinv(interpolation(n, min(n, _GRID)).astype(float)).astype(np.float32)
