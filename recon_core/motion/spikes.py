"""Spikes: single samples that a spark or a loose contact has made far too loud."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon_core.encoding.fourier import to_kspace
from recon_core.measurement import Lines
from recon_core.motion import tuning
from recon_core.motion.scan import steps_of
from recon_core.motion.signs import Traces

_CENTRE = 4  # cells from the centre of k-space, within which the anatomy has peaks of its own
_NEAR, _AROUND = 2, 7  # samples on each side: that a spike spills onto, and beyond them that it is compared with
_REACHES = (0.6, 0.05, 0.004)  # samples, within which its place is sought in turn
_HIT = 0.15  # of its size
_MOST = 50
_STRIDE = 7  # between the samples that tell the typical value


def find_spikes(traces: Traces, lines: Lines) -> np.ndarray:
    """int [spike, 2]: the line and the column of each."""
    noise = tuning.NOISE_LEFT * math.prod(lines.shape) / min(len(lines.samples), tuning.COILS)
    faintest = tuning.FAINTEST_SPIKE * (noise + tuning.USUAL_ERROR**2 * traces.power.sum(dtype=float))
    if len(lines.samples) >= tuning.FEWEST_COILS:
        faintest /= 2  # the unfolding amplifies it
    if lines.shape[0] == 1:
        found = _peaks(traces.misfit, lines, tuning.SPIKE_IN_RESIDUAL) & (tuning.TAKEN_IN * traces.misfit > faintest)
        # The image takes a spike in if there are few coils, and the maps do if it lies near the centre.
        found |= _peaks_in_samples(traces.power, lines)
        return _loudest(found & (traces.power > faintest), traces.misfit + traces.power, lines)
    # In a slab the residual is known by plane, and a spike lifts it in all of them.
    levels = np.quantile(traces.misfit, 0.25, axis=1)
    rows = (levels > tuning.SPIKE_IN_SLAB * np.median(levels)) & (traces.power.sum(1) > faintest)
    if not rows.any():
        return np.zeros((0, 2), int)
    power = np.zeros(lines.counts.shape, np.float32)
    for coil in lines.samples:
        power += np.abs(coil) ** 2
    return _loudest(_peaks_in_samples(power, lines) & rows[:, None], power, lines)


def without_spikes(lines: Lines, spikes: np.ndarray) -> Lines:
    """A slice gives up the samples that were hit. The lines of a slab must stay whole."""
    samples, counts = lines.samples.copy(), lines.counts.copy()
    for line, column in spikes:
        measured = lines.counts[line] > 0
        sizes, shape = _fitted(samples[:, line], measured, column)
        samples[:, line] -= np.outer(sizes, shape).astype(np.complex64)
        if lines.shape[0] == 1:
            hit = np.abs(shape) > _HIT
            samples[:, line, hit], counts[line, hit] = 0, 0
    return replace(lines, samples=samples, counts=counts)


def _fitted(samples: np.ndarray, measured: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Its size in each coil, and its shape [x]. Cropping an oversampled readout may have put it between samples."""
    width, near, place = len(measured), slice(max(column - 4, 0), column + 5), float(column)
    pixels = (np.arange(width) - width // 2) / width
    for reach in _REACHES if measured[max(column - 1, 0) : column + 2].all() else (0,):
        places = place + np.linspace(-reach, reach, 25)
        waves = np.exp(2j * np.pi * np.outer(places - width // 2, pixels))
        shapes = to_kspace(waves, (-1,)) / math.sqrt(width) * measured
        energies = (np.abs(shapes[:, near]) ** 2).sum(1)
        sizes = samples[:, near] @ shapes[:, near].conj().T / energies
        best = ((np.abs(sizes) ** 2).sum(0) * energies).argmax()
        place = places[best]
    return sizes[:, best], shapes[best]


def _peaks(values: np.ndarray, lines: Lines, ratio: float) -> np.ndarray:
    """bool [line, x]: what stands that far above its line, and above its place in the lines beside it."""
    measured = lines.counts > 0
    typical = np.median(values[measured][::_STRIDE])
    found = values > ratio * typical
    found &= (np.abs(steps_of(lines)) > _CENTRE).any(1)[:, None] | (
        np.abs(np.arange(lines.shape[2]) - lines.shape[2] // 2) > _CENTRE
    )
    rows = np.flatnonzero(found.any(1))
    side = [1] * round(_AROUND / max(measured.mean(), 0.3))
    around = np.array(side + [0] * (2 * _NEAR + 1) + side, np.float32)
    sums, terms = (
        ndimage.convolve1d(array[rows].astype(np.float32), around, mode="constant") for array in (values, measured)
    )
    found[rows] &= (values[rows] * terms > ratio * sums) & (terms > 0)
    for line, column in np.argwhere(found):
        beside = np.argsort(np.abs(lines.positions - lines.positions[line]).sum(1), kind="stable")[1:7]
        others = values[beside, max(column - 1, 0) : column + 2].max(1)
        found[line, column] = len(beside) > 0 and values[line, column] > ratio / 2 * np.median(others)
    return found


def _peaks_in_samples(power: np.ndarray, lines: Lines) -> np.ndarray:
    """Flat edges and regular grids give peaks too, but on the middle of the readout, or in opposite pairs."""
    found, width = _peaks(power, lines, tuning.SPIKE_IN_SAMPLES), lines.shape[2]
    found[:, np.abs(np.arange(width) - width // 2) <= 1] = False
    steps = steps_of(lines)
    for line, column in np.argwhere(found):
        mirrored = 2 * (width // 2) - column
        opposite = power[(np.abs(steps + steps[line]) <= 1).all(1), max(mirrored - 1, 0) : mirrored + 2]
        found[line, column] = opposite.max(initial=0) < power[line, column] / 4
    return found


def _loudest(found: np.ndarray, values: np.ndarray, lines: Lines) -> np.ndarray:
    """A spike spills onto its neighbours, which are none."""
    spikes: list[tuple[int, int]] = []
    for line, column in sorted(np.argwhere(found).tolist(), key=lambda place: -values[place[0], place[1]]):
        distances = (
            max(*np.abs(lines.positions[line] - lines.positions[other]), abs(column - x)) for other, x in spikes
        )
        if all(distance > 3 for distance in distances) and len(spikes) < _MOST:
            spikes.append((line, column))
    return np.array(spikes, int).reshape(-1, 2)
