"""Single pixels that stand out in one contrast alone.

To a joint prior such a speck is a pattern that any contrast may have, so the others would draw their noise into its
shape. Taken out before the shrinking and put back after it, it moves nothing in them and keeps its own height.
"""

from __future__ import annotations

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import kernel, part

_SHARED = 0.25  # a speck is shared if another contrast has this share of it


def lone_specks(images: np.ndarray, least: float) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """The indices of those that lie beyond all eight neighbours by over `least`, and by how much."""
    contrasts, ny, nx = images.shape
    pieces = parallel.ranges(ny)

    def search(n: int) -> tuple[np.ndarray, np.ndarray]:
        start, stop = max(pieces[n][0], 1), min(pieces[n][1], ny - 1)
        places, heights = (np.empty(max(stop - start, 0) * nx, kind) for kind in (np.int64, np.float32))
        count = _search(start, stop, images, np.float32(least), np.empty((contrasts, nx), np.float32), places, heights)
        return places[:count], heights[:count]

    places, heights = map(np.concatenate, zip(*parallel.gather(search, len(pieces), images.size), strict=True))
    return np.unravel_index(places, images.shape), heights


@part
def _beyond_neighbours(above: np.ndarray, row: np.ndarray, below: np.ndarray, out: np.ndarray, least: float) -> bool:
    """`out[x]` is for column x + 1. Returns whether any is over `least`."""
    found = False
    for x in range(len(row) - 2):
        around = above[x], above[x + 1], above[x + 2], row[x], row[x + 2], below[x], below[x + 1], below[x + 2]
        out[x] = row[x + 1] - min(max(row[x + 1], min(around)), max(around))
        found |= abs(out[x]) > least
    return found


@kernel
def _search(
    start: int, stop: int, images: np.ndarray, least: float, rows: np.ndarray, places: np.ndarray, heights: np.ndarray
) -> int:
    contrasts, ny, nx = images.shape
    count = 0
    for y in range(start, stop):
        found = False
        for c in range(contrasts):
            found |= _beyond_neighbours(images[c, y - 1], images[c, y], images[c, y + 1], rows[c], least)
        for x in range(nx - 2 if found else 0):
            first, second, owner = np.float32(0), np.float32(0), 0
            for c in range(contrasts):
                size = abs(rows[c, x])
                owner = c if size > first else owner
                first, second = max(first, size), max(second, min(first, size))
            if first > least and second < _SHARED * first:
                places[count], heights[count] = (owner * ny + y) * nx + x + 1, rows[owner, x]
                count += 1
    return count
