"""The SENSE operator of one plane along trajectories: a NUFFT on the way in and out, and a convolution between."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.simd import aligned
from recon_core.encoding import sense_kernels
from recon_core.encoding.layout import StripLayout, cut_into_strips
from recon_core.encoding.trajectory import toeplitz

if TYPE_CHECKING:
    from recon_core.encoding.trajectory.sampling import TrajectorySampling

# The largest eigenvalue of `normal`. Few images come near it, so a norm of one would waste a fifth of each step, and
# accelerated gradient steps are stable up to 4/3.
OVERSHOOT = 1.25


class TrajectorySense(StripLayout):
    """An `Encoding`. At each pixel the sets of maps must be orthogonal and at most of length one."""

    norm = OVERSHOOT

    def __init__(self, samplings: Sequence[TrajectorySampling], maps: Sequence[np.ndarray]) -> None:
        super().__init__(maps, [len(sampling.points) for sampling in samplings])
        self._samplings = samplings
        contrasts, _, ny, nx = self.image_shape
        self._size = sum(self.coils) * ny * nx * 12
        self._images = aligned((contrasts, *self._layout), np.complex64)
        self._totals = aligned((contrasts, self._shares, *self._layout), np.complex64)
        self._scratch = parallel.PerThread(partial(toeplitz.scratch_for, samplings[0].convolution))

    @property
    def coverage(self) -> np.ndarray:
        return super().coverage * np.float32(OVERSHOOT)

    def forward(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        out = np.zeros(self.segments[-1], np.complex64) if out is None else out
        contrasts = zip(images, self.maps, self._samplings, self.by_contrast(out), strict=True)
        for image, maps, sampling, own in list(contrasts)[first:]:
            seen = maps[0] * image[0]
            for m in range(1, len(maps)):
                seen += maps[m] * image[m]
            np.multiply(sampling.nufft.to_samples(seen), sampling.weights, out=own)
        return out

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = self.new_images() if out is None else out
        for image, maps, sampling, own in zip(out, self.maps, self._samplings, self.by_contrast(samples), strict=True):
            image[: len(maps)] = (maps.conj() * sampling.gridded(own)).sum(1)
            image[len(maps) :] = 0
        return out

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        cut_into_strips(images.swapaxes(0, 1), self._images)

        def convolve(c: int, share: int, coils: slice) -> None:
            total, convolved = self._totals[c, share], self._samplings[c].convolution
            total.fill(0)
            toeplitz.add_normal(self._images[c], self._maps_of(c)[coils], total, convolved, self._scratch.get())

        tasks = [
            partial(convolve, c, *share) for c in range(first, len(images)) for share in enumerate(self._coil_shares(c))
        ]
        parallel.run(tasks, self._size)
        out = self.new_images() if out is None else out
        parallel.split(sense_kernels.join, out.shape[2], self._totals, out, size=out.size)
        return out

    def adjoint_for_maps(self, c: int, samples: np.ndarray, image: np.ndarray) -> np.ndarray:
        return self._samplings[c].gridded(samples) * image.conj()
