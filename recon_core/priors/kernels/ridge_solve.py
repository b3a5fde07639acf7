"""(Y^T Y + ridge * I)^-1 applied to the rows of Y, for several small matrices at once: one in each lane.

Everything works on 3 x 3 blocks, whose nine sums keep the processor's multipliers busy. Sizes are multiples of three.
Views are [vector, lane]; a matrix in one is given by the steps between its rows and between its columns.
"""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import inline, part
from recon_core.compute.simd import Lanes, larger, sqrt, wide_fill, wide_lanes


@inline
def _dots(a: Lanes, i: int, a_row: int, a_step: int, b: Lanes, j: int, b_row: int, b_step: int, count: int) -> Lanes:
    """The inner products of three rows of `a` from offset `i` with three rows of `b` from offset `j`."""
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = wide_fill(0.0)
    for _ in range(count):
        a0, a1, a2 = a[i], a[i + a_row], a[i + 2 * a_row]
        b0, b1, b2 = b[j], b[j + b_row], b[j + 2 * b_row]
        s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
        s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
        s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
        i, j = i + a_step, j + b_step
    return (s00, s01, s02), (s10, s11, s12), (s20, s21, s22)


@inline
def _finish(y: Lanes, at: int, step: int, sums: Lanes, factor: Lanes, corner: int, n: int, way: int) -> None:
    """Solve one 3 x 3 triangle. The factor's diagonal holds reciprocals, and it is stored symmetrically."""
    down = way * n
    first = (y[at] - sums[0]) * factor[corner]
    second = (y[at + step] - sums[1] - first * factor[corner + down]) * factor[corner + down + way]
    third = y[at + 2 * step] - sums[2] - first * factor[corner + 2 * down] - second * factor[corner + 2 * down + way]
    y[at], y[at + step], y[at + 2 * step] = first, second, third * factor[corner + 2 * (down + way)]


@inline
def _substitute(y: Lanes, start: int, row: int, step: int, factor: Lanes, n: int, count: int, way: int) -> None:
    """Forward (`way` 1) or back (-1) substitution of `count` unknowns, in three rows of `y`."""
    origin = 0 if way > 0 else n * n - 1
    for done in range(0, count, 3):
        sums = _dots(y, start, row, step, factor, origin + way * done * n, way * n, way, done)
        at, corner = start + done * step, origin + way * done * (n + 1)
        _finish(y, at, step, sums[0], factor, corner, n, way)
        _finish(y, at + row, step, sums[1], factor, corner, n, way)
        _finish(y, at + 2 * row, step, sums[2], factor, corner, n, way)


@part
def _factorise(y: Lanes, rows: int, n: int, row: int, step: int, ridge: Lanes, factor: Lanes) -> None:
    for i in range(0, n, 3):
        for j in range(0, i + 1, 3):
            sums = _dots(y, i * step, step, row, y, j * step, step, row, rows)
            at = i * n + j
            factor[at], factor[at + 1], factor[at + 2] = sums[0]
            factor[at + n], factor[at + n + 1], factor[at + n + 2] = sums[1]
            factor[at + 2 * n], factor[at + 2 * n + 1], factor[at + 2 * n + 2] = sums[2]
        _substitute(factor, i * n, n, 1, factor, n, i, 1)
        sums = _dots(factor, i * n, n, 1, factor, i * n, n, 1, i)
        a, b, c = i * n + i, (i + 1) * n + i, (i + 2) * n + i
        # No pivot is truly smaller than the ridge, whatever rounding says.
        factor[a] = 1.0 / sqrt(larger(factor[a] - sums[0][0], 0.0) + ridge)
        factor[b], factor[c] = (factor[b] - sums[1][0]) * factor[a], (factor[c] - sums[2][0]) * factor[a]
        factor[b + 1] = 1.0 / sqrt(larger(factor[b + 1] - sums[1][1] - factor[b] * factor[b], 0.0) + ridge)
        factor[c + 1] = (factor[c + 1] - sums[2][1] - factor[c] * factor[b]) * factor[b + 1]
        rest = factor[c + 2] - sums[2][2] - factor[c] * factor[c] - factor[c + 1] * factor[c + 1]
        factor[c + 2] = 1.0 / sqrt(larger(rest, 0.0) + ridge)
        for r in range(i, i + 3):
            for j in range(r):
                factor[j * n + r] = factor[r * n + j]


@part
def ridge_solve(matrix: np.ndarray, rows: int, n: int, row: int, step: int, ridge: Lanes, work: np.ndarray) -> None:
    """In place, for Y [rows, n] whose element (i, j) is the vector `matrix[i * row + j * step]`."""
    y, factor = wide_lanes(matrix), wide_lanes(work)
    _factorise(y, rows, n, row, step, ridge, factor)
    for r in range(0, rows, 3):
        _substitute(y, r * row, row, step, factor, n, n, 1)
        _substitute(y, r * row + (n - 1) * step, row, -step, factor, n, n, -1)
