"""The noise of the coils: taken from a noise scan or from the image data, and made white."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from recon_core.calibration.noise_estimate import estimate_covariance
from recon_core.errors import InputError
from recon_core.measurement import Lines

_HIGHEST_SNR = 1e4  # noiseless data still need a scale
# A noise scan over the estimate. Leftover signal can only raise the estimate, hence the wider margin below.
_PLAUSIBLE = (0.2, 1.6)


@dataclass(frozen=True)
class NoiseLevel:
    covariance: np.ndarray  # of one acquisition of one sample
    is_estimate: bool  # whether its size came from the image data
    notes: tuple[str, ...]

    @property
    def std(self) -> float:
        return float(np.sqrt(self.covariance.trace().real / len(self.covariance)))


def settle(lines: Lines, given: np.ndarray | None, is_exact: bool) -> NoiseLevel:
    coils = len(lines.samples)
    if given is not None and given.shape != (coils, coils):
        raise InputError(f"the noise covariance has shape {given.shape}, but there are {coils} coils")
    notes: tuple[str, ...] = ()
    if given is not None and is_exact:
        covariance = given
    elif given is None or not is_usable(given):
        covariance = estimate_covariance(lines)
        if given is not None:
            notes = ("the noise scan is empty or singular, so the noise was estimated from the image data",)
    else:
        covariance, seen = given, estimate_covariance(lines, expected=given).trace().real
        ratio = math.sqrt(given.trace().real / seen) if seen else 1.0
        if not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
            covariance = given / ratio**2
            notes = (f"the noise scan is {ratio:.2g} times as loud as the noise in the image data, and was rescaled",)
    energy = sum(map(_energy, lines.samples))
    floor = energy / math.prod(lines.shape) / coils / _HIGHEST_SNR**2 or 1e-30
    return NoiseLevel(covariance + floor * np.eye(coils), covariance is not given, notes)


def _energy(samples: np.ndarray) -> float:
    wide = samples.astype(complex)  # the squares may be beyond single precision
    return float(np.vdot(wide, wide).real)


def is_usable(covariance: np.ndarray) -> bool:
    """False for what converters write in place of noise: nothing, zeros, or copies of one channel."""
    if not np.isfinite(covariance).all():
        return False
    live = covariance.diagonal().real > 0
    if not live.any():
        return False
    spread = np.sqrt(covariance.diagonal().real[live])
    return bool(np.linalg.eigvalsh(covariance[np.ix_(live, live)] / np.outer(spread, spread))[0] > 1e-6)


def whitening(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix that makes this noise white with unit variance, and its inverse."""
    values, vectors = np.linalg.eigh(covariance)
    # A direction with next to no noise is a dead or duplicated channel, not a perfect one.
    spread = np.sqrt(np.maximum(values, 0.02 * np.median(values[values > 1e-6 * values[-1]])))
    return (vectors / spread) @ vectors.conj().T, (vectors * spread) @ vectors.conj().T
