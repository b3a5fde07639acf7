"""The leakage check: features of an image that its own samples contradict.

A prior shrinks true features, so the residual, seen as an image, asks for more of them. Of an invented feature it asks
for less. The check looks for that with blob filters of several sizes.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import fft

from recon_core.compute.caching import while_it_lives
from recon_core.encoding.interface import Sampling

_WIDTHS = (1.0, 2.0, 4.0)  # pixels
_SHARE = 0.35  # of a feature, that the samples must ask to be removed before it counts


def leakage_map(image: np.ndarray, pull: np.ndarray, sampling: Sampling) -> np.ndarray:
    """float32 [y, x], in standard deviations. `pull` is the adjoint of the residual; both are in units of the noise."""
    size = np.abs(image)
    brighter = fft.rfft2((pull * image.conj()).real / np.maximum(size, np.float32(1e-20)))
    spectrum = fft.rfft2(size)
    bright = np.flatnonzero(size >= size.mean(dtype=float).astype(np.float32))
    evidence = np.zeros(image.shape, np.float32)
    for blob, measured_blob, noise in _filters(sampling):
        # Of a feature that is wholly false, the samples ask for its measured part to be removed.
        feature = fft.irfft2(spectrum * measured_blob, image.shape, overwrite_x=True)
        asked = fft.irfft2(brighter * blob, image.shape, overwrite_x=True)
        # Where maps or the noise level are off, the residual is louder throughout. One lesion does not move a median.
        median = np.partition(np.abs(asked.take(bright)), len(bright) // 2)[len(bright) // 2]
        spread = max(noise, median / np.float32(0.6745))
        against, height = -asked * np.sign(feature), np.abs(feature)
        counts = (against > _SHARE * height) & (height > against / 2)
        np.maximum(evidence, against * counts / spread, out=evidence)
    return evidence


@while_it_lives
def _filters(sampling: Sampling) -> list[tuple[np.ndarray, np.ndarray, np.float32]]:
    """For each blob half its spectrum, the measured part of that, and the noise that it lets through."""
    measured, half = fft.ifftshift(sampling.mask).astype(np.float32), np.s_[:, : sampling.shape[1] // 2 + 1]
    either_side = (measured + _mirrored(measured))[half] / 2
    return [
        (blob[half], blob[half] * either_side, np.sqrt(np.float32(np.mean(blob**2 * measured) / 2 + 1e-12)))
        for blob in _blobs(sampling.shape)
    ]


def _mirrored(spectrum: np.ndarray) -> np.ndarray:
    return np.roll(spectrum[::-1, ::-1], 1, (0, 1))


@lru_cache(maxsize=8)
def _blobs(shape: tuple[int, ...]) -> list[np.ndarray]:
    """Differences of Gaussians, as spectra."""
    exponent = -2 * np.pi**2 * (fft.fftfreq(shape[0])[:, None] ** 2 + fft.fftfreq(shape[1]) ** 2)
    return [(np.exp(exponent * width**2) - np.exp(exponent * (3 * width) ** 2)).astype(np.float32) for width in _WIDTHS]
