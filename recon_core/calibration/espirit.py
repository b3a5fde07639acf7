"""ESPIRiT coil maps (Uecker et al. 2014): at each pixel, the leading eigenvectors of a small matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.calibration.centre import Calibration
from recon_core.compute import parallel
from recon_core.compute.eigen import eigh
from recon_core.compute.jit import inline, kernel
from recon_core.compute.products import gram, interpolated, interpolation_taps
from recon_core.compute.simd import WIDTH, Lanes, aligned, aligned_unset, conj, fill, lanes, parts, sqrt, vectors_for
from recon_core.encoding.fourier import fourier_series
from recon_core.errors import InputError

_WIDEST_KERNEL = 5  # 6 is no better, at three times the cost
_THRESHOLD = 0.01  # singular values under this share of the largest belong to the null space
_WINDOWS_PER_SAMPLE = 6  # of a window: fewer do not span the signal of an object that fills the field of view
_POWER_STEPS = 6


def espirit(lags: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal maps like `guesses` [set, coil, y, x], and their eigenvalues [set, y, x]: near one in the object.

    `lags` come from `projector_lags`. Where two eigenvalues tie, the maps stay close to the guesses.
    """
    sets, coils, ny, nx = guesses.shape
    width = vectors_for(nx) * WIDTH
    along_x = np.pad(fourier_series(nx, lags.shape[-1]), ((0, 0), (0, width - nx)))
    rows = np.tensordot(fourier_series(ny, len(lags)).T, lags, 1)
    maps, values = aligned((sets, coils, ny, width), np.complex64), aligned((sets, ny, width))
    maps[..., :nx] = guesses

    def solve(start: int, stop: int) -> None:
        work = aligned((coils + 1, coils, WIDTH), np.complex64)
        _eigenvectors(start, stop, rows, along_x, maps, values, work, _POWER_STEPS)

    parallel.split(solve, ny, size=maps.size * coils)
    return maps[..., :nx], values[..., :nx]


