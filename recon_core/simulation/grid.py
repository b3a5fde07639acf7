"""Coordinates for simulations."""

from __future__ import annotations

import numpy as np


def coordinates(shape: tuple[int, ...]) -> list[np.ndarray]:
    """One broadcastable array per axis, from -1 to 1 with 0 at index `n // 2`."""
    return list(np.meshgrid(*[(np.arange(n) - n // 2) / (n / 2) for n in shape], indexing="ij", sparse=True))
