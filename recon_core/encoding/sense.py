"""The SENSE operator of one plane: for each contrast and coil, mask(FFT(map * image))."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.caching import for_each_thread
from recon_core.compute.products import energy_of
from recon_core.compute.simd import WIDTH, aligned, aligned_unset, vectors_for
from recon_core.encoding import sense_kernels
from recon_core.encoding.layout import StripLayout, cut_into_strips


class CartesianSense(StripLayout):
    """An `Encoding`. At each pixel the sets of maps must be orthogonal and at most of length one."""

    def __init__(self, tables: Sequence[sense_kernels.Tables], maps: Sequence[np.ndarray]) -> None:
        super().__init__(maps, [len(table.places) for table in tables])
        self._tables = tables
        self._sizes = [4 * coils * math.prod(self.image_shape[2:]) for coils in self.coils]

    def set_maps(self, maps: Sequence[np.ndarray]) -> None:
        super().set_maps(maps)
        self._folds = {c: _folds(maps[c]) for c in self._strips}

    def forward(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        out = np.zeros(self.segments[-1], np.complex64) if out is None else out
        views = self.by_contrast(out)

        def transform(c: int, coils: slice) -> None:
            sense_kernels.forward(images[c], self._coils(c, coils), views[c][coils], self._tables[c], self._work(c))

        tasks = [partial(transform, c, coils) for c in range(first, len(images)) for coils in self._coil_shares(c)]
        parallel.run(tasks, sum(self._sizes[first:]))
        return out

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = aligned_unset(self.image_shape, np.complex64) if out is None else out
        tasks = [
            partial(self._sum_over_coils, sense_kernels.adjoint, own.__getitem__, c, out[c])
            for c, own in enumerate(self.by_contrast(samples))
        ]
        parallel.run(tasks, sum(self._sizes))
        return out

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        out = self.new_images() if out is None else out
        tasks = [partial(self._normal, c, images[c], out[c]) for c in range(first, len(images))]
        parallel.run(tasks, sum(self._sizes[first:]))
        return out

    def adjoint_for_maps(self, c: int, samples: np.ndarray, image: np.ndarray) -> np.ndarray:
        return adjoint_by_coil(self._tables[c], samples, image)

    def _normal(self, c: int, image: np.ndarray, out: np.ndarray) -> None:
        def of_whole_rows(start: int, stop: int) -> None:
            work = _workspace((sense_kernels.STRIPS, *self._layout[1:]), 0)
            coils = self._coils(c, slice(None))
            sense_kernels.normal_of_whole_rows(start, stop, image, out, coils, self._tables[c], work)

        if len(self._tables[c].row_weights):
            parallel.split(of_whole_rows, self._layout[0], size=self._sizes[c])
        else:
            self._sum_over_coils(sense_kernels.normal, lambda _: image, c, out)

    def _sum_over_coils(
        self, kernel: Callable[..., None], input_for: Callable[[slice], np.ndarray], c: int, out: np.ndarray
    ) -> None:
        shares = self._coil_shares(c)
        totals = _totals((1, len(shares), *self._layout))

        def add_up(coils: slice, total: np.ndarray) -> None:
            kernel(input_for(coils), self._coils(c, coils), self._tables[c], self._work(c)._replace(total=total))

        parallel.run([partial(add_up, *pair) for pair in zip(shares, totals[0], strict=True)], self._sizes[c])
        parallel.split(sense_kernels.join, out.shape[1], totals, out[None], size=out.size // 4)

    def _coils(self, c: int, which: slice) -> sense_kernels.Coils:
        return sense_kernels.Coils(self._maps_of(c)[which], self._folds[self._owners[c]])

    def _work(self, c: int) -> sense_kernels.Workspace:
        return _workspace_for(self._tables[c], self._layout)


def _folds(maps: np.ndarray) -> np.ndarray:
    """For `Coils`, from maps [set, coil, y, x]."""
    sets, _, ny, nx = maps.shape
    found = np.zeros((vectors_for(ny) * WIDTH, vectors_for(nx) * WIDTH), bool)
    for m in range(1, sets):
        found[:ny, :nx] |= energy_of(np.ascontiguousarray(maps[m], np.complex64)) != 0
    by_rows = found.reshape(vectors_for(ny), WIDTH, -1).any(1)
    return np.ascontiguousarray(by_rows.reshape(vectors_for(ny), -1, WIDTH).any(2).T)


def adjoint_by_coil(tables: sense_kernels.Tables, samples: np.ndarray, image: np.ndarray) -> np.ndarray:
    """[coil, y, x]: the adjoint of each coil's weighted samples, if `image` were its map."""
    ny, nx = image.shape
    layout = (vectors_for(nx), 1, ny, WIDTH)
    strips, out = aligned((1, *layout), np.complex64), np.empty((len(samples), 1, ny, nx), np.complex64)
    cut_into_strips(image[None, None], strips)
    as_coil = sense_kernels.Coils(strips, np.zeros((layout[0], 0), bool))

    def transform(start: int, stop: int) -> None:
        totals = _totals((1, 1, *layout))
        work = _workspace_for(tables, layout)._replace(total=totals[0, 0])
        for coil in range(start, stop):
            sense_kernels.adjoint(samples[coil : coil + 1], as_coil, tables, work)
            sense_kernels.join(0, ny, totals, out[coil : coil + 1])

    parallel.split(transform, len(samples), size=out.size)
    return out[:, 0]


def _workspace_for(tables: sense_kernels.Tables, layout: tuple[int, ...]) -> sense_kernels.Workspace:
    work = _workspace(layout, vectors_for(layout[2]))
    return work._replace(blocks=work.blocks[: len(tables.rows)])


@for_each_thread
def _workspace(layout: tuple[int, ...], blocks: int) -> sense_kernels.Workspace:
    ny, width = layout[2], layout[0] * WIDTH
    shapes = layout, layout, (ny + 1, WIDTH), (max(ny, width), WIDTH), (blocks, width, WIDTH)
    return sense_kernels.Workspace(*(aligned(shape, np.complex64) for shape in shapes))


@for_each_thread
def _totals(shape: tuple[int, ...]) -> np.ndarray:
    return aligned(shape, np.complex64)
