"""Receive coils."""

from __future__ import annotations

import numpy as np

from recon_core.simulation.grid import coordinates


def coil_maps(shape: tuple[int, ...], coils: int, rng: np.random.Generator) -> np.ndarray:
    """complex64 [coil, (z,) y, x] with a root sum of squares of one: loops around the field of view.

    In a plane they lie on a ring, around a volume on a sphere.
    """
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    *through, y, x = coordinates(shape)
    maps = np.empty((coils, *shape), np.complex64)
    start = rng.uniform(0, 2 * np.pi)
    for coil in range(coils):
        height = (2 * coil + 1) / coils - 1 if through else 0.0
        turn = coil * np.pi * (3 - 5**0.5) if through else 2 * np.pi * (coil + rng.uniform(-0.15, 0.15)) / coils
        offset = (x + 1j * y - 1.6 * (1 - height**2) ** 0.5 * np.exp(1j * (start + turn))).astype(np.complex64)
        along = through[0] - 1.6 * height if through else 0.0
        phase = np.exp(2j * np.pi * rng.uniform()) * np.exp(0.5j * height * along)
        maps[coil] = phase * (offset.conj() + 0.5 * along) / (np.abs(offset) ** 2 + along**2 + 0.2) ** 1.5
    maps /= np.linalg.norm(maps, axis=0)
    return maps
