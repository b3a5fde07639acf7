"""Groups of similar 3 x 3 patches, matched on all contrasts together."""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import kernel, part
from recon_core.compute.simd import WIDTH, fill, lanes

PATCH = 3
REACH = 8  # candidates lie from -8 to 7 pixels away along each axis
MARGIN = REACH + PATCH
_SIDE = 2 * REACH


@part
def _distances(guide: np.ndarray, top: int, left: int, out: np.ndarray) -> None:
    image, target = lanes(guide), lanes(out)
    for dy in range(0, _SIDE, 2):
        s0 = s1 = s2 = s3 = fill(1e-20)
        for c in range(len(guide)):
            for y in range(top, top + PATCH):
                for x in range(left, left + PATCH):
                    pixel, row, column = guide[c, y, x], y + dy - REACH, x - REACH
                    d0, d1 = image[c, row, column] - pixel, image[c, row, column + WIDTH] - pixel
                    d2, d3 = image[c, row + 1, column] - pixel, image[c, row + 1, column + WIDTH] - pixel
                    s0, s1, s2, s3 = s0 + d0 * d0, s1 + d1 * d1, s2 + d2 * d2, s3 + d3 * d3
        at = dy * _SIDE
        target[at], target[at + WIDTH], target[at + _SIDE], target[at + _SIDE + WIDTH] = s0, s1, s2, s3


@part
def _cut_off(keys: np.ndarray, count: int) -> int:
    """A bound that exactly `count` of the distinct keys do not exceed. Counting vectorises; sorting does not."""
    low, high = 0, 2**31 - 1
    while True:
        middle, found = np.int32((low + high) // 2), np.int32(0)
        for i in range(_SIDE * _SIDE):
            found = np.int32(found + np.int32(keys[i] <= middle))
        if found == count or low >= high:
            return int(middle)
        if found < count:
            low = int(middle) + 1
        else:
            high = int(middle) - 1


@kernel
def match(
    guide: np.ndarray,
    corners: np.ndarray,
    needs: np.ndarray,
    cover: np.ndarray,
    groups: np.ndarray,
    distances: np.ndarray,
    keys: np.ndarray,
) -> int:
    """Fill `groups` [batch, member, 8] with the flat corners of the patches nearest to `corners`, and count them.

    A corner gets no group if each pixel of its patch is in `needs` patches of earlier groups, as the flat `cover`
    counts. `guide` is [contrast, y, x] with a margin. `keys` is the int32 view of the scratch array `distances`.
    """
    width, members, count = guide.shape[2], groups.shape[1], 0
    for n in range(len(corners)):
        corner, least = np.uint64(corners[n]), needs[n]
        for y in range(PATCH):
            for x in range(PATCH):
                least = min(least, cover[corner + np.uint64(y * width + x)])
        if least == needs[n]:
            continue
        _distances(guide, corners[n] // width, corners[n] % width, distances)
        distances[REACH * _SIDE + REACH] = 0  # a patch is always in its own group
        for i in range(_SIDE * _SIDE):  # floats that are not negative sort as their bits do
            keys[i] = (keys[i] & 0x7FFFFF00) | i
        bound, found = _cut_off(keys, members), 0
        for i in range(_SIDE * _SIDE):
            key = keys[i]
            keys[np.uint64(found)] = i
            found += key <= bound
        for member in range(members):
            place = corners[n] + (keys[member] // _SIDE - REACH) * width + keys[member] % _SIDE - REACH
            groups[count // WIDTH, member, count % WIDTH] = place
            for y in range(PATCH):
                for x in range(PATCH):
                    cover[np.uint64(place + y * width + x)] += 1
        count += 1
    return count


@kernel
def tile_sizes(guide: np.ndarray, ys: np.ndarray, xs: np.ndarray, slopes: np.ndarray, energies: np.ndarray) -> None:
    """For the patch at each corner, the mean squared slope and the mean square, each of its highest contrast."""
    for i in range(len(ys)):
        for j in range(len(xs)):
            slopes[i, j] = energies[i, j] = 0
            for c in range(len(guide)):
                slope = energy = np.float32(0)
                for y in range(ys[i], ys[i] + PATCH):
                    for x in range(xs[j], xs[j] + PATCH):
                        down, across = guide[c, y + 1, x] - guide[c, y, x], guide[c, y, x + 1] - guide[c, y, x]
                        slope += down * down + across * across
                        energy += guide[c, y, x] * guide[c, y, x]
                slopes[i, j] = max(slopes[i, j], slope / np.float32(PATCH * PATCH))
                energies[i, j] = max(energies[i, j], energy / np.float32(PATCH * PATCH))
