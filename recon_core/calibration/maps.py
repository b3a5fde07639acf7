"""The coil maps that the solvers use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.calibration.espirit import espirit
from recon_core.calibration.region import Region


def estimate_maps(regions: Sequence[Region], shape: tuple[int, int]) -> np.ndarray:
    """complex64 [set, coil, y, x]."""
    if len(regions[0].kspace) == 1:
        return np.ones((1, 1, *shape), np.complex64)
    maps, values = espirit(regions, shape, 1)
    return maps * (values > 0.8)[:, None]
