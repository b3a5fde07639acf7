"""A volume at the points of another grid, by a windowed sinc. It is sharper than a cubic spline, and far quicker."""

from __future__ import annotations

from functools import cache

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import kernel
from recon_core.compute.simd import WIDTH, aligned, fill, lanes

_BEFORE = WIDTH // 2 - 1  # taps before the voxel in which a point lies
_FRACTIONS = 256  # of a voxel, to which a point is rounded


def resampled(volume: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """float32 of that shape. The homogeneous `matrix` takes its indices to those of `volume`. Outside is zero."""
    padded = np.pad(np.asarray(volume, np.float32), (_BEFORE + 1, WIDTH - _BEFORE), "edge")
    out, matrix = np.empty(shape, np.float32), np.ascontiguousarray(matrix, float)

    def resample(start: int, stop: int) -> None:
        _resample(start, stop, padded, matrix, _weights(), out, aligned((WIDTH,)))

    parallel.split(resample, len(out), size=WIDTH * out.size)
    return out


@cache
def _weights() -> np.ndarray:
    """[fraction, tap]: Lanczos's."""
    distances = np.arange(WIDTH) - _BEFORE - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
    weights = np.sinc(distances) * np.sinc(distances / (WIDTH // 2))
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


@kernel
def _resample(
    start: int, stop: int, padded: np.ndarray, m: np.ndarray, weights: np.ndarray, out: np.ndarray, spare: np.ndarray
) -> None:
    source, taps, terms = lanes(padded), lanes(weights), lanes(spare)
    nz, ny, nx = padded.shape[0] - WIDTH, padded.shape[1] - WIDTH, padded.shape[2] - WIDTH
    for k in range(start, stop):
        for j in range(out.shape[1]):
            for i in range(out.shape[2]):
                # The first tap, among the padded voxels.
                z = m[0, 0] * k + m[0, 1] * j + m[0, 2] * i + m[0, 3] + 1
                y = m[1, 0] * k + m[1, 1] * j + m[1, 2] * i + m[1, 3] + 1
                x = m[2, 0] * k + m[2, 1] * j + m[2, 2] * i + m[2, 3] + 1
                out[k, j, i] = 0
                if not (0.5 <= z <= nz - 0.5 and 0.5 <= y <= ny - 0.5 and 0.5 <= x <= nx - 0.5):
                    continue
                front, along_z = divmod(int(z * _FRACTIONS + 0.5), _FRACTIONS)
                top, along_y = divmod(int(y * _FRACTIONS + 0.5), _FRACTIONS)
                left, along_x = divmod(int(x * _FRACTIONS + 0.5), _FRACTIONS)
                total = fill(0.0)
                for a in range(WIDTH):
                    layer = fill(0.0)
                    for b in range(WIDTH):
                        layer += source[front + a, top + b, left] * weights[along_y, b]
                    total += layer * weights[along_z, a]
                terms[0] = total * taps[along_x]
                for c in range(WIDTH):
                    out[k, j, i] += spare[c]
