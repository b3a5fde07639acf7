"""Undersampling patterns."""

from __future__ import annotations

import numpy as np

from recon_core.errors import InputError
from recon_core.simulation.grid import coordinates

KINDS = ("1d", "2d", "uniform", "poisson")
_POISSON_SLOPE = 2  # the spacing at the edge of k-space exceeds that at the centre by this many times


def sampling_mask(
    shape: tuple[int, ...], kind: str, rate: float, rng: np.random.Generator, centre: int | None = None
) -> np.ndarray:
    """bool [y, x] that keeps about one sample in `rate`, and all of a centre `centre` rows across.

    `1d` (whole rows) and `2d` (points) are the SIMIT paper's: the density falls as a power of the radius, and the
    centre is an eighth of the width. `uniform` takes evenly spaced rows, plus a centre of 24. `poisson` takes points
    that keep their distance (Poisson disc), further apart towards the edge, around a square centre of 24.
    """
    if kind not in KINDS:
        raise InputError(f"unknown kind of mask {kind!r}; choose from {', '.join(KINDS)}")
    if not 1 <= rate < np.inf:
        raise InputError(f"the undersampling rate must be at least 1, but is {rate}")
    rows = np.arange(shape[0])[:, None] - shape[0] // 2
    width = centre if centre is not None else 24 if kind in ("uniform", "poisson") else max(shape[0] // 8, 8)
    central = (rows >= -(width // 2)) & (rows < width - width // 2)
    if kind == "uniform":
        return np.broadcast_to(central | (rows % round(rate) == 0), shape).copy()
    y, x = coordinates(shape)
    radius = np.abs(y) if kind == "1d" else np.hypot(y, x)
    if kind == "poisson":
        square = central & np.isin(np.arange(shape[1]) - shape[1] // 2, np.arange(width) - width // 2)
        return _poisson_disc(square, 1 + _POISSON_SLOPE * radius, round(radius.size / rate), rng)
    if kind == "2d":
        central = radius <= width / shape[0]
    density = (1 - radius / (1.001 * radius.max())) ** max(rate - 2, 3) + 1e-3
    chances = (density * ~central).ravel()
    wanted = max(round(radius.size / rate) - np.count_nonzero(central), 0)
    mask = central.flatten()
    if wanted:
        mask[rng.choice(mask.size, wanted, replace=False, p=chances / chances.sum())] = True
    return np.broadcast_to(mask.reshape(radius.shape), shape).copy()


def _poisson_disc(centre: np.ndarray, spacing: np.ndarray, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Throw darts in one random order, at the widest multiple of `spacing` at which `wanted` points still land."""
    order = rng.permutation(np.flatnonzero(~centre))
    landed, missing = order, max(wanted - int(centre.sum()), 0)
    low, high = 0.0, 2 * np.sqrt(np.mean(spacing**-2.0) * spacing.size / max(wanted, 1))
    for _ in range(7):
        points = _throw(order, spacing * (low + high) / 2)
        if len(points) >= missing:
            landed, low = points, (low + high) / 2
        else:
            high = (low + high) / 2
    mask = centre.copy()
    mask.flat[landed[:missing]] = True
    return mask


def _throw(order: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The points that land outside the discs of those before them."""
    reach, (ny, nx) = int(radii.max()), radii.shape
    distance = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    covered, landed = np.zeros((ny + 2 * reach, nx + 2 * reach), bool), []
    for point in order.tolist():
        y, x = divmod(point, nx)
        if not covered[y + reach, x + reach]:
            covered[y : y + 2 * reach + 1, x : x + 2 * reach + 1] |= distance < radii[y, x]
            landed.append(point)
    return np.array(landed, int)