def enlarged(maps: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The maps of `espirit` on a finer grid, and still orthonormal. They are smooth, so this saves solving there."""
    (sets, coils, *coarse), (ny, nx) = maps.shape, shape
    along_y, along_x = map(interpolation_taps, shape, coarse)
    wide = aligned_unset((coarse[0], sets, coils, vectors_for(nx) * WIDTH), np.complex64)
    fine = aligned_unset((sets, coils, ny, wide.shape[3]), np.complex64)
    wide[..., nx:] = 0
    source = np.ascontiguousarray(maps, np.complex64).reshape(sets * coils, *coarse).view(np.float32)
    target = wide.reshape(len(wide), sets * coils, -1).view(np.float32)
    parallel.split(_mix_columns, len(wide), source, *along_x, target, size=wide.size)

    def rows(start: int, stop: int) -> None:
        _mix_rows(start, stop, wide, *along_y, fine, aligned((coils + 1, coils, WIDTH), np.complex64))

    parallel.split(rows, ny, size=fine.size)
    return fine[..., :nx]


def regridded(maps: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Maps [set, coil, y, x] on another grid. A later set keeps its lengths, which fade where nothing folds."""
    moved = enlarged(maps, shape)
    moved[1:] *= np.clip(interpolated(np.linalg.norm(maps[1:], axis=1), shape), 0, 1)[:, None]
    return moved


def _windows(calibrations: Sequence[Calibration]) -> np.ndarray:
    """Every fully measured window [window, coil, y, x], as large as leaves enough of them to learn from."""
    extent = np.max([calibration.extent() for calibration in calibrations], axis=0)
    size = np.minimum(np.clip(extent // 3, 3, _WIDEST_KERNEL), calibrations[0].mask.shape)
    while True:
        found = []
        for calibration in calibrations:
            if (size <= calibration.mask.shape).all():
                whole = sliding_window_view(calibration.mask, tuple(size)).all((-2, -1))
                found.append(np.moveaxis(sliding_window_view(calibration.kspace, tuple(size), (1, 2))[:, whole], 0, 1))
        windows = np.concatenate(found)
        if max(map(len, found)) >= _WINDOWS_PER_SAMPLE * size.prod() or (
            size.max() <= 3 and len(windows) >= size.prod()
        ):
            return windows
        if size.max() <= 3:
            raise InputError(
                f"coil maps need a fully sampled centre of k-space or calibration lines, "
                f"but only {extent[0]} x {extent[1]} samples there are contiguous"
            )
        size[np.argmax(size / np.maximum(extent, 1) * (size > 3))] -= 1


def projector_lags(calibrations: Sequence[Calibration]) -> np.ndarray:
    """The projector onto the windows' signal space, summed by lag: [dy, coil, coil, dx]."""
    windows = _windows(calibrations)
    count, coils, height, width = windows.shape
    matrix = np.ascontiguousarray(windows.reshape(count, -1), np.complex64)
    scale = max(np.abs(matrix.view(np.float32)).max(), np.float32(1))
    matrix *= 1 / scale
    noise_edge = (count**0.5 + matrix.shape[1] ** 0.5) / float(scale)

    def is_signal(values: np.ndarray) -> np.ndarray:
        return values > min(max(_THRESHOLD**2 * values[-1], noise_edge**2), values[-1] / 4)

    basis = eigh(gram(matrix), is_signal)[1]
    projector = (basis @ basis.conj().T).reshape(coils, height, width, coils, height, width)
    by_rows = np.zeros((coils, width, coils, 2 * height - 1, width), np.complex64)
    for y in range(height):
        by_rows[:, :, :, y : y + height] += projector[:, y, :, :, ::-1]
    lags = np.zeros((2 * height - 1, coils, coils, 2 * width - 1), np.complex64)
    for x in range(width):
        lags[..., x : x + width] += by_rows[:, x, ..., ::-1].transpose(2, 0, 1, 3)
    return lags / (height * width)


@inline
def _orthonormalise(work: Lanes, maps: Lanes, m: int, y: int, x: int, coils: int) -> Lanes:
    """Make row `coils` of `work` set `m` of `maps`, and return the length that it had."""
    for earlier in range(m):
        overlap = fill(0j)
        for a in range(coils):
            overlap += work[coils, a] * conj(maps[earlier, a, y, x])
        for a in range(coils):
            work[coils, a] -= maps[earlier, a, y, x] * overlap
    energy = fill(1e-36)
    for a in range(coils):
        real, imaginary = parts(work[coils, a])
        energy += real * real + imaginary * imaginary
    gain = 1.0 / sqrt(energy)
    for a in range(coils):
        maps[m, a, y, x] = work[coils, a] * gain
    return energy * gain


@kernel
def _mix_columns(
    start: int, stop: int, maps: np.ndarray, taps: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """From `maps` [map, y, x] to `out` [y, map, x]. Both are complex, seen as pairs of reals."""
    one = np.uint64(1)
    for y in range(start, stop):
        for x in range(len(taps)):
            i, j, k, m = taps[x, 0] << one, taps[x, 1] << one, taps[x, 2] << one, taps[x, 3] << one
            a, b, c, d = weights[x, 0], weights[x, 1], weights[x, 2], weights[x, 3]
            for n in range(len(maps)):
                row = maps[n, y]
                real = a * row[i] + b * row[j] + c * row[k] + d * row[m]
                imaginary = a * row[i + one] + b * row[j + one] + c * row[k + one] + d * row[m + one]
                out[y, n, 2 * x], out[y, n, 2 * x + 1] = real, imaginary


@kernel
def _mix_rows(
    start: int, stop: int, rows: np.ndarray, taps: np.ndarray, weights: np.ndarray, out: np.ndarray, scratch: np.ndarray
) -> None:
    sets, coils, _, width = out.shape
    source, maps, work = lanes(rows), lanes(out), lanes(scratch)
    for y in range(start, stop):
        for m in range(sets):
            for x in range(0, width, WIDTH):
                for a in range(coils):
                    total = fill(0j)
                    for tap in range(4):
                        total += source[np.int64(taps[y, tap]), m, a, x] * weights[y, tap]
                    work[coils, a] = total
                _orthonormalise(work, maps, m, y, x, coils)


@kernel
def _eigenvectors(
    start: int,
    stop: int,
    rows: np.ndarray,
    along_x: np.ndarray,
    guesses: np.ndarray,
    eigenvalues: np.ndarray,
    scratch: np.ndarray,
    steps: int,
) -> None:
    """Form each pixel's matrix from its Fourier series, and improve `guesses` in place by power iteration."""
    sets, coils, _, width = guesses.shape
    waves, maps, values, work = lanes(along_x), lanes(guesses), lanes(eigenvalues), lanes(scratch)
    for y in range(start, stop):
        for x in range(0, width, WIDTH):
            for a in range(coils):
                for b in range(a + 1):
                    entry = fill(0j)
                    for lag in range(len(along_x)):
                        entry += waves[lag, x] * rows[y, a, b, lag]
                    work[a, b], work[b, a] = entry, conj(entry)
            for m in range(sets):
                for _ in range(steps):
                    for a in range(coils):
                        work[coils, a] = maps[m, a, y, x] * 1e-6  # so that a zero matrix leaves the guess
                    for b in range(coils):
                        factor = maps[m, b, y, x]
                        for a in range(coils):
                            work[coils, a] += work[a, b] * factor
                    values[m, y, x] = _orthonormalise(work, maps, m, y, x, coils)
