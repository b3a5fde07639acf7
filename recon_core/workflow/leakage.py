"""The leakage check: features of an image that its own samples contradict.

A prior shrinks true features, so the residual, seen as an image, asks for more of them. Of an invented feature it asks
for less. The check looks for that with blob filters of several sizes.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from recon_core.encoding.sampling import Sampling

_WIDTHS = (1.0, 2.0, 4.0)  # pixels
_SHARE = 0.35  # of a feature, that the samples must ask to be removed before it counts
_NEIGHBOURHOOD = 41  # pixels over which the residual's own spread is taken


def leakage_map(image: np.ndarray, pull: np.ndarray, sampling: Sampling) -> np.ndarray:
    """float32 [y, x], in standard deviations. `pull` is the adjoint of the residual; both are in units of the noise."""
    size = np.abs(image)
    brighter = fft.rfft2((pull * image.conj()).real / np.maximum(size, np.float32(1e-20)))
    spectrum = fft.rfft2(size)
    measured = fft.ifftshift(sampling.mask).astype(np.float32)
    half = slice(spectrum.shape[1])
    evidence = np.zeros(image.shape, np.float32)
    for blob in _blobs(image.shape):
        # Of a feature that is wholly false, the samples ask for its measured part to be removed.
        feature = fft.irfft2(spectrum * (blob * (measured + _mirrored(measured)) / 2)[:, half], image.shape)
        asked = fft.irfft2(brighter * blob[:, half], image.shape)
        noise = np.float32(np.mean(blob**2 * measured) / 2 + 1e-12)
        spread = np.sqrt(np.maximum(_typical_power(asked), noise))
        against = -asked * np.sign(feature)
        counts = (against > _SHARE * np.abs(feature)) & (np.abs(feature) > against / 2)
        np.maximum(evidence, against * counts / spread, out=evidence)
    return evidence


def _typical_power(values: np.ndarray) -> np.ndarray:
    """From the mean size, which one lesion raises less than it would the mean square."""
    return ndimage.uniform_filter(np.abs(values), _NEIGHBOURHOOD, mode="wrap") ** 2 * np.float32(np.pi / 2)


def _mirrored(spectrum: np.ndarray) -> np.ndarray:
    return np.roll(spectrum[::-1, ::-1], 1, (0, 1))


@lru_cache(maxsize=8)
def _blobs(shape: tuple[int, ...]) -> list[np.ndarray]:
    """Differences of Gaussians, as spectra."""
    exponent = -2 * np.pi**2 * (fft.fftfreq(shape[0])[:, None] ** 2 + fft.fftfreq(shape[1]) ** 2)
    return [(np.exp(exponent * width**2) - np.exp(exponent * (3 * width) ** 2)).astype(np.float32) for width in _WIDTHS]
