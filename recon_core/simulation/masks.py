"""Undersampling patterns."""

from __future__ import annotations

import numpy as np

from recon_core.errors import InputError
from recon_core.simulation.grid import coordinates

KINDS = ("1d", "2d", "uniform")


def sampling_mask(
    shape: tuple[int, ...], kind: str, rate: float, rng: np.random.Generator, centre: int | None = None
) -> np.ndarray:
    """bool [y, x] that keeps about one sample in `rate`, and all of a centre `centre` rows across.

    `1d` (whole rows) and `2d` (points) are the SIMIT paper's: the density falls as a power of the radius, and the
    centre is an eighth of the width. `uniform` takes evenly spaced rows, plus a centre of 24.
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind of mask {kind!r}; choose from {', '.join(KINDS)}")
    if not rate >= 1:
        raise InputError(f"the undersampling rate must be at least 1, but is {rate}")
    rows = np.arange(shape[0])[:, None] - shape[0] // 2
    width = centre if centre is not None else 24 if kind == "uniform" else max(shape[0] // 8, 8)
    central = (rows >= -(width // 2)) & (rows < width - width // 2)
    if kind == "uniform":
        return np.broadcast_to(central | (rows % round(rate) == 0), shape).copy()
    y, x = coordinates(shape)
    radius = np.abs(y) if kind == "1d" else np.hypot(y, x)
    if kind == "2d":
        central = radius <= width / shape[0]
    density = (1 - radius / (1.001 * radius.max())) ** max(rate - 2, 3) + 1e-3
    chances = (density * ~central).ravel()
    wanted = max(round(radius.size / rate) - np.count_nonzero(central), 0)
    mask = central.flatten()
    if wanted:
        mask[rng.choice(mask.size, wanted, replace=False, p=chances / chances.sum())] = True
    return np.broadcast_to(mask.reshape(radius.shape), shape).copy()
