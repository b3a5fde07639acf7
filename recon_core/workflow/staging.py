"""Which contrasts get a first stage, and what that stage hands to the last."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from recon_core.calibration.noise import NoiseLevel
from recon_core.compute.shelf import Pieces, Shelf
from recon_core.coupling.teams import Coupling
from recon_core.measurement import Group, Measurement
from recon_core.methods import method_named
from recon_core.methods.simit_plus import stages
from recon_core.motion.findings import Findings
from recon_core.options import Options
from recon_core.workflow.in_plane import Solution
from recon_core.workflow.planes import Planes, calibrate, whiten_and_compress


@dataclass(frozen=True)
class Handover:
    """What has been learnt of one measurement, in a form that can be stored."""

    mended: Measurement | None  # if spikes or motion were taken out of its samples
    noise: NoiseLevel
    peak: float
    findings: Findings
    solution: Solution

    @classmethod
    def of(cls, planes: Planes, given: Measurement) -> Handover:
        assert planes.solution is not None
        mended = None if planes.measurement.lines is given.lines else replace(planes.measurement, guidance=None)
        return cls(
            mended, planes.noise, planes.peak, planes.findings, replace(planes.solution, surveyed=None, traces=None)
        )


def has_stages(options: Options) -> bool:
    return options.work_ahead and options.joint and method_named(options.method).has_stages


def earlier_count(group: Group) -> int:
    """How many of its contrasts come before its last scan."""
    last = group[-1]
    return next(i for i, one in enumerate(group) if one.scan == last.scan or _stance(one) == _stance(last))


def first_stage_count(groups: Sequence[Group], options: Options) -> int:
    """How many contrasts of each of these neighbouring groups get a first stage. None do if that would do harm."""
    count = earlier_count(groups[0])
    if not has_stages(options) or any(one.maps is not None for group in groups for one in group):
        return 0
    for group in groups:
        earlier, last = group[:count], group[count:]
        if {one.scan for one in earlier} & {one.scan for one in last}:
            return 0
        # Motion is corrected best with the coils and the image of a scan that has none.
        if all(one.is_disturbed for one in earlier) and not all(one.is_disturbed for one in last):
            return 0
    return count


def pieces_of(groups: Sequence[Group], options: Options, shelf: Shelf | None, *more: object) -> Pieces:
    """The settings that are left out here change no result that is kept."""
    telling = replace(options, contrast_weights=(), time_budget=0.0, scheduler="")
    return Pieces(shelf, (list(map(list, groups)), telling, more))


def taken_over(group: Group, handovers: Sequence[Handover], weights: Sequence[float] = ()) -> list[Planes]:
    """The calibrated group. Its first contrasts go on from their `handovers`."""
    measurements = list(group)
    for i, handover in enumerate(handovers):
        measurements[i] = replace(handover.mended or group[i], guidance=handover.solution.image, is_disturbed=False)
    noises, peaks = [handover.noise for handover in handovers], [handover.peak for handover in handovers]
    calibrated = calibrate(whiten_and_compress(measurements, weights, joint=True, settled=noises), peaks)
    for i, handover in enumerate(handovers):
        calibrated[i] = replace(calibrated[i], findings=handover.findings, solution=handover.solution)
    return calibrated


def for_first_stage(group: Sequence[Planes]) -> list[Planes]:
    return [replace(planes, span=stages.FIRST) for planes in group]


def for_last_stage(group: Sequence[Planes], coupling: Coupling, earlier: int) -> list[Planes]:
    def span(i: int) -> tuple[float, float]:
        ahead = sum(partner < earlier for partner in coupling.partners(i))
        return stages.last_span(i < earlier, ahead, len(coupling.partners(i)) - ahead, max(one.peak for one in group))

    return [replace(planes, span=span(i)) for i, planes in enumerate(group)] if earlier else list(group)


def _stance(measurement: Measurement) -> int:
    return measurement.scan if measurement.stance is None else measurement.stance
