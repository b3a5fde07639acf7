"""The coil maps that the solvers use: which contrasts share them, and whether one set is enough."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.calibration.centre import SIZE, Calibration
from recon_core.calibration.espirit import enlarged, espirit, projector_lags
from recon_core.compute.products import energy_of, interpolated

_COARSE = (2 * SIZE, 2 * SIZE)  # a grid that holds all that the calibration data knows
_FINEST = 4 * SIZE  # maps solved on a finer grid are no better than interpolated ones
_SAME_COILS = 0.9
_TIED = 0.9  # a second eigenvalue above this means that two places fold onto the pixel
_FOLDED_AREA = 0.02  # the share of the field of view that must fold for a second set to be worth its cost


def estimate_maps(
    calibrations: Sequence[Calibration], shape: tuple[int, int], phase_reference: np.ndarray
) -> list[np.ndarray]:
    """complex64 [set, coil, y, x] for each calibration. Those that were learnt together are one and the same array.

    The maps are never cropped to the object, so no signal is lost with them. They are phased so that the combination
    of coils `phase_reference` [coil, y, x], on any grid, sees the first set as real.
    """
    if len(phase_reference) == 1:
        return [np.full((1, 1, *shape), np.exp(-1j * np.angle(phase_reference[0, 0, 0])), np.complex64)] * len(
            calibrations
        )
    maps: dict[int, np.ndarray] = {}
    for members in pools_of(calibrations):
        maps |= dict.fromkeys(members, _pooled_maps([calibrations[i] for i in members], shape, phase_reference))
    return [maps[i] for i in range(len(calibrations))]


def pools_of(calibrations: Sequence[Calibration]) -> list[list[int]]:
    """Contrasts whose coil images are in the same proportions at each place.

    One of pure noise stays alone. One without a centre to judge by borrows the first maps.
    """
    if len(calibrations) == 1:
        return [[0]]
    images = [calibration.blurred(_COARSE) for calibration in calibrations]
    energies = [(np.abs(coils) ** 2).sum(0, dtype=float) for coils in images]

    def agree(i: int, j: int) -> bool:
        shared = np.abs((images[i] * images[j].conj()).sum(0)).astype(float) ** 2
        return bool(shared.sum() >= _SAME_COILS * (energies[i] * energies[j]).sum())

    pools: list[list[int]] = []
    lacks_centre = [min(calibration.extent()) < min(3, *calibration.mask.shape) for calibration in calibrations]
    for i in sorted(range(len(calibrations)), key=lacks_centre.__getitem__):
        pool = next((pool for pool in pools if lacks_centre[i] or agree(pool[0], i)), None)
        if pool is None:
            pools.append([i])
        else:
            pool.append(i)
    return pools


def _pooled_maps(
    calibrations: Sequence[Calibration], shape: tuple[int, int], phase_reference: np.ndarray
) -> np.ndarray:
    lags = projector_lags(calibrations)
    guesses, strength = _guesses(calibrations, _COARSE, phase_reference, sets=2)
    tied = (espirit(lags, guesses)[1][1] > _TIED) & (strength > 0.003 * strength.max())
    grid, sets = (min(shape[0], _FINEST), min(shape[1], _FINEST)), 2 if tied.mean() > _FOLDED_AREA else 1
    coarse, values = espirit(lags, _guesses(calibrations, grid, phase_reference, sets)[0])
    maps = enlarged(coarse, shape)
    maps[1:] *= np.clip((interpolated(values[1:], shape)[:, None] - _TIED) / 0.06 + 1 / 3, 0, 1)
    return maps


def _guesses(
    calibrations: Sequence[Calibration], shape: tuple[int, int], phase_reference: np.ndarray, sets: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rough maps [set, coil, y, x] from the blurred images, and the energy of those."""
    weights = phase_reference if phase_reference[0].size == 1 else interpolated(phase_reference, shape)
    guess = np.zeros((len(weights), *shape), np.complex64)
    for calibration in calibrations:
        images = calibration.blurred(shape)
        images *= (weights * images).sum(0).conj()
        guess += images
    pairs = guess.view(np.float32)
    pairs *= 1 / (max(pairs.max(), -pairs.min()) + np.float32(1e-30))
    guess += np.float32(1e-9)
    strength = np.sqrt(energy_of(guess))
    guess *= 1 / strength
    # What folds in at one edge is seen by the coils of the opposite edge.
    return guess[None] if sets == 1 else np.stack([guess, guess[:, ::-1, ::-1] + np.float32(1e-3)]), strength
