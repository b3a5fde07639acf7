"""The sign of a jerk in a slice that was measured line by line.

Only the few lines on both sides of the jerk contradict each other, and far out in k-space they do so faintly. But they
follow each other in time, and their residual stands above that of the lines further in and further out.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from recon_core.measurement import Lines
from recon_core.motion import tuning
from recon_core.motion.scan import are_trains, shots_of, steps_of

_PEERS = 5  # lines on each side in k-space, past the nearest, that a line is compared with
_REACHES = (0.45, 0.38)  # cycles per pixel, across the lines and along them
_MOST = 3.0  # standard deviations that one line counts for: a lone one is a faint spike, or a fault of the maps
_IN_TIME = np.exp(-0.5 * np.arange(-3, 4) ** 2)
# By which the lines of a still scan differ, as shares: of the residual, if there are many coils or few; of what the
# residual holds beyond noise; and of the samples.
_SCATTERS, _BEYOND_NOISE, _OF_SAMPLES = (0.03, 0.2), 0.5, 0.001


def can_show_jolts(lines: Lines) -> bool:
    """In trains two poses meet all over k-space. A still slab has jolts of its own, where its sampling thins out."""
    return lines.shape[0] == 1 and not are_trains(shots_of(lines))


def jolts_of(misfit: np.ndarray, power: np.ndarray, lines: Lines) -> np.ndarray:
    """[line], in standard deviations. Both are [line, x]: the power of the residual, and that of the samples."""
    height, width = lines.shape[1:]
    radii, coils = np.abs(steps_of(lines)[:, 1]), min(len(lines.samples), tuning.COILS)
    # A contradiction grows with the signal.
    weights = np.sqrt(np.maximum(ndimage.uniform_filter1d(power, tuning.WINDOW) - 1, 0))
    weights *= (power > 0) & (np.abs(np.arange(width) - width // 2) <= _REACHES[1] * width)
    rows = np.flatnonzero(weights.any(1) & (radii <= _REACHES[0] * height))
    if len(rows) <= 2 * _PEERS + 2:
        return np.zeros(len(radii))
    rows = rows[np.argsort(radii[rows], kind="stable")]
    weights = weights[rows] / weights[rows].sum(1, keepdims=True)
    levels = (weights * np.sqrt(misfit[rows])).sum(1) ** 2
    usual = _of_peers(levels, "reflect")
    by_chance = (weights**2).sum(1) / coils + _SCATTERS[coils < tuning.FEWEST_COILS] ** 2
    variances = np.maximum(usual, 0.8) ** 2 * by_chance + (_BEYOND_NOISE * np.maximum(usual - 1, 0)) ** 2
    variances += (_OF_SAMPLES * (weights * power[rows]).sum(1)) ** 2
    shots = shots_of(lines)
    by_shot = np.zeros(shots.max() + 1)
    by_shot[shots[rows]] = np.minimum((levels - usual) / np.sqrt(variances), _MOST)
    return np.asarray(ndimage.correlate1d(by_shot, _IN_TIME / np.linalg.norm(_IN_TIME), mode="constant")[shots])


def lasting_jolt(misfits: np.ndarray, shots: np.ndarray, suspected: np.ndarray) -> float:
    """The most by which two lines that follow each other in time both stand above their peers, among those `suspected`.

    All are [line], from the centre of k-space outwards. The misfits are what the best poses leave, over the usual.
    """
    if len(misfits) <= 2 * _PEERS + 2:
        return 1.0
    # The centre and the rim are loud in many a still scan, so each line must have quieter ones on both sides.
    ratios = (suspected * misfits / np.maximum(_of_peers(misfits, "edge"), 0.8))[np.argsort(shots, kind="stable")]
    return float(np.minimum(ratios[1:], ratios[:-1]).max())


def _of_peers(levels: np.ndarray, padding: Literal["reflect", "edge"]) -> np.ndarray:
    """The level further in or that further out, whichever is higher."""
    around = sliding_window_view(np.pad(levels, _PEERS + 1, mode=padding), 2 * _PEERS + 3)
    return np.asarray(np.maximum(np.median(around[:, :_PEERS], axis=1), np.median(around[:, -_PEERS:], axis=1)))
