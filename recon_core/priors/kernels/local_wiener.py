"""The kernels of `LocalWiener`, on a strip of rows at a time."""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import inline, kernel, part
from recon_core.compute.simd import Lanes, wide_fill, wide_lanes, wide_registers, wide_width

MOST_CONTRASTS = 16
_DCT = np.array([[3**-0.5] * 3, [2**-0.5, 0, -(2**-0.5)], [6**-0.5, -2 * 6**-0.5, 6**-0.5]], np.float32)
_CENTRE = 1.5  # of the covariance window, whose other two taps along each axis are 1
MARGIN = 3  # one pixel each for the analysis, the window and the synthesis
_SPREAD = 2  # pixels over which the shrinking spreads a value
_TILE = 16  # columns of a strip that are skipped together
_FAINT = 1e-5  # of the level
_ENTRIES = MOST_CONTRASTS * (MOST_CONTRASTS + 1)


@inline
def _faint(strengths: np.ndarray) -> float:
    """Smaller values become zero. They would shrink on to subnormal numbers, which some processors are slow to use."""
    return np.float32(_FAINT) * np.sqrt(strengths[0, 0])


@part
def _pad(start: int, stop: int, left: int, right: int, images: np.ndarray, padded: np.ndarray) -> None:
    contrasts, ny, nx = images.shape
    for y in range(stop - start + 2 * MARGIN):
        for c in range(contrasts):
            row, target = images[c, (start + y - MARGIN) % ny], padded[y, c]
            source, inside = row[left:right], target[MARGIN:]
            for x in range(len(source)):
                inside[x] = source[x]
            before, after = left, right - 1
            for x in range(MARGIN):
                before, after = before - 1 if before else nx - 1, after + 1 if after + 1 < nx else 0
                target[MARGIN - 1 - x], inside[len(source) + x] = row[before], row[after]


@inline
def _solve_row(
    k: int, width: int, band: Lanes, rows: tuple[int, int, int], moments: Lanes, joint: float, floor: float, out: Lanes
) -> None:
    """`out[c, x]` is (C + floor * I)^-1 w at column x + 1 of the middle of `rows`."""
    above, middle, below = rows
    for x in range(0, width, wide_width()):
        for i in range(k):
            a, b, c = band[above, i, x], band[middle, i, x] * _CENTRE, band[below, i, x]
            for j in range(i + 1):
                moments[i * (i + 1) // 2 + j, x] = (
                    a * band[above, j, x] + b * band[middle, j, x] + c * band[below, j, x]
                )
    m, w = wide_registers(_ENTRIES), wide_registers(MOST_CONTRASTS)
    for x in range(0, width, wide_width()):
        for i in range(k):
            w[i] = band[middle, i, x + 1]
            for j in range(i + 1):
                at = i * (i + 1) // 2 + j
                total = moments[at, x] + moments[at, x + 1] * _CENTRE + moments[at, x + 2]
                m[i * k + j] = total + floor if i == j else total * joint
        for i in range(k):  # Gaussian elimination on the lower triangle
            m[i * k + i] = 1.0 / m[i * k + i]
            for j in range(i + 1, k):
                factor = m[j * k + i] * m[i * k + i]
                w[j] -= factor * w[i]
                for n in range(j, k):
                    m[n * k + j] -= factor * m[n * k + i]
        for back in range(k):
            i = k - 1 - back
            for j in range(i + 1, k):
                w[i] -= m[j * k + i] * w[j]
            w[i] *= m[i * k + i]
            out[i, x] = w[i]


@part
def _solve_any_row(
    k: int, width: int, band: Lanes, rows: tuple[int, int, int], moments: Lanes, joint: float, floor: float, out: Lanes
) -> None:
    """The usual numbers of contrasts each get a copy with its loops unrolled."""
    if k == 1:
        _solve_row(1, width, band, rows, moments, joint, floor, out)
    elif k == 2:
        _solve_row(2, width, band, rows, moments, joint, floor, out)
    elif k == 3:
        _solve_row(3, width, band, rows, moments, joint, floor, out)
    elif k == 4:
        _solve_row(4, width, band, rows, moments, joint, floor, out)
    elif k == 5:
        _solve_row(5, width, band, rows, moments, joint, floor, out)
    else:
        _solve_row(k, width, band, rows, moments, joint, floor, out)


