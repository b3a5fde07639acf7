"""How the images, samples and maps of an `Encoding` lie in memory, whatever its transform."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.simd import WIDTH, aligned, aligned_unset, vectors_for


def cut_into_strips(maps: np.ndarray, strips: np.ndarray) -> None:
    """From [set, coil, y, x] to [coil, strip, set, y, 8]."""
    _, coils, ny, nx = maps.shape
    whole = nx // WIDTH
    cut = maps[..., : whole * WIDTH].reshape(len(maps), coils, ny, whole, WIDTH)
    strips[:, :whole, : len(maps)] = cut.transpose(1, 3, 0, 2, 4)
    if nx % WIDTH:
        strips[:, whole, : len(maps), :, : nx % WIDTH] = maps[..., whole * WIDTH :].swapaxes(0, 1)


class SenseLayout:
    norm = 1.0

    def __init__(self, maps: Sequence[np.ndarray], lengths: Sequence[int]) -> None:
        """For each contrast its maps [set, coil, y, x], and the number of samples of one coil."""
        ny, nx = maps[0].shape[2:]
        self.maps = maps
        self.image_shape = (len(maps), max(map(len, maps)), ny, nx)
        self.coils = [array.shape[1] for array in maps]
        self.segments = np.cumsum([0, *np.repeat(lengths, self.coils)])

    def new_images(self) -> np.ndarray:
        return aligned(self.image_shape, np.complex64)

    def by_contrast(self, samples: np.ndarray) -> list[np.ndarray]:
        edges = self.segments[np.cumsum([0, *self.coils])]
        return [samples[edges[c] : edges[c + 1]].reshape(coils, -1) for c, coils in enumerate(self.coils)]

    @property
    def coverage(self) -> np.ndarray:
        result = np.zeros(self.image_shape, np.float32)
        for diagonal, maps in zip(result, self.maps, strict=True):
            diagonal[: len(maps)] = (maps.real**2 + maps.imag**2).sum(1)
        return result


class StripLayout(SenseLayout):
    """For kernels that take the maps in strips. The coils are dealt out in shares, each with its own total."""

    def __init__(self, maps: Sequence[np.ndarray], lengths: Sequence[int]) -> None:
        super().__init__(maps, lengths)
        contrasts, sets, ny, nx = self.image_shape
        self._layout = (vectors_for(nx), sets, ny, WIDTH)
        self._owners = [next(i for i, other in enumerate(maps) if other is array) for array in maps]
        self._strips = {}
        for c in set(self._owners):
            allocate = aligned if nx % WIDTH or len(maps[c]) < sets else aligned_unset
            self._strips[c] = allocate((self.coils[c], *self._layout), np.complex64)
        self.set_maps(maps)
        # An even number of tasks, and at least four, whatever the machine.
        self._shares = min(max(self.coils), 4 // math.gcd(contrasts, 4) if contrasts < 3 else 1 + contrasts % 2)

    def set_maps(self, maps: Sequence[np.ndarray]) -> None:
        self.maps = maps
        tasks = [
            partial(cut_into_strips, maps[c][:, start:stop], strips[start:stop])
            for c, strips in self._strips.items()
            for start, stop in parallel.ranges(len(strips))
        ]
        parallel.run(tasks, sum(strips.size for strips in self._strips.values()))

    def _maps_of(self, c: int) -> np.ndarray:
        return self._strips[self._owners[c]]

    def _coil_shares(self, c: int) -> list[slice]:
        edges = sorted({self.coils[c] * share // self._shares for share in range(self._shares + 1)})
        return [slice(*ends) for ends in pairwise(edges)]
