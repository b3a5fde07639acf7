"""Better coil maps from a first image. It has far finer detail than the calibration region, so the maps gain too."""

from __future__ import annotations

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import inline, kernel
from recon_core.compute.products import coarsening, real_product
from recon_core.encoding.interface import Encoding

_SMOOTHNESS = 0.025  # of the field of view: the width of each of the two Gaussians that the change passes
_OVERSHOOT = 1.7  # the residual shows only the measured part of an error
_LEAST_EVIDENCE = 30  # anywhere, for the maps to be changed; half of it gets half of the change
_CAUTION = 30  # image energy, in units of the noise, at which half of the change is made


def refined(encoding: Encoding, residual: np.ndarray, images: np.ndarray, adjustable: list[bool]) -> list[np.ndarray]:
    """Each map plus the smooth change that best explains the residual, pooled over the contrasts that share it.

    Maps that already fit come back as the same arrays.
    """
    residuals = encoding.by_contrast(residual)
    (down_y, up_y), (down_x, up_x) = map(_smoothing, images.shape[2:])
    free = [c for c in range(len(images)) if adjustable[c]]

    def pull_and_energy(n: int) -> tuple[np.ndarray, np.ndarray]:
        pull = encoding.adjoint_for_maps(free[n], residuals[free[n]], images[free[n], 0])
        return real_product(down_y, pull) @ down_x.T, down_y @ np.abs(images[free[n], 0]) ** 2 @ down_x.T

    smoothed = dict(zip(free, parallel.gather(pull_and_energy, len(free), images.size), strict=True))
    better: dict[int, np.ndarray] = {}
    for maps in {id(array): array for array in encoding.maps}.values():
        sharing = [c for c, array in enumerate(encoding.maps) if array is maps and adjustable[c]]
        if not sharing:
            continue
        pull = np.sum([smoothed[c][0] for c in sharing], axis=0)
        energy = np.sum([smoothed[c][1] for c in sharing], axis=0) + _CAUTION
        # For noise alone this is under one. Aliasing that the image still has lifts it a little, a wrong map far more.
        evidence = (np.abs(pull) ** 2).mean(0) / (energy * (down_y**2).sum(1).mean() * (down_x**2).sum(1).mean())
        # At a high SNR the image's own errors are far above the noise, and must not be taken into the maps.
        evidence /= max(np.mean([np.linalg.norm(residuals[c]) ** 2 / residuals[c].size for c in sharing]), 1)
        if evidence.max() < _LEAST_EVIDENCE:
            continue
        step = pull * (_OVERSHOOT * evidence / (evidence + _LEAST_EVIDENCE / 2) / energy)
        better[id(maps)] = np.empty(maps.shape, np.complex64)
        wide = (step @ up_x.T).astype(np.complex64)
        parallel.split(_move_rows, len(up_y), maps, up_y, wide, better[id(maps)], size=maps.size)
    return [better.get(id(maps), maps) for maps in encoding.maps]


def _move_rows(start: int, stop: int, maps: np.ndarray, up_y: np.ndarray, step: np.ndarray, out: np.ndarray) -> None:
    out[:, :, start:stop] = maps[:, :, start:stop]
    _turn(start, stop, out, step, up_y, np.empty((len(step) + 1, 1, maps.shape[3]), np.complex64))


@inline
def _remove_overlap(row: np.ndarray, y: int, along: np.ndarray, at: int, overlap: np.ndarray) -> None:
    """Make row `y` of `row` [coil, y, x] orthogonal, at each pixel, to row `at` of the unit vectors `along`."""
    overlap[:] = 0
    for coil in range(len(along)):
        a, b = row[coil, y], along[coil, at]
        for x in range(len(a)):
            overlap[x] += a[x] * b[x].conjugate()
    for coil in range(len(along)):
        a, b = row[coil, y], along[coil, at]
        for x in range(len(a)):
            a[x] -= b[x] * overlap[x]


@kernel
def _turn(start: int, stop: int, maps: np.ndarray, step: np.ndarray, up_y: np.ndarray, change: np.ndarray) -> None:
    """Turn the first set by `up_y @ step`, and keep it of length one and the other sets orthogonal to it."""
    coils, total = len(step), change[len(step), 0]
    for y in range(start, stop):
        for coil in range(coils):
            row = change[coil, 0].view(np.float32)
            row[:] = 0
            for n in range(up_y.shape[1]):
                weight, coarse = up_y[y, n], step[coil, n].view(np.float32)
                for x in range(len(row) if weight else 0):
                    row[x] += weight * coarse[x]
        _remove_overlap(change, 0, maps[0], y, total)  # what lies along the map is the image's business
        total[:] = 0
        for coil in range(coils):
            a, b = maps[0, coil, y], change[coil, 0]
            for x in range(len(a)):
                a[x] += b[x]
                total[x] += a[x] * a[x].conjugate()
        for x in range(len(total)):
            total[x] = np.float32(1) / np.sqrt(total[x].real + np.float32(1e-30))
        for coil in range(coils):
            a = maps[0, coil, y]
            for x in range(len(a)):
                a[x] *= total[x]
        for m in range(1, len(maps)):
            _remove_overlap(maps[m], y, maps[0], y, total)


def _smoothing(n: int) -> tuple[np.ndarray, np.ndarray]:
    width = max(_SMOOTHNESS * n, 1.0)
    return coarsening(n, 1.5 * width, width)
