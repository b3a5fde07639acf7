"""The SENSE operator of one plane: for each contrast and coil, mask(FFT(map * image))."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.simd import WIDTH, aligned, vectors_for
from recon_core.encoding import sense_kernels
from recon_core.encoding.layout import StripLayout, cut_into_strips


class CartesianSense(StripLayout):
    """An `Encoding`. At each pixel the sets of maps must be orthogonal and at most of length one."""

    def __init__(self, tables: Sequence[sense_kernels.Tables], maps: Sequence[np.ndarray]) -> None:
        super().__init__(maps, [len(table.places) for table in tables])
        self._tables = tables
        contrasts, _, ny, nx = self.image_shape
        self._size = sum(self.coils) * ny * nx * 4
        shares = self._totals.shape[1]
        self._tasks = []
        for c, share in np.ndindex(contrasts, shares):
            coils = slice(self.coils[c] * share // shares, self.coils[c] * (share + 1) // shares)
            if coils.start == coils.stop:
                continue
            shapes = (self._layout, (ny + 1, WIDTH), (max(ny, nx), WIDTH), tables[c].weights.shape)
            image, strip, spare, blocks = (aligned(shape, np.complex64) for shape in shapes)
            work = sense_kernels.Workspace(image, self._totals[c, share], strip, spare, blocks)
            self._tasks.append((c, coils, self._strips[self._owners[c]][coils], (tables[c], work)))
        few = (sense_kernels.STRIPS, *self._layout[1:])
        sizes = few, few, (ny + 1, WIDTH), (ny, WIDTH), (0, 0, WIDTH)
        self._for_strips = parallel.PerThread(
            lambda: sense_kernels.Workspace(*(aligned(shape, np.complex64) for shape in sizes))
        )

    def forward(self, images: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.zeros(self.segments[-1], np.complex64) if out is None else out
        views, kernel = self.by_contrast(out), sense_kernels.forward
        tasks = [partial(kernel, images[c], maps, views[c][coils], *rest) for c, coils, maps, rest in self._tasks]
        parallel.run(tasks, self._size)
        return out

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        views, kernel = self.by_contrast(samples), sense_kernels.adjoint
        parallel.run(
            [partial(kernel, views[c][coils], maps, *rest) for c, coils, maps, rest in self._tasks], self._size
        )
        return self._join(out)

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        out = self.new_images() if out is None else out
        parallel.run([partial(self._normal, c, images[c], out[c]) for c in range(first, len(images))], self._size)
        return out

    def _normal(self, c: int, image: np.ndarray, out: np.ndarray) -> None:
        own, size = [(maps, *rest) for owner, _, maps, rest in self._tasks if owner == c], self._size // len(self.coils)
        if len(self._tables[c].row_weights):
            shared = image, out, self._strips[self._owners[c]], self._tables[c]
            parallel.split(self._normal_of_whole_rows, self._layout[0], *shared, size=size)
        else:
            parallel.run([partial(sense_kernels.normal, image, *arguments) for arguments in own], size)
            parallel.split(sense_kernels.join, out.shape[1], self._totals[c : c + 1], out[None], size=out.size)

    def _normal_of_whole_rows(self, *arguments: Any) -> None:
        sense_kernels.normal_of_whole_rows(*arguments, self._for_strips.get())

    def adjoint_for_maps(self, c: int, samples: np.ndarray, image: np.ndarray) -> np.ndarray:
        ny, nx = image.shape
        layout, tables = (vectors_for(nx), 1, ny, WIDTH), self._tables[c]
        strips, totals = aligned((1, *layout), np.complex64), aligned((len(samples), 1, *layout), np.complex64)
        cut_into_strips(image[None, None], strips)

        def transform(coils: slice, work: sense_kernels.Workspace) -> None:
            for coil in range(coils.start, coils.stop):
                sense_kernels.adjoint(samples[coil : coil + 1], strips, tables, work._replace(total=totals[coil, 0]))

        tasks = [partial(transform, coils, work) for owner, coils, _, (_, work) in self._tasks if owner == c]
        parallel.run(tasks, totals.size)
        out = np.empty((len(samples), 1, ny, nx), np.complex64)
        parallel.split(sense_kernels.join, ny, totals, out, size=out.size)
        return out[:, 0]

    def _join(self, out: np.ndarray | None) -> np.ndarray:
        out = self.new_images() if out is None else out
        parallel.split(sense_kernels.join, out.shape[2], self._totals, out, size=out.size)
        return out
