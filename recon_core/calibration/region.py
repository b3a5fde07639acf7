"""The centre of k-space, from which the coils are learnt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.encoding.fourier import fourier_series, resize
from recon_core.encoding.sampling import Sampling

SIZE = 24


@dataclass(frozen=True)
class Region:
    kspace: np.ndarray  # complex64 [coil, y, x], centred, with noise of size one or less
    mask: np.ndarray  # bool [y, x]

    def mixed(self, matrix: np.ndarray) -> Region:
        """As seen by the virtual coils that are the rows of `matrix`."""
        return Region(np.tensordot(matrix.astype(np.complex64), self.kspace, 1), self.mask)

    def blurred(self, shape: tuple[int, ...]) -> np.ndarray:
        """Coil images [coil, y, x] from the fully sampled part, on any grid, with noise of size one or less."""
        waves = []
        for n, m, run in zip(shape, self.mask.shape, self.extent(), strict=True):
            taper = np.exp(-12 * ((np.arange(m) - m // 2) / max(run, 2)) ** 2)
            waves.append(fourier_series(n, m) * (taper / np.linalg.norm(taper)).astype(np.float32)[:, None])
        return waves[0].T @ (self.kspace @ waves[1])

    def extent(self) -> tuple[int, int]:
        """How many samples in a row, through the centre, were measured along y and along x."""
        cy, cx = (n // 2 for n in self.mask.shape)
        return _run(self.mask[:, cx], cy), _run(self.mask[cy], cx)


def _run(measured: np.ndarray, centre: int) -> int:
    gaps = np.flatnonzero(~measured)
    return max(int(gaps[gaps >= centre].min(initial=len(measured)) - gaps[gaps <= centre].max(initial=-1) - 1), 0)


def central_region(sampling: Sampling, samples: np.ndarray, size: int = SIZE) -> Region:
    """From weighted samples [coil, sample]."""
    shape = tuple(min(n, size) for n in sampling.shape)
    mask = resize(sampling.mask, shape)
    y, x = (axis + n // 2 - m // 2 for axis, n, m in zip(np.nonzero(mask), sampling.shape, shape, strict=True))
    which = np.searchsorted(sampling.indices, y * sampling.shape[1] + x)
    kspace = np.zeros((len(samples), *shape), np.complex64)
    kspace[:, mask] = samples[:, which] / sampling.weights[which]
    return Region(kspace, mask)
