"""The samples of a plane that lie along a trajectory."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np

from recon_core.encoding.fourier import resize
from recon_core.encoding.trajectory import density, toeplitz
from recon_core.encoding.trajectory.centre import CentreFit
from recon_core.encoding.trajectory.nufft import Nufft
from recon_core.encoding.trajectory.sense import OVERSHOOT, TrajectorySense

_CENTRE = 5
_will_solve = ContextVar("will_solve", default=True)


@contextmanager
def without_solving() -> Iterator[None]:
    """A sampling that is made meanwhile runs no kernel. Its weights lack the scale that a gradient step needs."""
    before = _will_solve.set(False)
    try:
        yield
    finally:
        _will_solve.reset(before)


def covered_cells(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """bool [y, x]: the cells of centred k-space that hold one of the `points` [sample, 2]."""
    covered, sides = np.zeros(shape, bool), np.array(shape)
    covered[tuple(((np.round(points).astype(int) + sides // 2) % sides).T)] = True
    return covered


def has_dense_centre(points: np.ndarray, shape: tuple[int, ...]) -> bool:
    """If most cells there hold a sample, the rest lie close enough to some."""
    return bool(resize(covered_cells(points, shape), (_CENTRE, _CENTRE)).mean() > 0.8)


class TrajectorySampling:
    """A `Sampling` at any points. A lone sample has noise of size one, and crowded ones are weighted down."""

    has_whole_readouts = False

    def __init__(self, points: np.ndarray, counts: np.ndarray, shape: tuple[int, int]) -> None:
        """`points` are [sample, 2], and `counts` says how many acquisitions each sample is the mean of."""
        self.points, self.shape, self.mask = points, shape, covered_cells(points, shape)
        shares = density.shares(points, counts, shape)
        convolved = toeplitz.convolution(points, shares, shape)
        self._norm = max(density.largest_eigenvalue(convolved, shape) / OVERSHOOT, 1.0) if _will_solve.get() else 1.0
        np.divide(convolved.spectrum, self._norm, out=convolved.spectrum)
        self.convolution = convolved
        self.weights = np.sqrt(shares / self._norm).astype(np.float32)
        noise = self.weights**2 / counts
        self.averages = 1 / float(noise.max())
        self.variances = (noise * self.averages).astype(np.float32)
        self.nufft = Nufft(points, shape)
        self._fits: dict[tuple[int, int], CentreFit] = {}
        self._counts, self._coarse = counts, dict[int, tuple[TrajectorySampling, np.ndarray]]()
        self._finer: dict[tuple[int, int], TrajectorySampling] = {}

    @cached_property
    def has_centre(self) -> bool:
        return has_dense_centre(self.points, self.shape)

    @property
    def radii(self) -> np.ndarray:
        return np.hypot(*(self.points / self.shape).T).astype(np.float32)

    @property
    def depths(self) -> np.ndarray:
        sides = np.array(self.shape)
        return np.round(np.minimum(self.points + sides // 2, (sides - 1) // 2 - self.points).min(1))

    def peak(self, samples: np.ndarray) -> float:
        return float(np.linalg.norm(self.zero_filled(samples), axis=0).max())

    def zero_filled(self, samples: np.ndarray) -> np.ndarray:
        return self.gridded(samples) * np.float32(self._norm)

    def gridded(self, samples: np.ndarray) -> np.ndarray:
        """[coil, y, x]: the adjoint of the weighted transform."""
        return self.nufft.to_images(samples * self.weights)

    def centre(self, samples: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        shape = min(self.shape[0], size), min(self.shape[1], size)
        if shape not in self._fits:
            self._fits[shape] = CentreFit(self.points, self.weights, shape, self.has_centre)
        return self._fits[shape](samples), self._fits[shape].known

    def coarse(self, side: int) -> tuple[TrajectorySampling, np.ndarray]:
        """The sampling of a square image with so few pixels, and which of the samples it has."""
        if side not in self._coarse:
            near = np.flatnonzero(np.abs(self.points).max(1) < side / 2 - 1)
            self._coarse[side] = TrajectorySampling(self.points[near], self._counts[near], (side, side)), near
        return self._coarse[side]

    def on_grid(self, shape: tuple[int, int]) -> TrajectorySampling:
        if shape not in self._finer:
            finer = copy.copy(self)
            finer.mask = resize(self.mask, shape)
            finer.shape, finer.nufft, finer._finer = shape, Nufft(self.points, shape), {}
            finer.convolution = toeplitz.convolution(self.points, self.weights**2, shape)
            self._finer[shape] = finer
        return self._finer[shape]

    def encoding(self, samplings: Sequence[Any], maps: Sequence[np.ndarray]) -> TrajectorySense:
        return TrajectorySense(samplings, maps)
