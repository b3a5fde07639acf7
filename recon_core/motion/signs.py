"""Signs of motion in the residual of a survey. They cost next to nothing, and tell which scans deserve a closer look.

A small move leaves the residual leaning towards another pose. A large one does not, but then lines that neighbour each
other in k-space contradict each other, and the residual is loud there.
`jolts.py` and `smear.py` have the signs of fainter motion.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.calibration.noise_estimate import is_by_lines
from recon_core.measurement import Lines, Measurement
from recon_core.motion import tuning
from recon_core.motion.jolts import can_show_jolts, jolts_of
from recon_core.motion.scan import are_trains, is_centric, moments_of, shots_of, space_of, steps_of, swept_axes
from recon_core.motion.smear import smear_sign

_WINDOW = 24  # samples along a line
_AROUND = np.array([1] * 5 + [0] * 5 + [1] * 5, np.float32)
_INNER = 0.38  # cycles per pixel: further out, the residual is loud wherever the grid is too coarse for the anatomy
_NEAR, _FEWEST_NEIGHBOURS = np.ones((5, 5), int), 4
_NARROWEST, _FEWEST_SHOTS = 32, 2


class Traces(NamedTuple):
    """float32, each a mean over the coils. They are [sample] within a plane, and [line, x] for a whole scan.

    In a slab, x counts the planes and not the samples of the readout.
    """

    misfit: np.ndarray  # the power of the residual
    power: np.ndarray  # that of the samples
    phase: np.ndarray  # the residual along a change of the samples' phase
    turn: np.ndarray  # and along a turn of the image within the plane


def swirl(image: np.ndarray) -> np.ndarray:
    """The change of `image` [..., y, x] as it turns."""
    if min(image.shape[-2:]) < 2:
        return np.zeros_like(image)
    y, x = (np.arange(n, dtype=np.float32) - n // 2 for n in image.shape[-2:])
    return np.asarray(np.gradient(image, axis=-2) * x - np.gradient(image, axis=-1) * y[:, None])


def traces_of(samples: np.ndarray, residual: np.ndarray, turned: np.ndarray) -> Traces:
    """All are [coil, sample]. `turned` are the samples of the image's `swirl`."""

    def product(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.asarray((one.conj() * other).mean(0))

    misfit, power = product(residual, residual).real, product(samples, samples).real
    return Traces(*map(np.copy, (misfit, power, product(samples, residual).imag, product(turned, residual).real)))


def by_line(by_plane: list[Traces], lines: Lines) -> Traces:
    """The planes have their samples in row-major order."""
    order = np.lexsort(lines.positions.T[::-1])
    sorted_traces = np.zeros((len(Traces._fields), *lines.counts.shape), np.float32)
    if lines.shape[0] > 1:
        sorted_traces[:] = np.moveaxis(np.array(by_plane), 0, -1)
    else:
        sorted_traces[:, lines.counts[order] > 0] = by_plane[0]
    return Traces(*sorted_traces[:, np.argsort(order)])


def _can_tell(lines: Lines) -> bool:
    """A slice that was sampled point by point is no scan by shots, and a tiny one has too few edges."""
    is_large = min(lines.shape[1:]) >= _NARROWEST and (lines.shape[0] == 1 or lines.shape[0] >= 8)
    return bool(is_by_lines(lines.counts > 0) and is_large and shots_of(lines).max() + 1 >= _FEWEST_SHOTS)


class Signs(NamedTuple):
    """The first four are over the limits from which a scan is looked at more closely."""

    loudness: float = 0.0
    leaning: float = 0.0
    smear: float = 0.0
    jolt: float | None = None  # None if the scan cannot show one
    radius: float = 0.0  # of the line that stands out, in cells from the centre of k-space; infinite if none does
    by_line: np.ndarray | None = None  # from 0 to 1: how much each stands out
    may_be_loud: bool = False  # though the patient lay still: the echoes of trains fade, and few coils fit poorly
    hides_jerks: bool = False  # in centric order a late one meets only sparse outer lines, and may leave no sign

    @property
    def show_a_jerk(self) -> bool:
        if self.jolt is None:
            return self.loudness > 1
        return self.jolt > 1 or self.loudness > tuning.LOUD_BESIDE_JOLTS

    @property
    def _together(self) -> float:
        return math.hypot(self.leaning, self.smear, max(self.jolt or 0, 0))

    @property
    def are_quiet(self) -> bool:
        return not (self.show_a_jerk or max(self.leaning, self.smear) > 1 or self._together > tuning.TOGETHER)

    @property
    def are_suspect(self) -> bool:
        return self.hides_jerks or not self.are_quiet

    @property
    def are_sure(self) -> bool:
        limits = (tuning.SURELY_LOUD, tuning.SURELY_LEANING, tuning.SURELY_SMEARED)
        return bool(np.greater((self.loudness, self.leaning, self.smear), limits).any())

    @property
    def deserve_a_note(self) -> bool:
        return self.are_strong or (self.hides_jerks and self._together > tuning.NOTED_TOGETHER)

    @property
    def are_strong(self) -> bool:
        loud = tuning.SURELY_LOUD if self.may_be_loud else tuning.NOTED_LOUDNESS
        return self.loudness > loud or self.leaning > tuning.NOTED_LEANING or self.are_sure

    def hints(self, shots: np.ndarray) -> np.ndarray:
        """[shot], from 0 to 1: how its lines or those of the shots beside it stand out, as they would at a jerk."""
        loudest = np.zeros(shots.max() + 1)
        if self.by_line is not None:
            np.maximum.at(loudest, shots, self.by_line)
        return np.asarray(ndimage.maximum_filter1d(loudest, 3))


def signs_of(traces: Traces, measurement: Measurement, image: np.ndarray, peak: float) -> Signs:
    """`image` is the survey's, and `peak` is over the noise."""
    lines = measurement.lines
    if not _can_tell(lines):
        return Signs()
    allowance = tuning.SLAB_ALLOWANCE if lines.shape[0] > 1 else 1
    smear = smear_sign(image, lines, space_of(measurement)[0]) / allowance
    smear /= tuning.SWEPT_SLAB_ALLOWANCE if lines.shape[0] > 1 and swept_axes(lines) else 1
    across, others = _leanings(traces, lines)
    leaning = max(across / tuning.LEANING_ACROSS, others / tuning.LEANING) / allowance
    leaning /= tuning.SWEPT_ALLOWANCE if swept_axes(lines) else 1
    loud = _loudness(traces, lines, peak) / (tuning.LOUD + tuning.LOUD_BY_CHANCE / len(lines.samples))
    loudness = float(loud.max()) / allowance / (tuning.WITHOUT_SHOTS if lines.shots is None else 1)
    excess = np.maximum(loud - np.median(loud), 0)
    by_line, jolt, line = 2 * excess / max(excess.max(), 0.6), None, loud.argmax()
    if can_show_jolts(lines):
        jolts = jolts_of(traces.misfit, traces.power, lines) / tuning.JOLT
        by_line, jolt = np.maximum(by_line, 2 * jolts - 1.2), float(jolts.max())
        line = jolts.argmax() if jolt > 1 else line
    stands_out = max(loudness, jolt or 0) > max(leaning, smear)
    radius = float(np.linalg.norm(steps_of(lines)[line])) if stands_out else np.inf
    may_be_loud = are_trains(shots_of(lines)) or len(lines.samples) < tuning.FEWEST_COILS
    hides_jerks = can_show_jolts(lines) and is_centric(lines) and not may_be_loud
    return Signs(loudness, leaning, smear, jolt, radius, np.minimum(by_line, 1), may_be_loud, hides_jerks)


def _loudness(traces: Traces, lines: Lines, peak: float) -> np.ndarray:
    """[line]: the most by which a stretch of it has more residual than noise and imperfect maps explain."""
    # A spike that is too faint to be removed is no sign of motion.
    around = ndimage.correlate1d(traces.misfit, _AROUND / _AROUND.sum())
    misfit, power = (
        ndimage.uniform_filter1d(trace, _WINDOW) for trace in (np.minimum(traces.misfit, 4 * around), traces.power)
    )
    inner = (np.abs(steps_of(lines)) <= _INNER * np.array(lines.shape[:2])).all(1)[:, None] & (traces.power > 0)
    if lines.shape[0] == 1:
        inner &= np.abs(np.arange(lines.shape[2]) - lines.shape[2] // 2) <= _INNER * lines.shape[2]
    else:
        inner &= _have_neighbours(lines)[:, None]
    floor = max(float(np.median(misfit[inner])), 0.9) if inner.any() else 1.0
    floor += tuning.denoiser_share(peak, len(lines.samples))
    return np.asarray((misfit / (floor + _model_error(lines) * power) * inner).max(1))


def _have_neighbours(lines: Lines) -> np.ndarray:
    """bool [line]. A lone line of a slab contradicts none, and is loud only because the denoiser takes it away."""
    places, measured = tuple(lines.positions.T), np.zeros(lines.shape[:2], int)
    measured[places] = 1
    return np.asarray(ndimage.correlate(measured, _NEAR, mode="constant")[places] > _FEWEST_NEIGHBOURS)


def _leanings(traces: Traces, lines: Lines) -> tuple[float, float]:
    """In standard deviations, over any stretch of time: towards a shift across the lines, and towards other moves.

    The first is judged apart, since a phase that is not quite smooth mimics it.
    """
    misfit, power = (ndimage.uniform_filter1d(trace, tuning.WINDOW) for trace in traces[:2])
    weights = 1 / (np.maximum(misfit, 0.7 * misfit.mean() + 1e-9) + _model_error(lines) * power)
    phase, steps = traces.phase * weights, steps_of(lines).astype(np.float32)
    along = (np.arange(lines.shape[2]) - lines.shape[2] // 2).astype(np.float32)
    moments = moments_of(shots_of(lines))
    across = [phase * steps[:, axis, None] for axis in (0, 1)[lines.shape[0] == 1 :]]
    # In a slab, a shift that grows from plane to plane is a turn.
    others = [shift * along for shift in across] if lines.shape[0] > 1 else [phase * along]
    others.append(traces.turn * weights)
    return max(_strongest(pulls, moments) for pulls in across), max(_strongest(pulls, moments) for pulls in others)


def _model_error(lines: Lines) -> float:
    """The share of the samples' power that imperfect maps leave in the residual."""
    return (tuning.SLAB_MODEL_ERROR if lines.shape[0] > 1 else tuning.MODEL_ERROR) ** 2


def _strongest(pulls: np.ndarray, moments: np.ndarray) -> float:
    def over_stretches(values: np.ndarray) -> np.ndarray:
        running = np.cumsum([0, *np.bincount(moments, values.sum(1, dtype=float))])
        return np.abs(running[:, None] - running)

    return float((over_stretches(pulls) / np.sqrt(over_stretches(pulls**2) + 1e-30)).max())
