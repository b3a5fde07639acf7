"""The operator of contrasts that were measured in different ways, such as one radial and two Cartesian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np

from recon_core.encoding.interface import Encoding, Sampling
from recon_core.encoding.layout import SenseLayout


def encoding_for(samplings: Sequence[Sampling], maps: Sequence[np.ndarray]) -> Encoding:
    """Each contrast is encoded as its own sampling says."""
    runs = [list(run) for _, run in groupby(range(len(maps)), lambda c: type(samplings[c]))]
    parts = [samplings[run[0]].encoding([samplings[c] for c in run], [maps[c] for c in run]) for run in runs]
    return parts[0] if len(parts) == 1 else MixedEncoding(parts)


class MixedEncoding(SenseLayout):
    """An `Encoding` whose parts each take some contrasts in a row."""

    def __init__(self, parts: Sequence[Encoding]) -> None:
        lengths = [int(np.diff(part.segments)[sum(part.coils[:c])]) for part in parts for c in range(len(part.coils))]
        super().__init__([maps for part in parts for maps in part.maps], lengths)
        self.norm = max(part.norm for part in parts)
        self._parts, first, start = [], 0, 0
        for part in parts:
            contrasts, samples = slice(first, first + len(part.coils)), slice(start, start + part.segments[-1])
            self._parts.append((part, contrasts, samples, part.new_images()))
            first, start = contrasts.stop, samples.stop

    def set_maps(self, maps: Sequence[np.ndarray]) -> None:
        self.maps = maps
        for part, contrasts, _, _ in self._parts:
            part.set_maps(maps[contrasts])

    @property
    def coverage(self) -> np.ndarray:
        result = np.zeros(self.image_shape, np.float32)
        for part, contrasts, _, buffer in self._parts:
            result[contrasts, : buffer.shape[1]] = part.coverage
        return result

    def forward(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        out = np.zeros(self.segments[-1], np.complex64) if out is None else out
        for part, contrasts, samples, buffer in self._parts:
            buffer[:] = images[contrasts, : buffer.shape[1]]
            part.forward(buffer, out[samples], max(first - contrasts.start, 0))
        return out

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return self._gather(lambda part, _, own, buffer: part.adjoint(samples[own], buffer), out)

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        def apply(part: Encoding, contrasts: slice, _: slice, buffer: np.ndarray) -> np.ndarray:
            buffer[:] = images[contrasts, : buffer.shape[1]]
            return part.normal(buffer, buffer, max(first - contrasts.start, 0))

        return self._gather(apply, out)

    def adjoint_for_maps(self, c: int, samples: np.ndarray, image: np.ndarray) -> np.ndarray:
        part, contrasts = next((part, contrasts) for part, contrasts, _, _ in self._parts if c < contrasts.stop)
        return part.adjoint_for_maps(c - contrasts.start, samples, image)

    def _gather(self, images_of: Callable[..., np.ndarray], out: np.ndarray | None) -> np.ndarray:
        out = self.new_images() if out is None else out
        for part, contrasts, samples, buffer in self._parts:
            out[contrasts, : buffer.shape[1]] = images_of(part, contrasts, samples, buffer)
            out[contrasts, buffer.shape[1] :] = 0
        return out
