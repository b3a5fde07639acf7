"""The step that rescues a scan: spikes are removed, and the motion between its shots is undone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from recon_core.compute.pace import Pace
from recon_core.compute.workers import Workers
from recon_core.coupling.views import view_of
from recon_core.errors import InputError
from recon_core.measurement import Measurement
from recon_core.motion import coils, findings
from recon_core.motion.companions import Companions
from recon_core.motion.estimation import Estimator
from recon_core.motion.model import Estimate
from recon_core.motion.regridding import steadied
from recon_core.motion.scan import WhiteScan, shots_of, white_scan
from recon_core.motion.signs import Signs, Traces, signs_of
from recon_core.motion.spikes import find_spikes, without_spikes
from recon_core.options import Options
from recon_core.workflow.planes import Planes, calibrate, whiten_and_compress
from recon_core.workflow.surveying import survey

# An image with ghosts and a note is better than none.
_FAILURES = (ArithmeticError, np.linalg.LinAlgError, InputError)
_SPIKE_ROUNDS = 3  # a loud spike hides faint ones


def is_troubled(planes: Planes) -> bool:
    """Whether `steady` may have work with this surveyed contrast."""
    return bool(len(_spikes(planes))) or _signs(planes).are_suspect


def steady(group: Sequence[Planes], options: Options, workers: Workers, pace: Pace) -> list[Planes]:
    """The group has been surveyed, and what comes back has been too."""
    if not options.correct_motion:
        return [with_warnings(planes, options, pace) for planes in group]
    group = despiked(group, workers, pace.between(0, 0))
    signs = [_signs(planes) for planes in group]
    waiting = sorted((i for i in range(len(group)) if signs[i].are_suspect), key=lambda i: -group[i].peak)
    # A jerk that leaves no sign spares the centre of k-space, so such a scan can still help the others.
    images = {i: planes.image for i, planes in enumerate(group) if signs[i].are_quiet and planes.solution is not None}
    quiet, mended, turns = {i: group[i] for i in images}, {}, len(waiting)
    while waiting:
        echoes = _with_its_echoes(waiting[0], group)
        others = [(group[i].measurement, image) for i, image in images.items() if i not in echoes]
        lenders = [planes for i, planes in quiet.items() if i not in echoes]
        share = pace.between(1 - len(waiting) / turns, 1 - len(set(waiting) - set(echoes)) / turns)
        rescued = _rescued([group[i] for i in echoes], [signs[i] for i in echoes], lenders, others, share)
        for i, (planes, image) in zip(echoes, rescued, strict=True):
            if planes.measurement is not group[i].measurement:
                mended[i] = planes.measurement
            group[i], images[i] = planes, image
        waiting = [i for i in waiting if i not in echoes]
    return _renewed(group, mended, workers, pace.between(1, 1), keeps_noise=True)


def despiked(group: Sequence[Planes], workers: Workers, pace: Pace) -> list[Planes]:
    group = list(group)
    for _ in range(_SPIKE_ROUNDS):
        mended = {}
        for i, planes in enumerate(group):
            if len(spikes := _spikes(planes)):
                mended[i] = replace(planes.measurement, lines=without_spikes(planes.measurement.lines, spikes))
                found = replace(
                    planes.findings, notes=(findings.SPIKES_REMOVED,), spikes=planes.findings.spikes + len(spikes)
                )
                group[i] = replace(planes, findings=found)
        if not mended:
            break
        group = _renewed(group, mended, workers, pace, keeps_noise=False)
    return group


def with_warnings(planes: Planes, options: Options, pace: Pace) -> Planes:
    """Nothing is corrected. A spike would be mistaken for motion, so then it is the only warning."""
    if not options.correct_motion and len(_spikes(planes)):
        return _with_notes(planes, findings.SPIKES_KEPT)
    signs = _signs(planes)
    if not signs.are_suspect:
        return planes
    try:
        estimator = _estimator(planes, signs, [], [], pace)
        has_moved = estimator.finds_motion()
    except TimeoutError:
        return _with_notes(planes, findings.NO_TIME_TO_TELL)
    except _FAILURES:
        return _with_notes(planes, *_if_unexplained(signs))
    if has_moved:
        return _with_notes(planes, findings.IN_GUIDANCE if options.correct_motion else findings.NOT_CORRECTED)
    return _with_notes(planes, *_if_unexplained(signs, estimator.has_seen_conflict))


def _if_unexplained(signs: Signs, has_conflict: bool = False) -> tuple[str, ...]:
    return (findings.UNEXPLAINED,) if signs.deserve_a_note or has_conflict else ()


def _traces(planes: Planes) -> Traces | None:
    """None if its guidance has already found it sound, or if it cannot be judged."""
    measurement = planes.measurement
    if planes.solution is None or (measurement.guidance is not None and not measurement.is_disturbed):
        return None
    return planes.solution.traces


def _spikes(planes: Planes) -> np.ndarray:
    traces = _traces(planes)
    return np.zeros((0, 2), int) if traces is None else find_spikes(traces, planes.measurement.lines)


def _signs(planes: Planes) -> Signs:
    traces = _traces(planes)
    return Signs() if traces is None else signs_of(traces, planes.measurement, planes.image, planes.peak)


def _with_its_echoes(first: int, group: Sequence[Planes]) -> list[int]:
    return [first, *(i for i, other in enumerate(group) if i != first and _share_shots(group[first], other))]


def _share_shots(one: Planes, other: Planes) -> bool:
    first, second = one.measurement, other.measurement
    return (
        (one.scan, first.stance) == (other.scan, second.stance)
        and first.lines.shots is not None
        and second.lines.shots is not None
        and np.array_equal(np.unique(first.lines.shots), np.unique(second.lines.shots))
    )


def _rescued(
    echoes: Sequence[Planes],
    signs_by_echo: Sequence[Signs],
    lenders: Sequence[Planes],
    others: Sequence[tuple[Measurement, np.ndarray]],
    pace: Pace,
) -> list[tuple[Planes, np.ndarray]]:
    """Each with its best image so far. The first echo tells the poses."""
    early, late = pace.cut_at(2 / (len(echoes) + 1))
    signs, has_moved = signs_by_echo[0], False
    try:
        estimator = _estimator(echoes[0], signs, lenders, others, early)
        if has_moved := estimator.finds_motion():
            leader = estimator.finished()
            rescued = [_corrected(echoes[0], estimator.scan, leader)]
            for planes, echo_signs in zip(echoes[1:], signs_by_echo[1:], strict=True):
                estimator = _estimator(planes, echo_signs, lenders, [(echoes[0].measurement, leader.image)], late)
                rescued.append(_corrected(planes, estimator.scan, estimator.following(leader)))
            return rescued
        notes = _if_unexplained(signs, estimator.has_seen_conflict)
    except TimeoutError:
        notes = (findings.NO_TIME if has_moved else findings.NO_TIME_TO_TELL,)
    except _FAILURES:
        notes = (findings.UNEXPLAINED,) if has_moved else _if_unexplained(signs)
    return [(_with_notes(planes, *notes), planes.image) for planes in echoes]


def _estimator(
    planes: Planes,
    signs: Signs,
    lenders: Sequence[Planes],
    others: Sequence[tuple[Measurement, np.ndarray]],
    pace: Pace,
) -> Estimator:
    measurement = planes.measurement
    scan = white_scan(measurement, planes.noise.covariance, signs.hints(shots_of(measurement.lines)))
    maps = coils.first_maps(measurement, scan, [lender.measurement for lender in lenders])
    views = [view_of(other, np.abs(image), measurement) for other, image in others]
    return Estimator(scan, signs, maps, planes.peak, Companions(measurement, views), pace)


def _corrected(planes: Planes, scan: WhiteScan, estimate: Estimate) -> tuple[Planes, np.ndarray]:
    lines = planes.measurement.lines
    notes = [findings.CORRECTED]
    notes += [findings.LEFT_OUT] * (not estimate.kept.all()) + [findings.ORDER_GUESSED] * (lines.shots is None)
    planes = _with_notes(planes, *notes)
    measurement = replace(planes.measurement, lines=steadied(lines, scan, estimate))
    found = replace(planes.findings, motion=findings.shot_motion(scan, estimate))
    return replace(planes, measurement=measurement, findings=found), estimate.image


def _with_notes(planes: Planes, *notes: str) -> Planes:
    return replace(planes, findings=replace(planes.findings, notes=(*planes.findings.notes, *notes)))


def _renewed(
    group: Sequence[Planes], mended: Mapping[int, Measurement], workers: Workers, pace: Pace, keeps_noise: bool
) -> list[Planes]:
    """With the `mended` measurements. The echoes of their scans share maps with them, so all begin again."""
    renewed = list(group)
    for scan in dict.fromkeys(group[i].scan for i in mended):
        echoes = [i for i, planes in enumerate(group) if planes.scan == scan]
        measurements = [replace(mended.get(i, group[i].measurement), is_disturbed=True) for i in echoes]
        if keeps_noise:  # samples that were moved between cells no longer show it
            measurements = [
                replace(measurement, noise_covariance=group[i].noise.covariance, noise_is_exact=True)
                for i, measurement in zip(echoes, measurements, strict=True)
            ]
        fresh = survey(calibrate(whiten_and_compress(measurements, weights=(), joint=True)), workers, pace)
        for i, planes in zip(echoes, fresh, strict=True):
            noise = group[i].noise if keeps_noise else planes.noise
            renewed[i] = replace(planes, scan=scan, weight=group[i].weight, noise=noise, findings=group[i].findings)
    return renewed
