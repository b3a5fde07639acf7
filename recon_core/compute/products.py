"""Matrices that blur or interpolate along one axis, and their product with complex arrays."""

from __future__ import annotations

from functools import lru_cache

import numpy as np


def real_product(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`matrix @ values` for float32 and complex64, without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(values).view(np.float32)).view(np.complex64)


def energy_of(coils: np.ndarray) -> np.ndarray:
    """[y, x]: the sum of squares of contiguous complex64 [coil, y, x], in one pass."""
    pairs = coils.view(np.float32)
    squares = np.einsum("cyx,cyx->yx", pairs, pairs)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])


def gram(rows: np.ndarray) -> np.ndarray:
    """`rows.T @ rows.conj()` for complex64. BLAS does half the work if it sees real numbers, and so the symmetry."""
    pairs = np.ascontiguousarray(rows).view(np.float32)
    products = (pairs.T @ pairs).view(np.complex64)
    return (products[::2] - np.complex64(1j) * products[1::2]).conj()


@lru_cache(maxsize=32)
def interpolation(new: int, old: int) -> np.ndarray:
    """float32 [new, old]: Catmull-Rom, centre on centre. It does not wrap, as opposite edges see different coils."""
    places = (np.arange(new) - new // 2) * old / new + old // 2
    sources = np.arange(-2, old + 2)
    d = np.abs(places[:, None] - sources)
    weights = np.select([d < 1, d < 2], [(1.5 * d - 2.5) * d**2 + 1, (1 - d) * (2 - d) ** 2 / 2])
    return (weights @ np.eye(old)[np.clip(sources, 0, old - 1)]).astype(np.float32)


def interpolated(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`values` [..., y, x] on a grid of that shape."""
    along_y, along_x = map(interpolation, shape, values.shape[-2:])
    return along_y @ values @ along_x.T


@lru_cache(maxsize=32)
def interpolation_taps(new: int, old: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries of `interpolation` that count: their columns, uint64 [new, 4], and their values."""
    matrix = np.pad(interpolation(new, old), ((0, 0), (0, 3)))
    columns = (matrix != 0).argmax(1)[:, None] + np.arange(4)
    return np.minimum(columns, old - 1).astype(np.uint64), np.take_along_axis(matrix, columns, 1)


@lru_cache(maxsize=32)
def coarsening(n: int, spacing: float, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian means from `n` pixels to points about `spacing` apart, and back. They do not wrap."""
    bumps = np.exp(-0.5 * ((np.linspace(0, n - 1, round(n / spacing) + 1)[:, None] - np.arange(n)) / width) ** 2)
    bumps[bumps < 1e-6] = 0
    return (bumps / bumps.sum(1, keepdims=True)).astype(np.float32), (bumps / bumps.sum(0)).T.astype(np.float32)
