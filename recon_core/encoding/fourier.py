"""The Fourier convention: unitary, with the centre of both spaces at index `n // 2`."""

from __future__ import annotations

import math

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

    def middle(sizes: tuple[int, ...]) -> tuple[slice, ...]:
        return tuple(slice(n // 2 - m // 2, n // 2 - m // 2 + m) for n, m in zip(sizes, common, strict=True))

    result = np.zeros(array.shape[: array.ndim - len(shape)] + tuple(shape), array.dtype)
    result[(..., *middle(shape))] = array[(..., *middle(old))]
    return result


def resample(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Fourier interpolation of the last axes to `shape`. The field of view and the pixel values stay."""
    axes = tuple(axis for axis in range(-len(shape), 0) if image.shape[axis] != shape[axis])
    if not axes:
        return image
    gain = math.sqrt(math.prod(shape[axis] / image.shape[axis] for axis in axes))
    return to_image(resize(to_kspace(image, axes), shape), axes) * gain
