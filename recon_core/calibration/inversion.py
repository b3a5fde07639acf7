"""Coil maps for a trajectory whose fully sampled centre is small, by nonlinear inversion (Uecker et al. 2008).

A coarse image and smooth maps are fitted together to all samples near the centre, also where those lie far apart.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from recon_core.calibration.centre import Calibration
from recon_core.compute.products import interpolated
from recon_core.encoding.fourier import resize
from recon_core.encoding.interface import Sampling
from recon_core.encoding.trajectory.sampling import TrajectorySampling

_SQUARES = (3, 16)  # cells across the known centre: under the first nothing can be learnt, from the second ESPIRiT does
_SIDE = 48  # pixels across the coarse image
_WIDTH = 4.5  # cells, over which the spectrum of a map falls to a third
_NEWTON_STEPS, _INNER_STEPS = 10, 25
_SOLVED = 0.01  # of the energy of a step's residual


def suits_inversion(sampling: Sampling, calibration: Calibration | None) -> bool:
    if not isinstance(sampling, TrajectorySampling) or calibration is None or len(calibration.kspace) == 1:
        return False
    small, large = (resize(calibration.mask, (n, n)).all() for n in _SQUARES)
    return bool(small and not large)


def inverted_maps(sampling: TrajectorySampling, samples: np.ndarray, phase_reference: np.ndarray) -> np.ndarray:
    """complex64 [1, coil, y, x] of length one, from weighted samples [coil, sample]. Phased like `estimate_maps`."""
    coarse, near = sampling.coarse(_SIDE)
    gridded = coarse.gridded(samples[:, near] * (coarse.weights / sampling.weights[near]))
    spectra = _fit(coarse, gridded * np.float32(_SIDE / max(float(np.linalg.norm(gridded)), 1e-30)))
    down, across = map(_waves, sampling.shape)
    maps = down @ spectra @ across.T + np.float32(1e-12)
    seen = (interpolated(phase_reference, sampling.shape) * maps).sum(0)
    return (maps * (np.exp(-1j * np.angle(seen)) / np.linalg.norm(maps, axis=0)))[None].astype(np.complex64)


@lru_cache(maxsize=8)
def _waves(n: int) -> np.ndarray:
    """[pixel, wave]. Their period is twice the field of view, so that a map need not be the same at both edges."""
    frequencies = np.arange(-round(4 * _WIDTH), round(4 * _WIDTH) + 1) / 2
    sizes = (1 + (frequencies / _WIDTH) ** 2 / 16) ** -16
    waves = np.exp(2j * np.pi * np.outer((np.arange(n) - n // 2) / n, frequencies)) * sizes
    return (waves / np.linalg.norm(waves, 2)).astype(np.complex64)


@dataclass(frozen=True)
class _Guess:
    """An image and the spectra of the maps, as one flat array."""

    values: np.ndarray
    coils: int

    @property
    def image(self) -> np.ndarray:
        return self.values[: _SIDE**2].reshape(_SIDE, _SIDE)

    @property
    def spectra(self) -> np.ndarray:
        return self.values[_SIDE**2 :].reshape(self.coils, -1, _waves(_SIDE).shape[1])

    @property
    def maps(self) -> np.ndarray:
        return _waves(_SIDE) @ self.spectra @ _waves(_SIDE).T


def _fit(sampling: TrajectorySampling, gridded: np.ndarray) -> np.ndarray:
    """Gauss-Newton steps, each with half the ridge of the one before. Returns the spectra [coil, wave, wave]."""
    coils, waves = len(gridded), _waves(_SIDE)
    each_alone = sampling.encoding([sampling] * coils, [np.ones((1, 1, _SIDE, _SIDE), np.complex64)] * coils)
    guess = _Guess(np.zeros(_SIDE**2 + coils * waves.shape[1] ** 2, np.complex64), coils)
    guess.image[:] = 1

    def blurred(coil_images: np.ndarray) -> np.ndarray:
        return each_alone.normal(coil_images[:, None])[:, 0]

    def pull(misfit: np.ndarray) -> np.ndarray:
        on_spectra = waves.conj().T @ (image.conj() * misfit) @ waves.conj()
        return np.concatenate([(maps.conj() * misfit).sum(0), on_spectra], axis=None)

    for step in range(_NEWTON_STEPS):
        image, maps, ridge = guess.image.copy(), guess.maps, np.float32(0.5**step)
        residual = pull(gridded - blurred(maps * image)) - ridge * guess.values * (step > 0)
        direction, energy = _Guess(residual.copy(), coils), np.vdot(residual, residual).real
        enough = _SOLVED * energy
        for _ in range(_INNER_STEPS):
            if energy <= enough:
                break
            bent = pull(blurred(maps * direction.image + image * direction.maps)) + ridge * direction.values
            length = energy / np.vdot(direction.values, bent).real
            guess.values[:] += length * direction.values
            residual -= length * bent
            before, energy = energy, np.vdot(residual, residual).real
            direction.values[:] = residual + energy / before * direction.values
    return guess.spectra
