"""The noise of the coils: estimated from the image data where no noise scan tells it, and made white."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from recon_core.encoding.fourier import to_image
from recon_core.encoding.planes import shared_columns
from recon_core.errors import InputError
from recon_core.measurement import Lines

_MOST_LINES = 192
_SPREAD = 8  # how far the mean noise of real coils may lie above that of their quieter directions
_ROLL_OFF = 2  # how much quieter, in power, the receiver's filter and chance may make part of the readout
_HIGHEST_SNR = 1e4  # noiseless data still need a scale
# A noise scan over the estimate. Leftover signal can only raise the estimate, hence the wider margin below.
_PLAUSIBLE = (0.2, 1.6)


def estimate_covariance(lines: Lines) -> np.ndarray:
    """E[n n^H] of one acquisition, from the quietest part of the data. It is zero for noiseless data with margins."""
    offsets = [(np.arange(n) - n // 2) / n for n in lines.shape]
    distance = np.hypot(offsets[0][lines.positions[:, 0]], offsets[1][lines.positions[:, 1]])
    by_distance = np.argsort(-distance, kind="stable")
    chosen = by_distance[: 4 * _MOST_LINES if lines.shape[0] == 1 else _MOST_LINES]
    counts = lines.counts[chosen]
    samples = lines.samples[:, chosen] * np.sqrt(counts)
    radius = np.where(samples.any(0), np.hypot(distance[chosen, None], offsets[2]), -1)  # padding is not noise
    measured = int(np.count_nonzero(radius >= 0))
    if not measured:
        return np.zeros((len(samples),) * 2, complex)
    wanted = min(max(measured // 12, 40 * len(samples)), max(measured // 3, 1))
    ranked = np.argsort(-radius, axis=None)[:measured]
    middle = max(min(measured // 2, measured - wanted), 0)
    flat = samples.reshape(len(samples), -1)
    covariance = _without_signal(flat[:, ranked[:wanted]], flat[:, ranked[middle : middle + wanted]])

    profiles = _profiles(lines, by_distance)
    if profiles is None:
        return covariance
    background = _background(*profiles)
    if background is not None and (quieter := _covariance(background)).trace().real < covariance.trace().real:
        return quieter
    return _capped(covariance, profiles[0])


def _covariance(samples: np.ndarray) -> np.ndarray:
    flat = samples.reshape(len(samples), -1).astype(complex)
    return flat @ flat.conj().T / flat.shape[1]


def _profiles(lines: Lines, by_distance: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The outer and the central lines [coil, line, x], transformed along the readout, if that is sampled whole."""
    columns = shared_columns(lines) & lines.samples[:, by_distance[-1]].any(0)
    if len(by_distance) < 12 or np.count_nonzero(columns) < max(len(columns) / 2, 16):
        return None
    window = np.hanning(np.count_nonzero(columns) + 2)[1:-1].astype(np.float32)  # keeps the object's ringing out
    window /= np.sqrt(np.mean(window**2))

    def profiles(chosen: np.ndarray) -> np.ndarray:
        samples = (lines.samples[:, chosen] * np.sqrt(lines.counts[chosen]))[..., columns]
        return to_image(samples[:, samples.any((0, 2))] * window, (-1,))

    outer, central = profiles(by_distance[: min(len(by_distance) // 2, _MOST_LINES)]), profiles(by_distance[-4:])
    return (outer, central) if outer.size and central.size else None


def _capped(covariance: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Noise is about as loud at every readout position, so no direction has much more than at its quietest ones."""
    values, vectors = np.linalg.eigh(covariance)
    power = (np.abs(np.tensordot(vectors.conj().T.astype(np.complex64), outer, 1)) ** 2).mean(1)
    power = ndimage.uniform_filter1d(power, math.ceil(64 / outer.shape[1]), axis=1, mode="wrap")
    values = np.minimum(values, _ROLL_OFF * np.quantile(power, 0.05, axis=1))
    if values.mean() > _SPREAD * (floor := _weak_directions(outer)):  # the object fills the whole readout
        values = np.minimum(values, _SPREAD / 2 * floor)
    return (vectors * values) @ vectors.conj().T


def _weak_directions(outer: np.ndarray) -> float:
    """At one readout position the signal fills few of the coils' directions. This is the power of the quieter ones."""
    coils, lines, columns = outer.shape
    width = math.ceil(3 * coils / lines)
    if coils < 4 or width > columns // 4:
        return math.inf
    starts = np.linspace(columns // 4, 3 * columns // 4 - width, 5).astype(int)
    spectra = np.linalg.eigvalsh([_covariance(outer[..., start : start + width]) for start in starts])
    return float(np.median([np.quantile(own[own >= 1e-10 * own[-1]], 0.25) for own in spectra]))


def _background(outer: np.ndarray, central: np.ndarray) -> np.ndarray | None:
    """The outer lines at readout positions that miss the object, which are no louder in the central lines."""
    quiet, loud = (np.convolve((np.abs(own) ** 2).mean((0, 1)), np.ones(5), "same") for own in (outer, central))
    empty = np.flatnonzero(loud < 1.5 * quiet + 1e-9 * loud.max())
    # The receiver's filter lowers the noise towards the ends of the readout.
    inner = empty[np.argsort(np.abs(empty - len(quiet) // 2), kind="stable")][: len(empty) // 2]
    return outer[..., inner] if len(inner) * outer.shape[1] >= max(20 * len(outer), 100) else None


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


def settle(lines: Lines, given: np.ndarray | None, is_exact: bool) -> tuple[np.ndarray, bool, tuple[str, ...]]:
    """The covariance to work with, whether its size is an estimate, and what the user should know."""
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
        covariance, seen = given, estimate_covariance(lines).trace().real
        ratio = math.sqrt(given.trace().real / seen) if seen else 1.0
        if not _PLAUSIBLE[0] < ratio < _PLAUSIBLE[1]:
            covariance = given / ratio**2
            notes = (f"the noise scan is {ratio:.2g} times as loud as the noise in the image data, and was rescaled",)
    energy = sum(float(np.linalg.norm(coil.astype(complex))) ** 2 for coil in lines.samples)
    floor = energy / math.prod(lines.shape) / coils / _HIGHEST_SNR**2 or 1e-30
    return covariance + floor * np.eye(coils), covariance is not given, notes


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
