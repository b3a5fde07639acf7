"""A measurement on its way: cut into planes, whitened, and compressed to a few virtual coils."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np

from recon_core.calibration import noise
from recon_core.calibration.centre import Calibration, calibration_of
from recon_core.calibration.compression import virtual_coils
from recon_core.calibration.phase_reference import PhaseReference
from recon_core.compute import parallel
from recon_core.encoding import slab
from recon_core.encoding.fourier import resize
from recon_core.encoding.interface import Sampling
from recon_core.encoding.trajectory.planes import WeightedPlanes
from recon_core.errors import InputError
from recon_core.measurement import Lines, Measurement
from recon_core.motion.findings import Findings
from recon_core.problem import Contrast, VirtualCoils
from recon_core.workflow.in_plane import Solution

_FOLDED = "there is one coil and no fully sampled centre of k-space, so the image may be folded"


@dataclass(frozen=True)
class Planes:
    """One measurement as a stack of 2D problems, with what has been learnt of it so far."""

    measurement: Measurement
    scan: int
    sampling: Sampling
    samples: np.ndarray | WeightedPlanes  # complex64 [plane, coil, sample], as measured
    noise: noise.NoiseLevel
    level: float  # the noise of `samples`: lower than that of one acquisition with averages, or a readout cut short
    whitening: np.ndarray  # [coil, coil]: leaves `samples` with white noise of size `level`
    colouring: np.ndarray  # undoes the whitening
    calibration: Callable[[int], Calibration]  # by plane, whitened
    # By plane, [virtual coil, coil]. Echoes share it. In a slab this is geometric compression.
    compression: Callable[[int], np.ndarray]
    weight: float = 1.0
    phase_reference: Callable[[], PhaseReference] | None = None  # made on first use, since only new maps need it
    peak: float = 1.0  # the brightest zero-filled pixel, over the noise
    solution: Solution | None = None
    findings: Findings = field(default_factory=Findings)
    span: tuple[float, float] = (0.0, 1.0)  # of the method's schedule

    def __len__(self) -> int:
        return len(self.samples)

    @cached_property
    def is_slab(self) -> bool:
        return slab.is_slab(self.measurement.lines.shape)

    @property
    def is_cut_along_readout(self) -> bool:
        return slab.is_cut_along_readout(self.measurement.lines)

    @property
    def image(self) -> np.ndarray:
        """The best so far."""
        assert self.solution is not None
        return self.solution.image

    @property
    def notes(self) -> tuple[str, ...]:
        """Several coils without a centre are refused for want of maps. One needs none, but cannot unfold either."""
        return self.noise.notes + (_FOLDED,) * (self.samples.shape[1] == 1 and not self.sampling.has_centre)

    def contrast(self, plane: int) -> Contrast:
        """With the maps that the survey or a first stage ended on, if those were kept. Otherwise it has none yet."""
        guidance = None if self.solution is None else slab.unstack(self.image, self.is_cut_along_readout)[plane]
        if self.solution is not None and self.solution.surveyed is not None:
            return replace(self.solution.surveyed, span=self.span, guidance=guidance)
        compression, maps = self.compression(plane), self.measurement.maps
        mixing, to_real = self.mixing(compression), self.colouring @ compression.conj().T * self.level
        samples = mixing @ self.samples[plane]
        bare = Contrast(self.sampling, samples, peak=self.peak, weight=self.weight, span=self.span, guidance=guidance)
        head_starts = () if self.solution is None else self.solution.head_starts
        if head_starts and (kept := head_starts[plane]):
            coils = VirtualCoils(self.scan, to_real, np.empty(0), None)
            return replace(bare, coils=coils, start=kept.images, compact_maps=kept.compact_maps, has_surveys_maps=True)
        if head_starts:  # the first stage found this plane empty, so any phase will do
            reference = np.eye(len(compression), 1, dtype=np.complex64)[..., None]
        else:
            assert self.phase_reference is not None, "calibrate first"
            reference = np.tensordot(compression.conj().astype(np.complex64), self.phase_reference().at(plane), 1)
        coils = VirtualCoils(
            self.scan,
            to_real,
            reference,
            given_maps=None
            if maps is None
            else np.tensordot(mixing, slab.unstack(maps, self.is_cut_along_readout)[plane], 1),
        )
        return replace(bare, calibration=self.calibration(plane).mixed(compression), coils=coils)

    def mixing(self, compression: np.ndarray) -> np.ndarray:
        """From the real coils to virtual ones with noise of size one."""
        return (compression @ self.whitening / self.level).astype(np.complex64)


def whiten_and_compress(
    measurements: Sequence[Measurement], weights: Sequence[float], joint: bool, settled: Sequence[noise.NoiseLevel] = ()
) -> list[Planes]:
    """Without `joint`, even the echoes of one scan share nothing. The noise of the first scans may be `settled`."""
    if weights and len(weights) != len(measurements):
        raise InputError(f"contrast_weights has {len(weights)} values, but there are {len(measurements)} contrasts")
    scans = [measurement.scan if joint else i for i, measurement in enumerate(measurements)]
    found: dict[int, Planes] = {}
    for scan in dict.fromkeys(scans):
        echoes = [i for i in range(len(scans)) if scans[i] == scan]
        known = [settled[i] for i in echoes if i < len(settled)]
        for i, planes in zip(echoes, _of_one_scan([measurements[i] for i in echoes], scan, known), strict=True):
            found[i] = replace(planes, weight=weights[i]) if weights else planes
    return [found[i] for i in range(len(scans))]


def calibrate(group: Sequence[Planes], known_peaks: Sequence[float] = ()) -> list[Planes]:
    """Fix what all planes of a scan must share: the phase, and the scale. Each gets its maps as it is solved."""
    references = {planes.scan: _reference_of([echo for echo in group if echo.scan == planes.scan]) for planes in group}
    rest = group[len(known_peaks) :]
    peaks = [*known_peaks, *parallel.gather(lambda c: _peak(rest[c]), len(rest), group[0].samples.size)]
    return [replace(planes, phase_reference=references[planes.scan], peak=peaks[c]) for c, planes in enumerate(group)]


def _reference_of(echoes: Sequence[Planes]) -> Callable[[], PhaseReference]:
    return cache(partial(PhaseReference, partial(_pooled, [echo.calibration for echo in echoes]), len(echoes[0])))


def _peak(planes: Planes) -> float:
    """Of the three loudest planes."""
    peak = 1.0
    for plane in np.argsort([np.abs(samples).sum() for samples in planes.samples])[-3:]:
        samples = planes.mixing(virtual_coils([planes.calibration(plane)])) @ planes.samples[plane]
        peak = max(peak, planes.sampling.peak(samples))
    return peak


def _of_one_scan(echoes: Sequence[Measurement], scan: int, settled: Sequence[noise.NoiseLevel]) -> list[Planes]:
    for echo in () if settled else echoes:
        _check(echo, echoes[0].lines)
    is_slab = slab.is_slab(echoes[0].lines.shape)
    splits = [slab.split(echo.lines, is_slab) for echo in echoes]
    levels = settled or [noise.settle(echo.lines, echo.noise_covariance, echo.noise_is_exact) for echo in echoes]
    whitening, colouring = noise.whitening(np.mean([level.covariance / level.std**2 for level in levels], axis=0))
    calibrations = []
    for echo, split, level in zip(echoes, splits, levels, strict=True):
        sampling, samples, factor = split if echo.reference is None else slab.split(_widened(echo), is_slab)
        calibration = partial(_calibration, sampling, samples, whitening / (level.std * factor))
        calibrations.append(lru_cache(maxsize=2)(calibration))
    compression = lru_cache(maxsize=8)(lambda plane: virtual_coils(_pooled(calibrations, plane)))
    found = [
        Planes(echo, scan, sampling, samples, level, level.std * factor, whitening, colouring, centre, compression)
        for echo, (sampling, samples, factor), level, centre in zip(echoes, splits, levels, calibrations, strict=True)
    ]
    # Guidance was made echo by echo, so its phase suits only a scan of one echo.
    if len(echoes) == 1 and echoes[0].guidance is not None and not echoes[0].is_disturbed:
        return [replace(found[0], solution=Solution(echoes[0].guidance))]
    return found


def _pooled(calibrations: Sequence[Callable[[int], Calibration]], plane: int) -> list[Calibration]:
    return [calibration(plane) for calibration in calibrations]


def _calibration(
    sampling: Sampling, samples: np.ndarray | WeightedPlanes, whitening: np.ndarray, plane: int
) -> Calibration:
    return calibration_of(sampling, samples[plane]).mixed(whitening)


def _widened(measurement: Measurement) -> Lines:
    """Its calibration lines, with readouts as long as those of the image."""
    lines, width = measurement.reference, measurement.lines.shape[2:]
    assert lines is not None
    return Lines(resize(lines.samples, width), lines.positions, resize(lines.counts, width), lines.shape[:2] + width)


def _check(measurement: Measurement, first: Lines) -> None:
    for lines in (measurement.lines, measurement.reference or measurement.lines):
        if not lines.counts.any():
            raise InputError("a contrast has no measured samples")
        if not all(np.isfinite(coil).all() for coil in lines.samples):
            raise InputError("the measured samples hold NaN or infinity")
        if len(lines.samples) != len(first.samples):
            raise InputError("the echoes and calibration lines of one scan must have the same coils")
    if measurement.lines.shape != first.shape:
        raise InputError("the echoes of one scan must have the same matrix")
