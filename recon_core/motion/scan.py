"""One contrast as the motion correction sees it: whole, not cut into planes, and in a few coils with white noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon_core.calibration.centre import SIZE, Calibration
from recon_core.calibration.compression import virtual_coils
from recon_core.calibration.noise import whitening
from recon_core.measurement import Lines, Measurement
from recon_core.motion import tuning
from recon_core.motion.poses import PoseSpace

CENTRE = SIZE // 2  # cells from the centre of k-space
_HEART = 3  # cells, within which most of the signal lies
_RIM = 0.7  # of the largest radius


@dataclass(frozen=True)
class WhiteScan:
    lines: Lines  # in virtual coils; the best averaged samples have a count of one, and noise of size one
    shots: np.ndarray  # int [line], from 0 and without gaps
    mixing: np.ndarray  # complex64 [virtual coil, coil]
    to_real: np.ndarray  # complex64 [coil, virtual coil]
    space: PoseSpace
    pixel: float  # the unit of `space`, in millimetres if the placement is known
    has_adjustable_maps: bool
    hints: np.ndarray  # [shot], from 0 to 1: that there was a jerk

    @cached_property
    def steps(self) -> np.ndarray:
        return steps_of(self.lines)

    @cached_property
    def radii(self) -> np.ndarray:
        """[line]: the distance from the centre of k-space, in cells of the longer phase axis."""
        extent = self.space.extent[:2]
        return np.asarray(np.hypot(*(self.steps / extent).T) * extent[self.space.axes[:-1]].max())

    def has_centre(self, kept: np.ndarray) -> bool:
        """Without one, wrong maps and an aliased image can fit the samples as well as the truth does."""
        central = (np.abs(self.steps) <= 2).all(1) & kept[self.shots]
        return np.count_nonzero(central) == (25 if self.space.is_slab else 5)

    def can_do_with(self, kept: np.ndarray) -> bool:
        """Whether those shots are enough. A wide gap at the centre ruins the image, and so does losing all the rim."""
        lines = kept[self.shots]
        lost = self.steps[(self.radii <= _HEART) & ~lines]
        distances = np.abs(lost[:, None] - self.steps[lines & (self.radii <= CENTRE)]).sum(-1)
        return bool((distances <= 1).any(1).all() and self.radii[lines].max() >= _RIM * self.radii.max())

    def mixed(self, lines: Lines) -> Lines:
        """Other lines of the same coils."""
        return replace(lines, samples=np.tensordot(self.mixing, lines.samples, 1))


def white_scan(measurement: Measurement, noise_covariance: np.ndarray, hints: np.ndarray) -> WhiteScan:
    lines = measurement.lines
    averages = float(lines.counts.max())
    whiten, colour = whitening(noise_covariance / averages)
    centre = centre_of(measurement.reference or lines, (SIZE,) * 3)
    samples = np.tensordot(whiten, centre.samples, 1)
    compression = virtual_coils([Calibration(samples, centre.counts > 0)], tuning.COILS)
    mixing, to_real = (compression @ whiten).astype(np.complex64), (colour @ compression.conj().T).astype(np.complex64)
    white = replace(lines, samples=np.tensordot(mixing, lines.samples, 1), counts=lines.counts / np.float32(averages))
    space, pixel = space_of(measurement)
    adjustable = measurement.maps is None and len(mixing) > 1
    return WhiteScan(white, shots_of(lines), mixing, to_real, space, pixel, adjustable, hints)


def space_of(measurement: Measurement) -> tuple[PoseSpace, float]:
    """And its unit."""
    shape = np.array(measurement.lines.shape)
    extent = shape if measurement.placement is None else measurement.placement.extent
    is_slab = bool(shape[0] > 1)
    pixel = float((extent / shape)[0 if is_slab else 1 :].min())
    return PoseSpace(np.where(shape > 1, extent / pixel, 1.0), is_slab), pixel


def shots_of(lines: Lines) -> np.ndarray:
    """If they are unknown, each line is a shot, and they were measured row by row."""
    numbers = np.ravel_multi_index(tuple(lines.positions.T), lines.shape[:2]) if lines.shots is None else lines.shots
    return np.unique(numbers, return_inverse=True)[1]


def moments_of(shots: np.ndarray, most: int = 64) -> np.ndarray:
    """Neighbouring shots, pooled into at most so many stretches of time."""
    count = shots.max() + 1
    return np.asarray(shots * min(most, count) // count)


def are_trains(shots: np.ndarray) -> bool:
    """Whether the shots of these lines have several lines each."""
    return len(shots) >= 1.5 * len(np.unique(shots))


def swept_axes(lines: Lines) -> list[int]:
    """The phase axes along which the scan ran through k-space from one end to the other."""
    times, steps = (values - values.mean(0) for values in (shots_of(lines), steps_of(lines)))
    correlations = times @ steps / (np.linalg.norm(times) * np.linalg.norm(steps, axis=0) + 1e-30)
    return np.flatnonzero(np.abs(correlations) > 0.5).tolist()


def is_centric(lines: Lines) -> bool:
    """Whether the scan ran from the centre of k-space outwards, or the other way."""
    times, radii = (values - values.mean() for values in (shots_of(lines), np.linalg.norm(steps_of(lines), axis=1)))
    return bool(abs(times @ radii) > 0.7 * np.linalg.norm(times) * np.linalg.norm(radii))


def steps_of(lines: Lines) -> np.ndarray:
    """int [line, 2]: the cells from the centre of k-space."""
    return np.asarray(lines.positions - np.array(lines.shape[:2]) // 2)


def centre_of(lines: Lines, size: Sequence[int]) -> Lines:
    """The middle of k-space, on a grid of at most that size."""
    depth, height, width = np.minimum(lines.shape, size).tolist()
    positions = steps_of(lines) + np.array([depth // 2, height // 2])
    rows = ((positions >= 0) & (positions < (depth, height))).all(1)
    columns = slice(lines.shape[2] // 2 - width // 2, lines.shape[2] // 2 - width // 2 + width)
    return Lines(
        lines.samples[:, :, columns][:, rows], positions[rows], lines.counts[rows, columns], (depth, height, width)
    )
