"""From the measurements of one scan to the problems of its planes, and from their solutions back to its units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon_core import planes
from recon_core.calibration import noise
from recon_core.calibration.compression import virtual_coils
from recon_core.calibration.maps import estimate_maps
from recon_core.calibration.region import Region, central_region
from recon_core.encoding.fourier import resize, to_image
from recon_core.encoding.sampling import Sampling
from recon_core.measurement import Lines, Measurement
from recon_core.options import Options

_HIGHEST_SNR = 1e4  # noiseless data still need a scale


@dataclass(frozen=True)
class Calibrated:
    """One contrast in one plane, in virtual coils whose noise is white and of size one."""

    sampling: Sampling
    samples: np.ndarray  # [coil, sample]
    maps: np.ndarray  # [set, coil, y, x]
    peak: float
    to_real_coils: np.ndarray  # [real coil, virtual coil], back to the units of the input


class Scan:
    """The contrasts of one slice or slab that share a grid and a set of coils."""

    def __init__(self, measurements: Sequence[Measurement], options: Options) -> None:
        self.measurements, self._options = measurements, options
        self.shape = measurements[0].lines.shape
        self.volume = planes.is_volume(self.shape)
        self.planes = [planes.split(own.lines, self.volume) for own in measurements]
        self._references = [self._reference(own.reference) for own in measurements]
        self.notes: list[list[str]] = [[] for _ in measurements]
        self.noise_estimated = [False] * len(measurements)
        covariances = [self._noise(c) for c in range(len(measurements))]
        self.noise_std = [float(np.sqrt(own.trace().real / len(own))) for own in covariances]
        shape = sum(own / level**2 for own, level in zip(covariances, self.noise_std, strict=True)) / len(covariances)
        self._whiten, self._colour = noise.whitening(shape)

    def __len__(self) -> int:
        return len(self.planes[0].samples)

    def _reference(self, lines: Lines | None) -> planes.Planes | None:
        if lines is None:
            return None
        width = (self.shape[2],)
        wide = Lines(
            resize(lines.samples, width), lines.positions, resize(lines.counts, width), lines.shape[:2] + width
        )
        return planes.split(wide, self.volume)

    def _noise(self, c: int) -> np.ndarray:
        lines, given = self.measurements[c].lines, self.measurements[c].noise_covariance
        if given is None or not noise.is_usable(given):
            self.noise_estimated[c] = True
            given = noise.estimate_covariance(lines)
        energy = sum(float(np.linalg.norm(coil.astype(complex))) ** 2 for coil in lines.samples)
        floor = energy / np.prod(lines.shape) / len(given) / _HIGHEST_SNR**2 or 1.0
        return given + floor * np.eye(len(given))

    @cached_property
    def _levels(self) -> list[float]:
        return [level * own.noise_factor for level, own in zip(self.noise_std, self.planes, strict=True)]

    @cached_property
    def _peaks(self) -> list[float]:
        peaks = []
        for own, level in zip(self.planes, self._levels, strict=True):
            brightest = np.argsort([np.abs(plane).sum() for plane in own.samples])[-3:]
            white = (self._whiten / level).astype(np.complex64) @ own.samples[brightest]
            peaks.append(max(float(np.linalg.norm(to_image(own.sampling.to_grid(white)), axis=1).max()), 1.0))
        return peaks

    def _regions(self, plane: int) -> list[Region]:
        sources = [reference or own for reference, own in zip(self._references, self.planes, strict=True)]
        return [
            central_region(own.sampling, own.samples[plane]).mixed(self._whiten / (level * own.noise_factor))
            for own, level in zip(sources, self.noise_std, strict=True)
        ]

    def calibrate(self, plane: int) -> list[Calibrated]:
        regions = self._regions(plane)
        virtual = virtual_coils(regions)
        maps = estimate_maps([region.mixed(virtual) for region in regions], self.planes[0].sampling.shape)
        return [
            Calibrated(
                own.sampling,
                (virtual @ self._whiten / level).astype(np.complex64) @ own.samples[plane],
                maps,
                peak,
                self._colour @ virtual.conj().T * level,
            )
            for own, level, peak in zip(self.planes, self._levels, self._peaks, strict=True)
        ]
