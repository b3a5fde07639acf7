"""Signs of motion in the image of a survey, for scans whose residual stays quiet.

A steady drift gives neighbouring lines the same pose, and the sparse outer lines have no neighbours to contradict. The
edges of the image are smeared all the same, which shows in what a strong denoiser takes from it.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage, special

from recon_core.measurement import Lines
from recon_core.methods.simit_plus.denoiser import Denoiser
from recon_core.motion import tuning
from recon_core.motion.poses import PoseSpace
from recon_core.motion.scan import is_centric, moments_of, shots_of, steps_of, swept_axes
from recon_core.priors.smooth_phase import SmoothPhase

_LENGTH, _SLAB_GRID = 128, (64, 64, 40)  # the most pixels along the readout of a slice, and in a slab
_ONLY_SUSPECT = 1.01  # a sign that asks for a closer look, and proves nothing
_MOMENTS = 32


def smear_sign(image: np.ndarray, lines: Lines, space: PoseSpace) -> float:
    """Over the limit from which a scan is looked at more closely. `image` [z, y, x] is the survey's."""
    search, swept = tuning.CENTRIC_SMEAR if is_centric(lines) else tuning.SMEAR, swept_axes(lines)
    shape = tuple(np.minimum(lines.shape, _SLAB_GRID if space.is_slab else (1, search.height, _LENGTH)).tolist())
    steps = steps_of(lines)
    rows = (np.abs(steps) <= (np.array(shape[:2]) - 1) // 2).all(1)
    steps, shots = steps[rows], shots_of(lines)[rows]
    if len(shots) < 2 or not np.ptp(shots):
        return 0.0
    clean, taken = _denoised(_cropped(image, shape), search)
    kept, pull = _lines_of(clean, steps), _lines_of(taken, steps)
    # From end to end of k-space, a shift along that axis looks like a phase that is not quite smooth.
    numbers = sorted(set(space.free) - set(swept))
    terms = (_slopes(clean, kept, steps, space, numbers).conj() * pull).real
    sign = float(np.max(np.divide(_along_drifts(terms, moments_of(shots, _MOMENTS)), search.limits)))
    if swept or len(lines.samples) >= tuning.FEWEST_COILS:
        return sign
    weights = 1 / (ndimage.uniform_filter1d(np.abs(kept + pull) ** 2, tuning.WINDOW, mode="wrap") + 1e-9)
    lost, left = ((np.abs(part) ** 2 * weights).sum(1) + 1e-30 for part in (pull, kept))
    return max(sign, min(_oddness(np.log(lost / left), steps, shots) / tuning.ODD, _ONLY_SUSPECT))


def _cropped(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """With the middle of its k-space."""
    for axis in reversed(range(3)):
        if image.shape[axis] > shape[axis]:
            image = fft.ifft(fft.fft(image, axis=axis).take(_cells(shape[axis]), axis), axis=axis, overwrite_x=True)
    return image


def _cells(count: int) -> np.ndarray:
    """From the centre of k-space, in the order of the FFT."""
    return np.asarray(fft.ifftshift(np.arange(count) - count // 2))


def _denoised(image: np.ndarray, search: tuning.Smear) -> tuple[np.ndarray, np.ndarray]:
    """What is left, and what was taken, in units of the level."""
    noisy = np.ascontiguousarray(image / (np.abs(image).max() * search.share + 1e-30), np.complex64)
    clean, planes = np.empty_like(noisy), list(noisy[:, None, None])
    denoise = Denoiser([plane.shape for plane in planes], joint=0)
    denoise.follow_phase(planes)
    denoise(planes, list(clean[:, None, None]), 1.0)
    taken = noisy - clean
    if search.trust_in_phase < 1:
        phase, parts = SmoothPhase(noisy[:, None].shape), np.empty((2, 1, *noisy.shape), np.float32)
        phase.estimate(noisy[:, None])
        phase.split(taken[:, None], parts)
        parts[1] *= search.trust_in_phase
        phase.merge(parts, taken[:, None])
    return clean, taken


def _lines_of(image: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """[line, x] of its k-space. It is not centred, which saves time and gives every image the same phase."""
    across = fft.fftn(image, axes=(0, 1)[len(image) == 1 :], norm="ortho")
    return np.asarray(fft.fft(across[tuple(steps.T)], norm="ortho", overwrite_x=True))


def _slopes(
    image: np.ndarray, samples: np.ndarray, steps: np.ndarray, space: PoseSpace, numbers: list[int]
) -> np.ndarray:
    """[number, line, x]: how the `samples` of `image` change with those numbers of the pose, each up to a factor."""
    cells = (*steps.T[..., None], _cells(image.shape[2]))
    waves = [(1j * along / extent).astype(np.complex64) for along, extent in zip(cells, space.extent, strict=True)]
    places = np.ix_(*((np.arange(n) / n - 0.5) * extent for n, extent in zip(image.shape, space.extent, strict=True)))
    levers = {axis: _lines_of(image * places[axis].astype(np.float32), steps) for axis in space.axes}

    def slope(number: int) -> np.ndarray:
        if number < 3:
            return np.asarray(waves[number] * samples)
        one, other = (number + 1) % 3, (number + 2) % 3
        return np.asarray(waves[one] * levers[other] - waves[other] * levers[one])

    return np.array([slope(number) for number in numbers])


def _along_drifts(terms: np.ndarray, moments: np.ndarray) -> tuple[float, float]:
    """In standard deviations: how `terms` [number, line, x] follow a steady drift, and one that begins or ends."""
    times = np.arange(moments.max() + 1)
    drifts = np.r_[np.maximum(times - times[:-1, None], 0), np.maximum(times[1:, None] - times, 0)]
    squares = np.zeros(len(drifts))
    for values in terms:
        pulls, variances = (np.bincount(moments, part.sum(1, dtype=float)) for part in (values, values**2))
        # A move of the whole image changes nothing.
        courses = drifts - (drifts @ variances)[:, None] / (variances.sum() + 1e-30)
        squares += (courses @ pulls) ** 2 / (courses**2 @ variances + 1e-30)
    return float(np.sqrt(squares[0])), float(np.sqrt(squares.max()))


def _oddness(losses: np.ndarray, steps: np.ndarray, shots: np.ndarray) -> float:
    """In standard deviations: the most by which the lines of a stretch of time lose more than others, or less."""
    order = np.argsort(np.linalg.norm(steps, axis=1), kind="stable")
    excess = losses[order] - ndimage.gaussian_filter1d(losses[order], 4, mode="nearest")
    scores = special.ndtri((np.argsort(np.argsort(excess)) + 1) / (len(excess) + 1))
    moments = moments_of(shots)[order]
    totals, counts = (np.cumsum([0, *np.bincount(moments, values)]) for values in (scores, None))
    lines = np.abs(counts[:, None] - counts)
    return float((np.abs(totals[:, None] - totals) / np.sqrt(lines * (1 - lines / len(scores)) + 1)).max())