@part
def _shrink_area(
    start: int,
    stop: int,
    left: int,
    right: int,
    images: np.ndarray,
    out: np.ndarray,
    strengths: np.ndarray,
    floors: np.ndarray,
    joint: float,
    work: tuple[np.ndarray, ...],
) -> None:
    padded, removed, bands, scratch, moments = work
    k, nx, faint = len(images), right - left, _faint(strengths)
    width, height = nx + 2 * MARGIN, stop - start
    source, total, filtered, solved = (
        wide_lanes(padded),
        wide_lanes(removed),
        wide_lanes(scratch[0]),
        wide_lanes(scratch[1:]),
    )
    window_sum = (2 + _CENTRE) ** 2
    _pad(start, stop, left, right, images, padded)
    for y in range(height + 4):
        for c in range(k):
            for x in range(0, nx, wide_width()):
                total[y, c, x] = 0.0
    for down in range(3):
        v0, v1, v2 = _DCT[down, 0], _DCT[down, 1], _DCT[down, 2]
        for y in range(height + 4):
            for c in range(k):
                for x in range(0, width, wide_width()):
                    filtered[c, x] = source[y, c, x] * v0 + source[y + 1, c, x] * v1 + source[y + 2, c, x] * v2
            band = wide_lanes(bands)
            for c in range(k):
                for x in range(0, width, wide_width()):
                    west, middle, east = filtered[c, x], filtered[c, x + 1], filtered[c, x + 2]
                    band[0, y % 3, c, x] = (west + middle + east) * _DCT[0, 0]
                    band[1, y % 3, c, x] = (west - east) * _DCT[1, 0]
                    band[2, y % 3, c, x] = (west + east - middle * 2) * _DCT[2, 0]
            if y < 2:
                continue
            for across in range(3):
                rows, floor = ((y - 2) % 3, (y - 1) % 3, y % 3), floors[down, across] * window_sum
                _solve_any_row(
                    k,
                    width,
                    wide_lanes(bands[across]),
                    rows,
                    wide_lanes(moments),
                    joint,
                    floor,
                    wide_lanes(scratch[1 + across]),
                )
            gain = window_sum / 9
            g0 = wide_fill(strengths[down, 0] * _DCT[0, 0] * gain)
            g1, g2 = (
                wide_fill(strengths[down, 1] * _DCT[1, 0] * gain),
                wide_fill(strengths[down, 2] * _DCT[2, 0] * gain),
            )
            for c in range(k):
                for x in range(0, nx, wide_width()):
                    noise = (solved[0, c, x] + solved[0, c, x + 1] + solved[0, c, x + 2]) * g0
                    noise += (solved[1, c, x + 2] - solved[1, c, x]) * g1
                    noise += (solved[2, c, x] + solved[2, c, x + 2] - solved[2, c, x + 1] * 2) * g2
                    total[y - 2, c, x] += noise * v0
                    total[y - 1, c, x] += noise * v1
                    total[y, c, x] += noise * v2
    for y in range(height):
        for c in range(k):
            row, target, noise_row = images[c, start + y, left:], out[c, start + y, left:], removed[y + 2, c]
            for x in range(nx):
                value = row[x] - noise_row[x]
                target[x] = np.float32(0) if abs(value) < faint else value


@part
def _is_faint(start: int, stop: int, left: int, images: np.ndarray, faint: float) -> bool:
    """Of a tile, and of the pixels around it that reach into it."""
    contrasts, ny, nx = images.shape
    for y in range(start - _SPREAD, stop + _SPREAD):
        for c in range(contrasts):
            row, found = images[c, y % ny], False
            inside = row[max(left - _SPREAD, 0) : left + _TILE + _SPREAD]
            for x in range(len(inside)):
                found |= not abs(inside[x]) <= faint
            for x in range(_SPREAD if left == 0 or left + _TILE + _SPREAD > nx else 0):
                found |= not (abs(row[x % nx]) <= faint and abs(row[(nx - 1 - x) % nx]) <= faint)
            if found:
                return False
    return True


@kernel
def shrink_strips(
    first: int,
    last: int,
    strips: int,
    images: np.ndarray,
    out: np.ndarray,
    strengths: np.ndarray,
    floors: np.ndarray,
    joint: float,
    work: tuple[np.ndarray, ...],
) -> None:
    """Empty tiles are skipped, as most of those of a second set of maps are."""
    _, ny, nx = images.shape
    faint = _faint(strengths)
    for strip in range(first, last):
        start, stop, left = ny * strip // strips, ny * (strip + 1) // strips, 0
        while left < nx:
            right = left
            while right < nx and not _is_faint(start, stop, right, images, faint):
                right += _TILE
            if right > left:
                _shrink_area(start, stop, left, min(right, nx), images, out, strengths, floors, joint, work)
                left = right
            else:
                out[:, start:stop, left : left + _TILE] = 0
                left += _TILE
