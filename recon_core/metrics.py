"""Measures of image quality. All compare magnitudes [..., y, x], inside `roi` if one is given."""

from __future__ import annotations

import numpy as np
from scipy import ndimage


def _sizes(*images: np.ndarray) -> list[np.ndarray]:
    return [np.abs(image).astype(float) for image in images]


def _inside(values: np.ndarray, roi: np.ndarray | None) -> np.ndarray:
    return values if roi is None else values[np.broadcast_to(roi, values.shape)]


def nrmse(reference: np.ndarray, image: np.ndarray, roi: np.ndarray | None = None) -> float:
    want, got = (_inside(size, roi) for size in _sizes(reference, image))
    return float(np.linalg.norm(got - want) / np.linalg.norm(want))


def psnr(reference: np.ndarray, image: np.ndarray, roi: np.ndarray | None = None) -> float:
    """The reference's peak over the root mean square error, in dB."""
    want, got = (_inside(size, roi) for size in _sizes(reference, image))
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(want.max() ** 2 / np.mean((got - want) ** 2)))


def ssim(reference: np.ndarray, image: np.ndarray, roi: np.ndarray | None = None) -> float:
    """Structural similarity (Wang et al. 2004), with a Gaussian window of 1.5 pixels."""
    want, got = _sizes(reference, image)

    def mean(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values, 1.5, truncate=3.5, axes=(-2, -1))

    low, high = (0.01 * want.max()) ** 2, (0.03 * want.max()) ** 2
    a, b = mean(want), mean(got)
    structure = (2 * (mean(want * got) - a * b) + high) / (mean(want**2 + got**2) - a**2 - b**2 + high)
    return float(_inside((2 * a * b + low) / (a**2 + b**2 + low) * structure, roi).mean())


def hfen(reference: np.ndarray, image: np.ndarray, roi: np.ndarray | None = None) -> float:
    """High-frequency error norm: the relative error after a Laplacian of Gaussian of 1.5 pixels."""

    def edges(size: np.ndarray) -> np.ndarray:
        curvatures = [ndimage.gaussian_filter(size, 1.5, order, axes=(-2, -1)) for order in ((2, 0), (0, 2))]
        return _inside(curvatures[0] + curvatures[1], roi)

    want, got = map(edges, _sizes(reference, image))
    return float(np.linalg.norm(got - want) / np.linalg.norm(want))
