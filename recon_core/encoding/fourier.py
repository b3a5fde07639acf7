"""The Fourier convention: unitary, with the centre of both spaces at index `n // 2`."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft


def to_kspace(image: np.ndarray, axes: tuple[int, ...] = (-2, -1)) -> np.ndarray:
    return fft.fftshift(fft.fftn(fft.ifftshift(image, axes), axes=axes, norm="ortho", overwrite_x=True), axes)


def to_image(kspace: np.ndarray, axes: tuple[int, ...] = (-2, -1)) -> np.ndarray:
    return fft.fftshift(fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho", overwrite_x=True), axes)


def resize(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Crop or zero-pad the last axes to `shape`, centre on centre."""
    old = array.shape[array.ndim - len(shape) :]
    common = np.minimum(old, shape)

    def middle(sizes: tuple[int, ...]) -> Any:
        return (..., *(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(sizes, common, strict=True)))

    result = np.zeros(array.shape[: array.ndim - len(shape)] + tuple(shape), array.dtype)
    result[middle(shape)] = array[middle(old)]
    return result


def resample(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Fourier interpolation of the last axes to `shape`. The field of view and the pixel values stay."""
    axes = tuple(axis for axis in range(-len(shape), 0) if image.shape[axis] != shape[axis])
    if not axes:
        return image
    gain = math.sqrt(math.prod(shape[axis] / image.shape[axis] for axis in axes))
    return to_image(resize(to_kspace(image, axes), shape), axes) * gain


@lru_cache(maxsize=32)
def fourier_series(n: int, frequencies: int) -> np.ndarray:
    """complex64 [frequency, pixel]: the lowest waves on `n` pixels, centred on both axes and of size one."""
    angles = np.outer(np.arange(frequencies) - frequencies // 2, np.arange(n) - n // 2)
    return np.exp(2j * np.pi / n * angles).astype(np.complex64)
