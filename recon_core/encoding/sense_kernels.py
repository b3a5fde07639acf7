"""Coil maps, FFT and mask in one pass over memory, for one contrast and a range of its coils.

Images and maps are cut into strips of eight columns: an image is [strip, set, y, 8], maps [coil, strip, set, y, 8].
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.compute.jit import kernel, part
from recon_core.compute.simd import WIDTH, conj, in_a_row, lanes, scattered, transpose
from recon_core.encoding.strip_fft import FftPlan, transform

STRIPS = 4  # that stay in the second-level cache together
_ROWS = 16  # that are copied to or from a strip at a time, so that both sides run along memory


class Tables(NamedTuple):
    """Only measured rows are transformed along x. They lie in blocks [block, x, 8], eight rows side by side."""

    along_y: FftPlan
    along_x: FftPlan
    rows: np.ndarray  # [block, 8]: where each measured row is in a strip; a spare row fills the last block
    places: np.ndarray  # [sample]: where each sample is in the flattened blocks
    factors: np.ndarray  # complex64 [sample]: centring, scale and weight
    weights: np.ndarray  # float32 [block, x, 8]: the squared size of the factors
    row_weights: np.ndarray  # float32 [y], in a strip's order, if all rows are whole; otherwise empty


class Coils(NamedTuple):
    maps: np.ndarray  # in strips
    folds: np.ndarray  # bool [strip, y / 8]: where any set of maps after the first is not zero


class Workspace(NamedTuple):
    image: np.ndarray  # the input, in strips
    total: np.ndarray  # the sum over coils, in strips
    strip: np.ndarray  # [y + 1, 8]
    spare: np.ndarray  # [max(y, x), 8]
    blocks: np.ndarray  # [block, x, 8]


@part
def cut(image: np.ndarray, first: int, last: int, strips: np.ndarray) -> None:
    """`strips` begins with strip `first`."""
    sets, ny, nx = image.shape
    source, target = lanes(image), lanes(strips)
    for m in range(sets):
        for top in range(0, ny, _ROWS):
            for s in range(first, min(last, nx // WIDTH)):
                for y in range(top, min(top + _ROWS, ny)):
                    target[s - first, m, y] = source[m, y, s * WIDTH]
        for y in range(ny if last * WIDTH > nx else 0):
            for x in range(nx - nx % WIDTH, last * WIDTH):
                strips[x // WIDTH - first, m, y, x % WIDTH] = image[m, y, x] if x < nx else np.complex64(0)


@part
def paste(strips: np.ndarray, first: int, last: int, image: np.ndarray) -> None:
    """The inverse of `cut`."""
    sets, ny, nx = image.shape
    source, target = lanes(strips), lanes(image)
    for m in range(sets):
        for top in range(0, ny, _ROWS):
            for s in range(first, min(last, nx // WIDTH)):
                for y in range(top, min(top + _ROWS, ny)):
                    target[m, y, s * WIDTH] = source[s - first, m, y]
        for y in range(ny if last * WIDTH > nx else 0):
            for x in range(nx - nx % WIDTH, nx):
                image[m, y, x] = strips[x // WIDTH - first, m, y, x % WIDTH]


@kernel
def join(start: int, stop: int, totals: np.ndarray, images: np.ndarray) -> None:
    """Rows `start:stop` of `images` [contrast, set, y, x] from `totals` [contrast, share, strip, set, y, 8]."""
    contrasts, sets, _, nx = images.shape
    source, target = lanes(totals), lanes(images)
    for c in range(contrasts):
        for m in range(sets):
            for top in range(start, stop, _ROWS):
                for s in range(nx // WIDTH):
                    for y in range(top, min(top + _ROWS, stop)):
                        total = source[c, 0, s, m, y]
                        for share in range(1, totals.shape[1]):
                            total += source[c, share, s, m, y]
                        target[c, m, y, s * WIDTH] = total
            for y in range(start, stop):
                for x in range(nx - nx % WIDTH, nx):
                    images[c, m, y, x] = totals[c, 0, x // WIDTH, m, y, x % WIDTH]
                    for share in range(1, totals.shape[1]):
                        images[c, m, y, x] += totals[c, share, x // WIDTH, m, y, x % WIDTH]


@part
def _clear(array: np.ndarray) -> None:
    flat = array.reshape(array.size)
    for i in range(len(flat)):
        flat[i] = 0


@part
def _expand(s: int, maps: np.ndarray, folds: np.ndarray, tables: Tables, work: Workspace) -> None:
    """The view of strip `s` of the work's image through one strip of one coil's maps, transformed along y."""
    image, coil, strip = lanes(work.image), lanes(maps), lanes(work.strip)
    sets, ny, _ = maps.shape
    for y in range(ny):
        strip[y] = image[s, 0, y] * coil[0, y]
    for m in range(1, sets):
        for tile in range(len(folds)):
            for y in range(tile * WIDTH, min((tile + 1) * WIDTH, ny) if folds[tile] else 0):
                strip[y] += image[s, m, y] * coil[m, y]
    transform(work.strip, work.spare, tables.along_y, np.bool_(False))


@part
def _collect(s: int, maps: np.ndarray, folds: np.ndarray, tables: Tables, work: Workspace) -> None:
    """The adjoint of `_expand`, added to the total."""
    transform(work.strip, work.spare, tables.along_y, np.bool_(True))
    total, coil, strip = lanes(work.total), lanes(maps), lanes(work.strip)
    sets, ny, _ = maps.shape
    for y in range(ny):
        total[s, 0, y] += strip[y] * conj(coil[0, y])
    for m in range(1, sets):
        for tile in range(len(folds)):
            for y in range(tile * WIDTH, min((tile + 1) * WIDTH, ny) if folds[tile] else 0):
                total[s, m, y] += strip[y] * conj(coil[m, y])


@part
def _to_blocks(maps: np.ndarray, folds: np.ndarray, tables: Tables, work: Workspace) -> None:
    for s in range(len(maps)):
        _expand(s, maps[s], folds[s], tables, work)
        for b in range(len(tables.rows)):
            transpose(work.strip, scattered(tables.rows[b], WIDTH, 0), work.blocks[b], in_a_row(s * WIDTH * WIDTH))


@part
def _from_blocks(maps: np.ndarray, folds: np.ndarray, tables: Tables, work: Workspace) -> None:
    for s in range(len(maps)):
        _clear(work.strip)
        for b in range(len(tables.rows)):
            transpose(work.blocks[b], in_a_row(s * WIDTH * WIDTH), work.strip, scattered(tables.rows[b], WIDTH, 0))
        _collect(s, maps[s], folds[s], tables, work)


@kernel
def forward(image: np.ndarray, coils: Coils, samples: np.ndarray, tables: Tables, work: Workspace) -> None:
    cut(image, np.int64(0), len(work.image), work.image)
    flat = work.blocks.reshape(work.blocks.size)
    for coil in range(len(coils.maps)):
        _to_blocks(coils.maps[coil], coils.folds, tables, work)
        for b in range(len(tables.rows)):
            transform(work.blocks[b], work.spare, tables.along_x, np.bool_(False))
        for i in range(len(tables.places)):
            samples[coil, i] = flat[tables.places[i]] * tables.factors[i]


@kernel
def adjoint(samples: np.ndarray, coils: Coils, tables: Tables, work: Workspace) -> None:
    _clear(work.total)
    flat = work.blocks.reshape(work.blocks.size)
    for coil in range(len(coils.maps)):
        _clear(work.blocks)
        for i in range(len(tables.places)):
            flat[tables.places[i]] = samples[coil, i] * tables.factors[i].conjugate()
        for b in range(len(tables.rows)):
            transform(work.blocks[b], work.spare, tables.along_x, np.bool_(True))
        _from_blocks(coils.maps[coil], coils.folds, tables, work)


@kernel
def normal(image: np.ndarray, coils: Coils, tables: Tables, work: Workspace) -> None:
    cut(image, np.int64(0), len(work.image), work.image)
    _clear(work.total)
    blocks, weights = lanes(work.blocks), lanes(tables.weights)
    for coil in range(len(coils.maps)):
        _to_blocks(coils.maps[coil], coils.folds, tables, work)
        for b in range(len(tables.rows)):
            transform(work.blocks[b], work.spare, tables.along_x, np.bool_(False))
            for x in range(work.blocks.shape[1]):
                blocks[b, x] *= weights[b, x]
            transform(work.blocks[b], work.spare, tables.along_x, np.bool_(True))
        _from_blocks(coils.maps[coil], coils.folds, tables, work)


@kernel
def normal_of_whole_rows(
    start: int, stop: int, image: np.ndarray, out: np.ndarray, coils: Coils, tables: Tables, work: Workspace
) -> None:
    """The transforms along x cancel, so each of the strips `start:stop` is finished alone, with all coils."""
    strip = lanes(work.strip)
    for first in range(start, stop, STRIPS):
        last = min(first + STRIPS, stop)
        cut(image, first, last, work.image)
        _clear(work.total[: last - first])
        for s in range(first, last):
            for coil in range(len(coils.maps)):
                _expand(s - first, coils.maps[coil, s], coils.folds[s], tables, work)
                for y in range(len(tables.row_weights)):
                    strip[y] *= tables.row_weights[y]
                _collect(s - first, coils.maps[coil, s], coils.folds[s], tables, work)
        paste(work.total, first, last, out)
