"""The noise of the coils: estimated from the image data where no noise scan tells it, and made white."""

from __future__ import annotations

import numpy as np

from recon_core.encoding.fourier import to_image
from recon_core.measurement import Lines
from recon_core.planes import shared_columns

_MOST_LINES = 192


def estimate_covariance(lines: Lines) -> np.ndarray:
    """E[n n^H] of one acquisition, from the quietest part of the data. It is zero for noiseless data with margins."""
    offsets = [(np.arange(n) - n // 2) / n for n in lines.shape]
    distance = np.hypot(offsets[0][lines.positions[:, 0]], offsets[1][lines.positions[:, 1]])
    by_distance = np.argsort(-distance, kind="stable")
    chosen = by_distance[: 4 * _MOST_LINES if lines.shape[0] == 1 else _MOST_LINES]
    counts = lines.counts[chosen]
    samples = lines.samples[:, chosen] * np.sqrt(counts)
    radius = np.where(samples.any(0), np.hypot(distance[chosen, None], offsets[2]), -1)  # padding is not noise
    measured = np.count_nonzero(radius >= 0)
    if not measured:
        return np.zeros((len(samples),) * 2, complex)
    wanted = min(max(measured // 12, 40 * len(samples)), max(measured // 3, 1))
    ranked = np.argsort(-radius, axis=None)[:measured]
    middle = max(min(measured // 2, measured - wanted), 0)
    flat = samples.reshape(len(samples), -1)
    covariance = _without_signal(flat[:, ranked[:wanted]], flat[:, ranked[middle : middle + wanted]])

    columns = shared_columns(lines) & samples.any((0, 1))
    if np.count_nonzero(columns) > max(len(columns) / 2, 15) and len(chosen) >= 8:
        outer_lines = samples[:, : max(min(len(by_distance) // 2, len(chosen)), 4), columns]
        background = _background_covariance(outer_lines[:, samples[:, : outer_lines.shape[1]].any((0, 2))])
        if background is not None and background.trace().real < 0.9 * covariance.trace().real:
            return background
    return covariance


def _covariance(samples: np.ndarray) -> np.ndarray:
    flat = samples.reshape(len(samples), -1).astype(complex)
    return flat @ flat.conj().T / flat.shape[1]


def _background_covariance(lines: np.ndarray) -> np.ndarray | None:
    """From the readout positions that miss the object. Some lines choose them and others measure, to avoid bias."""
    if lines.shape[1] < 4:
        return None
    window = np.hanning(lines.shape[-1] + 2)[1:-1].astype(np.float32)  # keeps the object's ringing out
    profiles = to_image(lines * window / np.sqrt(np.mean(window**2)), (-1,))
    energy = (np.abs(profiles[:, ::2]) ** 2).mean((0, 1))
    ranked, wanted = np.argsort(energy), max(len(energy) // 8, 4)
    return _without_signal(profiles[:, 1::2, ranked[:wanted]], profiles[:, 1::2, ranked[-3 * wanted :]])


def _without_signal(quiet: np.ndarray, louder: np.ndarray) -> np.ndarray:
    """The covariance of `quiet`, less the signal left in it.

    What `louder` has in excess is signal, and shows how the coils see signal. That fills fewer directions than noise,
    so the multiple of it to take away is the one that leaves the flattest spectrum.
    """
    covariance = _covariance(quiet)
    values, vectors = np.linalg.eigh(_covariance(louder) - covariance)
    signal = (vectors * np.maximum(values, 0)) @ vectors.conj().T
    candidates = covariance - np.append(0, np.geomspace(0.003, 3, 60))[:, None, None] * signal
    spectra = np.linalg.eigvalsh(candidates)
    live = spectra[0] > 1e-6 * spectra[0, -1]
    # With fewer coils, or too few samples, any spectrum can be made to look flat.
    if np.count_nonzero(live) < 3 or quiet[0].size < 4 * len(quiet):
        return covariance
    allowed = spectra[spectra[:, live][:, 0] > 0.5 * spectra[0, live][0]][:, live]
    return candidates[np.argmax(np.log(allowed).mean(1) - np.log(allowed.mean(1)))]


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
