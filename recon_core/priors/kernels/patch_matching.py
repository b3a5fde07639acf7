"""Groups of similar 3 x 3 patches, matched on all contrasts together."""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import kernel, part
from recon_core.compute.simd import WIDTH, bits_within, count_bits, lowest_bit, wide_fill, wide_lanes, wide_width

PATCH = 3
REACH = 8  # candidates lie from -8 to 7 pixels away along each axis
MARGIN = REACH + PATCH
_SIDE = 2 * REACH
_FIRST_STRIDE = 2**22  # among the bits of floats, half an octave: neighbouring patches have similar distances
_BITS = 64  # that `bits_within` gives


@part
def _distances(guide: np.ndarray, top: int, left: int, out: np.ndarray) -> None:
    """Four rows of candidates at a time. They read six rows of the image, each of which is loaded once."""
    image, patch, target = wide_lanes(guide), guide[:, top:, left:], wide_lanes(out)
    for dy in range(0, _SIDE, 4):
        for dx in range(0, _SIDE, wide_width()):
            s0 = s1 = s2 = s3 = wide_fill(1e-20)
            for c in range(len(guide)):
                for x in range(PATCH):
                    row, column = top + dy - REACH, left + x + dx - REACH
                    r0, r1, r2 = image[c, row, column], image[c, row + 1, column], image[c, row + 2, column]
                    for y in range(PATCH):
                        pixel, r3 = patch[c, y, x], image[c, row + y + 3, column]
                        d0, d1, d2, d3 = r0 - pixel, r1 - pixel, r2 - pixel, r3 - pixel
                        s0, s1, s2, s3 = s0 + d0 * d0, s1 + d1 * d1, s2 + d2 * d2, s3 + d3 * d3
                        r0, r1, r2 = r1, r2, r3
            at = dy * _SIDE + dx
            target[at], target[at + _SIDE], target[at + 2 * _SIDE], target[at + 3 * _SIDE] = s0, s1, s2, s3


@part
def _cut_off(keys: np.ndarray, count: int, guess: int) -> int:
    """A bound that exactly `count` of the distinct keys do not exceed. Counting vectorises; sorting does not."""
    low, high, stride = 0, 2**31 - 1, _FIRST_STRIDE
    while True:
        found = 0
        for first in range(0, _SIDE * _SIDE, _BITS):
            found += count_bits(bits_within(keys, first, guess))
        if found == count or low >= high:
            return guess
        is_low = found < count
        low, high = guess + 1 if is_low else low, high if is_low else guess - 1
        middle = (low + high) >> 1
        guess = min(middle, guess + stride) if is_low else max(middle, guess - stride)
        stride = min(2 * stride, 2**31)


@part
def _list_within(keys: np.ndarray, bound: int) -> None:
    """Overwrite the first keys with the indices of those that do not exceed the bound."""
    found = 0
    for first in range(0, _SIDE * _SIDE, _BITS):
        bits = bits_within(keys, first, bound)
        while bits:
            keys[np.uint64(found)] = first + lowest_bit(bits)
            bits, found = bits & (bits - 1), found + 1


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
    width, members, count, bound = guide.shape[2], groups.shape[1], 0, 2**30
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
        bound = _cut_off(keys, members, bound)
        _list_within(keys, bound)
        origin, batch, lane = corners[n] - REACH * (width + 1), groups[count // WIDTH], np.uint64(count % WIDTH)
        for member in range(members):
            place = origin + keys[member] // _SIDE * width + keys[member] % _SIDE
            batch[member, lane] = place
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
