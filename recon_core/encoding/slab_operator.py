"""The encodings of all the planes of a slab, as one operator."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from recon_core.compute.simd import aligned
from recon_core.encoding.interface import Encoding


class SlabOperator:
    """Images are complex64 [contrast, plane, set, y, x]. Samples are those of each plane in turn."""

    def __init__(self, planes: Sequence[Encoding]) -> None:
        contrasts, _, ny, nx = planes[0].image_shape
        self.image_shape = (contrasts, len(planes), max(plane.image_shape[1] for plane in planes), ny, nx)
        self.segments = np.cumsum([0, *(size for plane in planes for size in np.diff(plane.segments))])
        ends = np.cumsum([plane.segments[-1] for plane in planes])
        buffers = {plane.image_shape: plane.new_images() for plane in planes}
        self._planes = [
            (
                plane,
                np.s_[:, p, : plane.image_shape[1]],
                slice(end - plane.segments[-1], end),
                buffers[plane.image_shape],
            )
            for p, (plane, end) in enumerate(zip(planes, ends, strict=True))
        ]

    def by_plane(self, images: np.ndarray) -> list[np.ndarray]:
        return [np.ascontiguousarray(images[place]) for _, place, _, _ in self._planes]

    @property
    def coverage(self) -> np.ndarray:
        result = np.zeros(self.image_shape, np.float32)
        for plane, place, _, _ in self._planes:
            result[place] = plane.coverage
        return result

    def forward(self, images: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = np.zeros(self.segments[-1], np.complex64) if out is None else out
        for plane, place, part, buffer in self._planes:
            buffer[:] = images[place]
            plane.forward(buffer, out[part])
        return out

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._gather(lambda plane, _, part, buffer: plane.adjoint(samples[part], buffer), out)

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        def apply(plane: Encoding, place: tuple[slice, ...], _: slice, buffer: np.ndarray) -> np.ndarray:
            buffer[:] = images[place]
            return plane.normal(buffer, buffer)

        return self._gather(apply, out)

    def _gather(self, image_of: Callable[..., np.ndarray], out: np.ndarray | None) -> np.ndarray:
        out = aligned(self.image_shape, np.complex64) if out is None else out
        for p, (plane, place, part, buffer) in enumerate(self._planes):
            out[place] = image_of(plane, place, part, buffer)
            out[:, p, plane.image_shape[1] :] = 0
        return out
