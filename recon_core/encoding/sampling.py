"""Which samples of a plane were measured, and the tables with which the kernels find them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from recon_core.compute.products import energy_of
from recon_core.compute.simd import WIDTH, aligned, vectors_for
from recon_core.encoding.fourier import resize
from recon_core.encoding.sense import CartesianSense, adjoint_by_coil
from recon_core.encoding.sense_kernels import Tables
from recon_core.encoding.strip_fft import plan

_CENTRE = 5


class CartesianSampling:
    """A `Sampling` on the grid, in row-major order. The weights give all samples the noise of the best averaged one."""

    def __init__(self, counts: np.ndarray) -> None:
        """`counts`, [y, x] and centred, is a mask or the number of acquisitions averaged into each sample."""
        self.shape: tuple[int, int] = counts.shape
        self.mask = counts > 0
        self.indices = np.flatnonzero(self.mask)
        self.averages = float(counts.max())
        self.weights = np.sqrt(counts.ravel()[self.indices] / self.averages).astype(np.float32)
        self.has_centre = bool(resize(self.mask, tuple(min(n, _CENTRE) for n in self.shape)).all())

    @cached_property
    def variances(self) -> np.ndarray:
        return np.ones(len(self.indices), np.float32)

    @cached_property
    def radii(self) -> np.ndarray:
        (ny, nx), (y, x) = self.shape, np.divmod(self.indices, self.shape[1])
        return np.hypot((y - ny // 2) / ny, (x - nx // 2) / nx).astype(np.float32)

    @property
    def depths(self) -> np.ndarray:
        (ny, nx), (y, x) = self.shape, np.divmod(self.indices, self.shape[1])
        return np.minimum.reduce([y, ny - 1 - y, x, nx - 1 - x])

    @property
    def has_whole_readouts(self) -> bool:
        return len(self.tables.row_weights) > 0

    def encoding(self, samplings: Sequence[Any], maps: Sequence[np.ndarray]) -> CartesianSense:
        return CartesianSense([sampling.tables for sampling in samplings], maps)

    def on_grid(self, shape: tuple[int, int]) -> CartesianSampling:
        counts = np.zeros(self.shape, np.float32)
        counts[self.mask] = self.weights**2
        return CartesianSampling(resize(counts, shape))

    def centre(self, samples: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        shape = tuple(min(n, size) for n in self.shape)
        mask = resize(self.mask, shape)
        y, x = (axis + n // 2 - m // 2 for axis, n, m in zip(np.nonzero(mask), self.shape, shape, strict=True))
        which = np.searchsorted(self.indices, y * self.shape[1] + x)
        kspace = np.zeros((len(samples), *shape), np.complex64)
        kspace[:, mask] = samples[:, which] / self.weights[which]
        return kspace, mask

    def zero_filled(self, samples: np.ndarray) -> np.ndarray:
        unweighted = np.ascontiguousarray(samples * self.weights**-2, np.complex64)
        return adjoint_by_coil(self.tables, unweighted, np.broadcast_to(np.complex64(1), self.shape))

    def to_grid(self, samples: np.ndarray) -> np.ndarray:
        """Weighted samples [..., sample] as plain zero-filled k-space [..., y, x]."""
        grid = np.zeros((*samples.shape[:-1], self.mask.size), samples.dtype)
        grid[..., self.indices] = samples / self.weights
        return grid.reshape(*samples.shape[:-1], *self.shape)

    def peak(self, samples: np.ndarray) -> float:
        return float(np.sqrt(energy_of(self.zero_filled(samples)).max()))

    def from_grid(self, kspace: np.ndarray) -> np.ndarray:
        return kspace.reshape(*kspace.shape[:-2], -1).take(self.indices, axis=-1) * self.weights

    @cached_property
    def tables(self) -> Tables:
        ny, nx = self.shape
        along_y, along_x = plan(ny), plan(nx)
        y, x = np.divmod(self.indices, nx)
        measured = np.flatnonzero(self.mask.any(1))
        rank = np.searchsorted(measured, y)
        rows = np.full(vectors_for(len(measured)) * WIDTH, ny)
        rows[: len(measured)] = along_y.places[(measured - ny // 2) % ny]
        columns = vectors_for(nx) * WIDTH
        places = (rank // WIDTH * columns + along_x.places[(x - nx // 2) % nx]) * WIDTH + rank % WIDTH
        ramp_y, ramp_x = (np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n) / n**0.5 for n in self.shape)
        factors = (ramp_y[y] * ramp_x[x] * self.weights).astype(np.complex64)
        weights = aligned((len(rows) // WIDTH, columns, WIDTH))
        weights.reshape(-1)[places] = self.weights**2 / (ny * nx)
        row_weights = np.zeros(0, np.float32)
        if len(self.indices) == len(measured) * nx and not np.ptp(self.weights.reshape(-1, nx), axis=1).any():
            row_weights = np.zeros(ny, np.float32)
            row_weights[rows[: len(measured)]] = self.weights[::nx] ** 2 / ny
        return Tables(along_y, along_x, rows.reshape(-1, WIDTH), places, factors, weights, row_weights)
