"""The kernels of `NonlocalLowRank`, on as many groups at a time as a wide vector has lanes."""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import inline, kernel, part
from recon_core.compute.simd import (
    WIDTH,
    Lanes,
    in_a_row,
    lanes,
    larger,
    scattered,
    spaced,
    transpose,
    wide_fill,
    wide_lanes,
    wide_width,
)
from recon_core.priors.kernels.patch_matching import MARGIN, PATCH
from recon_core.priors.kernels.ridge_solve import ridge_solve

# Images are kept as columns [y, x, contrast, 3] that reach three rows down, so that a patch is contiguous in memory.


@kernel
def to_columns(
    start: int, stop: int, images: np.ndarray, columns: np.ndarray, sums: np.ndarray, weights: np.ndarray
) -> None:
    k, ny, nx = images.shape
    for y in range(start, stop):
        sums[y], weights[y] = 0, 0
        for c in range(k):
            r0, r1, r2 = (
                images[c, (y - MARGIN) % ny],
                images[c, (y + 1 - MARGIN) % ny],
                images[c, (y + 2 - MARGIN) % ny],
            )
            source = -MARGIN % nx
            for x in range(columns.shape[1]):
                columns[y, x, c, 0], columns[y, x, c, 1], columns[y, x, c, 2] = r0[source], r1[source], r2[source]
                source = source + 1 if source + 1 < nx else 0


@part
def _centre(matrix: np.ndarray, members: int, features: int, stride: int) -> Lanes:
    """Take out the mean patch and clear the padding. Returns the energy that is left."""
    y, energy = wide_lanes(matrix), wide_fill(0.0)
    for f in range(0, features, 3):
        m0 = m1 = m2 = e0 = e1 = e2 = wide_fill(0.0)
        for at in range(f, members * stride, stride):
            m0, m1, m2 = m0 + y[at], m1 + y[at + 1], m2 + y[at + 2]
        m0, m1, m2 = m0 / members, m1 / members, m2 / members
        for at in range(f, members * stride, stride):
            d0, d1, d2 = y[at] - m0, y[at + 1] - m1, y[at + 2] - m2
            y[at], y[at + 1], y[at + 2] = d0, d1, d2
            e0, e1, e2 = e0 + d0 * d0, e1 + d1 * d1, e2 + d2 * d2
        energy += e0 + e1 + e2
    for member in range(members):
        for f in range(features, stride):
            y[member * stride + f] = 0.0
    return energy


@inline
def _rows(first: int, n: int) -> tuple[int, ...]:
    """The flat offsets of the `n`th eight lanes in eight wide vectors, for `transpose`."""
    return spaced(first * wide_width() + n * WIDTH, wide_width())


@kernel
def shrink_groups(
    groups: np.ndarray,
    columns: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    ridge: float,
    strength: float,
    work: tuple[np.ndarray, ...],
) -> None:
    wide, tile = wide_width(), work[2]
    matrix, factor = work[0].reshape((-1, wide)), work[1].reshape((-1, wide))
    members, depth = groups.shape[1], columns.shape[2] * PATCH
    features = depth * PATCH
    stride = -(-features // WIDTH) * WIDTH
    total, turned, flat_weights = lanes(sums.reshape(sums.size)), lanes(tile), weights.reshape(weights.size)
    for first in range(0, len(groups), wide // WIDTH):
        for n in range(wide // WIDTH):
            batch = groups[min(first + n, len(groups) - 1)]
            for member in range(members):
                for f in range(0, features, WIDTH):
                    transpose(columns, scattered(batch[member], depth, f), matrix, _rows(member * stride + f, n))
        energy = _centre(matrix, members, features, stride)
        safe = larger(energy * 1e-5, ridge)  # single precision cannot carry a smaller ridge
        if features < members:
            ridge_solve(matrix, members, features, stride, 1, safe, factor)
        else:
            ridge_solve(matrix, features, members, 1, stride, safe, factor)
        for n in range(min(wide // WIDTH, len(groups) - first)):
            batch = groups[first + n]
            for member in range(members):
                for f in range(0, features, WIDTH):
                    transpose(matrix, _rows(member * stride + f, n), tile, in_a_row(0))
                    for lane in range(WIDTH):
                        total[batch[member, lane] * depth + f] += turned[lane] * strength
                for lane in range(WIDTH):
                    flat_weights[batch[member, lane]] += 1


@kernel
def subtract(start: int, stop: int, images: np.ndarray, sums: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    k, ny, nx = images.shape
    for y in range(start, stop):
        top = y + MARGIN
        w0, w1, w2 = weights[top, MARGIN - 2 :], weights[top - 1, MARGIN - 2 :], weights[top - 2, MARGIN - 2 :]
        s0, s1, s2 = sums[top, MARGIN:], sums[top - 1, MARGIN:], sums[top - 2, MARGIN:]
        count = out[k - 1, y]
        for x in range(nx):
            count[x] = w0[x] + w0[x + 1] + w0[x + 2] + w1[x] + w1[x + 1] + w1[x + 2] + w2[x] + w2[x + 1] + w2[x + 2]
        for c in range(k):
            above, row, below, target = images[c, (y - 1) % ny], images[c, y], images[c, (y + 1) % ny], out[c, y]
            for x in range(nx):
                if count[x]:
                    target[x] = row[x] - (s0[x, c, 0] + s1[x, c, 1] + s2[x, c, 2]) / count[x]
                else:
                    target[x] = (above[x] + below[x] + row[x] + row[x - 1] + row[x + 1 - nx]) / np.float32(5)
