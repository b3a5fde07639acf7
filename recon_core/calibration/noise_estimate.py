"""The noise of the coils, from the image data alone.

Smooth coils and a bounded object confine the signal in a small window of k-space to a subspace. Noise fills all
directions, so what lies outside that subspace tells it, however bright the edge of k-space is.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.linalg import lapack

from recon_core.compute.eigen import eigh
from recon_core.encoding.fourier import to_image
from recon_core.encoding.slab import shared_columns
from recon_core.measurement import Lines

_MOST_LINES = 192
_MOST_ENTRIES = 96  # of a window, over all coils
_WINDOWS_PER_ENTRY = (3, 12)  # at least, and at most
# Longer windows along whole readouts would find their quiet ends, where the receiver's filter shades the noise.
_ALONG_LINES = ((1, 6), (1, 4), (1, 3), (1, 2))
_AMONG_POINTS = ((12, 12), (10, 10), (8, 8), (6, 6), (5, 5), (4, 4), (3, 4), (3, 3), (2, 3), (2, 2), (1, 2))
_FEW_COILS = 2  # leave the signal too little room to be told from noise within the object
_SAME_POWER = 0.25  # relative
_EMPTY = 3  # the central lines' power over the outer lines', at a readout position that misses the object
_SLACKS = (1.8, 1.4, 1.2)  # by round, on the largest eigenvalue of white noise: the whitening starts rough


def estimate_covariance(lines: Lines, expected: np.ndarray | None = None) -> np.ndarray:
    """E[n n^H] of one acquisition. It is zero for noiseless data with margins.

    A background that is as loud as `expected` confirms that, and the costly search among the coils is left out.
    """
    lines, radius = _with_radii(lines)
    measured = lines.samples.any(0) & (lines.counts > 0)  # padding is not noise
    if not measured.any():
        return np.zeros((len(lines.samples),) * 2, complex)
    count = int(measured.sum())
    wanted = min(max(count // 12, 40 * len(lines.samples)), max(count // 3, 1))
    outer = _covariance(_samples_at(lines, *_farthest(measured, radius, wanted)))
    live = _independent(outer)
    better = _in_background(lines, measured) if lines.trajectory is None else None
    if better is None or (len(live) > _FEW_COILS and better.any() and not _confirms(better, expected)):
        windows = _windows(lines, measured, radius, live)
        if windows is not None:
            among = np.ix_(live, live)
            # What no other coil can predict of a coil is mostly its noise, whatever its gain.
            rough = np.diag(1 / np.linalg.inv(outer[among]).diagonal()) if better is None else better[among]
            to_all = np.linalg.solve(outer[among], outer[live])
            better = to_all.conj().T @ _outside_signal(windows, rough) @ to_all
    return better if better is not None and better.trace().real < outer.trace().real else outer


def _confirms(seen: np.ndarray, expected: np.ndarray | None) -> bool:
    return expected is not None and math.isclose(seen.trace().real, expected.trace().real, rel_tol=_SAME_POWER)


def _with_radii(lines: Lines) -> tuple[Lines, np.ndarray]:
    """As many of the lines as are needed, and the distance [line, x] of their samples from the centre of k-space."""
    if lines.trajectory is None:
        lines = _outermost(lines) if lines.shape[0] > 1 else lines
        return lines, np.hypot(_distances(lines)[:, None], _offsets(lines.shape[2]))
    chosen = np.unique(np.linspace(0, len(lines.positions) - 1, _MOST_LINES).astype(int))
    radius = np.linalg.norm(lines.trajectory / lines.shape[1:], axis=-1)[lines.positions[chosen, 1]]
    few = {name: getattr(lines, name)[chosen] for name in ("positions", "counts")}
    return replace(lines, samples=lines.samples[:, chosen], **few), radius


def _independent(covariance: np.ndarray) -> np.ndarray:
    """The coils that are neither dead nor made of others."""
    spread = np.sqrt(np.maximum(covariance.diagonal().real, 1e-12 * covariance.trace().real))
    _, order, rank, _ = lapack.zpstrf(covariance / np.outer(spread, spread), tol=1e-9)
    return np.sort(order[:rank] - 1)


def _offsets(n: int) -> np.ndarray:
    return ((np.arange(n) - n // 2) / n).astype(np.float32)


def _distances(lines: Lines) -> np.ndarray:
    """Of each line from the centre of k-space."""
    return np.hypot(*(_offsets(n)[steps] for n, steps in zip(lines.shape, lines.positions.T, strict=False)))


def _outermost(lines: Lines) -> Lines:
    """A slab has far more lines than are needed. The most central ones show where the object is."""
    order = np.argsort(-_distances(lines), kind="stable")
    chosen = np.union1d(order[:_MOST_LINES], order[-4:])
    return Lines(lines.samples[:, chosen], lines.positions[chosen], lines.counts[chosen], lines.shape)


def _farthest(allowed: np.ndarray, radius: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    line, x = np.nonzero(allowed)
    chosen = np.argpartition(-radius[allowed], min(count, len(x)) - 1)[:count]
    return line[chosen], x[chosen]


def _samples_at(lines: Lines, line: np.ndarray, x: np.ndarray) -> np.ndarray:
    """[coil, ...], with the noise of one acquisition."""
    return lines.samples[:, line, x] * np.sqrt(lines.counts[line, x])


def _covariance(samples: np.ndarray) -> np.ndarray:
    flat = samples.reshape(len(samples), -1).astype(complex)
    return flat @ flat.conj().T / flat.shape[1]


def is_by_lines(measured: np.ndarray) -> bool:
    """Whether the samples [line, x] were measured in runs along the readout, and not point by point."""
    return bool((measured[:, 1:] & measured[:, :-1]).sum() > 0.95 * measured.sum())


def _windows(lines: Lines, measured: np.ndarray, radius: np.ndarray, coils: np.ndarray) -> np.ndarray | None:
    """Wholly measured windows [window, sample, coil], as large as leaves enough, from the outer half of those."""
    order = np.lexsort(lines.positions.T[::-1])
    steps = lines.positions[order] @ (2 * lines.shape[1], 1)
    for height, width in _ALONG_LINES if is_by_lines(measured) else _AMONG_POINTS:
        entries = height * width * len(coils)
        if (entries > _MOST_ENTRIES * (1.5 if len(coils) <= _FEW_COILS else 1) and height * width > 3) or height > len(
            order
        ):
            continue
        whole = ndimage.minimum_filter(
            measured[order], (height, width), mode="constant", origin=(-(height // 2), -(width // 2))
        )
        whole[np.roll(steps, 1 - height) - steps != height - 1] = False
        found, (least, most) = int(whole.sum()), (entries * share for share in _WINDOWS_PER_ENTRY)
        if found >= least:
            line, x = _farthest(whole, radius[order], max(found // 2, least))
            spread = np.lexsort((x, line))[:: math.ceil(len(x) / max(most, 1000))]
            down, across = np.indices((height, width)).reshape(2, -1)
            windows = _samples_at(lines, order[line[spread, None] + down], x[spread, None] + across)
            return np.moveaxis(windows[coils], 0, -1)
    return None


def _outside_signal(windows: np.ndarray, rough: np.ndarray) -> np.ndarray:
    """The covariance [coil, coil] of the noise in `windows`. `rough` is a first guess, up to a factor.

    In whitened windows, the noise is the eigenvalues that fit under the Marchenko-Pastur edge. The others are set to
    the noise's level, which gives a better whitening for the next round.
    """
    count, size, coils = windows.shape
    colour = np.linalg.cholesky(rough + 1e-6 * np.diag(rough.diagonal()) + 1e-12 * rough.trace() * np.eye(coils))
    gram = _covariance(windows.reshape(count, -1).T)
    quiet = np.arange(1, size * coils + 1)
    freedom = count - (size * coils - quiet)  # each direction that goes to the signal takes some noise with it
    for slack in _SLACKS:
        whiten = np.kron(np.eye(size), np.linalg.inv(colour))
        values, vectors = eigh(whiten @ gram @ whiten.conj().T)
        values = np.maximum(values, np.float32(1e-6))
        means = np.cumsum(values) / quiet
        last = np.flatnonzero(values <= slack * means * (1 + np.sqrt(quiet / freedom)) ** 2)[-1]
        values = np.where(quiet <= last + 1, values, means[last]) * count / freedom[last]
        noise = ((vectors * values) @ vectors.conj().T).reshape(size, coils, size, coils)
        colour = colour @ np.linalg.cholesky(np.einsum("sasb->ab", noise) / size)
    # Faint signal under the edge lifts the mean more than the median, which for pure noise is known.
    median = np.median(values[: last + 1]) / (1 - (last + 1) / freedom[last] / 3)
    return colour @ colour.conj().T * min(median / values.mean(), 1)


def _in_background(lines: Lines, measured: np.ndarray) -> np.ndarray | None:
    """From the outer lines at readout positions that miss the object, which are no louder in the central lines.

    The receiver's filter shades the ends of the readout, so the object is given the noise of the loudest background.
    """
    by_distance = np.argsort(-_distances(lines), kind="stable")
    columns = shared_columns(lines) & measured[by_distance[-1]]
    if len(by_distance) < 12 or np.count_nonzero(columns) < max(len(columns) / 2, 16):
        return None
    window = np.hanning(np.count_nonzero(columns) + 2)[1:-1]  # keeps the object's ringing out
    window /= np.sqrt(np.mean(window**2))

    def profiles(chosen: np.ndarray) -> np.ndarray:
        chosen = chosen[measured[chosen].any(1)]
        return to_image(_samples_at(lines, chosen[:, None], np.flatnonzero(columns)) * window, (-1,))

    outer, central = profiles(by_distance[: min(len(by_distance) // 2, _MOST_LINES)]), profiles(by_distance[-4:])
    if not (outer.size and central.size):
        return None
    width = max(math.ceil(100 / outer[..., 0].size), 5)
    quiet, loud = (
        ndimage.uniform_filter1d((np.abs(profile) ** 2).mean((0, 1)), width, mode="nearest")
        for profile in (outer, central)
    )
    empty = (loud < _EMPTY * quiet + 1e-9 * loud.max()) & (quiet <= 12 * quiet.min() + 1e-9 * loud.max())
    if np.count_nonzero(empty) * outer.shape[1] < 100:
        return None
    least, most = np.quantile(quiet[empty], (0.1, 0.9))
    still_rising = 1.5 if most > 2.5 * least else 1.0
    power = np.minimum(quiet, most * still_rising).mean()
    covariance = _covariance(outer[..., empty])
    return covariance * (power * len(covariance) / covariance.trace().real) if covariance.any() else covariance
