"""The reconstruction from measurements to outcomes. Start reading here."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.pace import Pace
from recon_core.compute.shelf import KeepingWorkers, Shelf
from recon_core.compute.workers import Workers
from recon_core.coupling.teams import Coupling, find_coupling
from recon_core.measurement import Group, Measurement, Outcome
from recon_core.methods import method_named
from recon_core.options import Options
from recon_core.workflow import staging
from recon_core.workflow.checking import check, outcome_of
from recon_core.workflow.planes import Planes, calibrate, whiten_and_compress
from recon_core.workflow.solving import solve, view_within
from recon_core.workflow.staging import Handover
from recon_core.workflow.steadying import despiked, is_troubled, steady, with_warnings
from recon_core.workflow.surveying import survey

_FIRST_STAGE_SHARE = 0.45  # of the time
_SURVEY_SHARE = 0.25  # of a stage's time
_STEADYING_SHARE = 0.7  # of what is then left, if a scan may have moved


def reconstruct_jointly(
    groups: Sequence[Group], options: Options, workers: Workers, pace: Pace, shelf: Shelf | None = None
) -> list[list[Outcome]]:
    """A group holds the contrasts of one slab or slice. Several groups are neighbouring slices, in order.

    The scans before the last get a first stage. What the `shelf` has of it saves time, and changes no pixel.
    """
    weights, is_hurried = options.contrast_weights, False
    if earlier := staging.first_stage_count(groups, options):
        early, pace = pace.cut_at(_FIRST_STAGE_SHARE)
        handovers = first_stage([group[:earlier] for group in groups], options, workers, early, shelf)
        is_hurried = any(handover.solution.hurried for group in handovers for handover in group)
        calibrated = [staging.taken_over(*pair, weights) for pair in zip(groups, handovers, strict=True)]
    else:
        calibrated = [calibrate(whiten_and_compress(group, weights, options.joint)) for group in groups]
    steadied, pace = _survey_and_steady(calibrated, options, workers, pace)
    couplings = [register(group, options) for group in steadied]
    ready = [staging.for_last_stage(*pair, earlier) for pair in zip(steadied, couplings, strict=True)]
    solved = solve(ready, couplings, options, workers, pace)
    return [check(*pair, options, is_hurried) for pair in zip(solved, couplings, strict=True)]


def first_stage(
    groups: Sequence[Group], options: Options, workers: Workers, pace: Pace, shelf: Shelf | None
) -> list[list[Handover]]:
    """All that does not need the last scan. The groups hold only the earlier ones."""
    pieces = staging.pieces_of(groups, options, shelf)
    early, late = pace.cut_at(_STEADYING_SHARE * any(one.is_disturbed for group in groups for one in group))

    def handed_over(done: Sequence[Sequence[Planes]]) -> list[list[Handover]]:
        return [list(map(Handover.of, *pair)) for pair in zip(done, groups, strict=True)]

    def steadied() -> list[list[Handover]]:
        calibrated = [calibrate(whiten_and_compress(group, weights=(), joint=True)) for group in groups]
        return handed_over(_survey_and_steady(calibrated, options, workers, early)[0])

    def solved() -> list[list[Handover]]:
        ready = list(map(staging.for_first_stage, map(staging.taken_over, groups, pieces.kept("steadied", steadied))))
        couplings = [register(group, options) for group in ready]
        return handed_over(solve(ready, couplings, options, KeepingWorkers(workers, pieces), late))

    handovers = pieces.kept("solved", solved)
    pieces.discard_all_but("solved")
    return handovers


def reconstruct_for_guidance(measurement: Measurement, options: Options) -> Outcome:
    """Motion gets a note, and is left for the joint stage to correct."""
    calibrated = calibrate(whiten_and_compress([measurement], weights=(), joint=False))
    (planes,) = survey(calibrated, Workers(), Pace())
    if options.correct_motion:
        (planes,) = despiked([planes], Workers(), Pace())
    return outcome_of(with_warnings(planes, options, Pace()))


def register(group: Sequence[Planes], options: Options) -> Coupling:
    """Find how the patient moved, and who is solved with whom."""
    everyone = list(range(len(group)))
    if not _couples(group, options):
        return Coupling([[[i]] for i in everyone], was_sought=False)
    if any(planes.solution is None for planes in group):
        return Coupling([[everyone]])
    measurements = [planes.measurement for planes in group]
    stances = [measured.scan if measured.stance is None else measured.stance for measured in measurements]
    views = [view_within(group, i) for i in everyone]
    coupling = find_coupling(views, stances, options.align)
    if method_named(options.method).takes_poses and not any(planes.is_slab for planes in group):
        return coupling.with_moved_slices_in_teams(views)
    return coupling.with_teams_split_by([planes.is_cut_along_readout for planes in group])


def _survey_and_steady(
    groups: list[list[Planes]], options: Options, workers: Workers, pace: Pace
) -> tuple[list[list[Planes]], Pace]:
    """And the pace that is left."""
    early, late = pace.cut_at(_survey_share(groups[0], options))
    surveyed = [
        survey(group, workers, early.item(n, len(groups))) if _needs_survey(group, options) else group
        for n, group in enumerate(groups)
    ]
    return _steady_all(surveyed, options, workers, late)


def _steady_all(
    groups: list[list[Planes]], options: Options, workers: Workers, pace: Pace
) -> tuple[list[list[Planes]], Pace]:
    """And the pace that is left. A group in which nothing is found comes back as it was."""
    judged = [survey(group, workers, pace.between(0, 0)) if _needs_judging(group) else group for group in groups]
    troubled = [n for n, group in enumerate(judged) if _any_is_troubled(group)]
    if not troubled:
        return groups, pace
    steadied, (early, late) = list(groups), pace.cut_at(_STEADYING_SHARE)
    for turn, n in enumerate(troubled):
        found = steady(judged[n], options, workers, early.item(turn, len(troubled)))
        if any(planes.findings.notes for planes in found):
            steadied[n] = found
    return steadied, late


def _any_is_troubled(group: Sequence[Planes]) -> bool:
    return any(parallel.gather(lambda i: is_troubled(group[i]), len(group), group[0].samples.size * len(group)))


def _couples(group: Sequence[Planes], options: Options) -> bool:
    return options.joint and method_named(options.method).couples and len(group) > 1


def _needs_survey(group: Sequence[Planes], options: Options) -> bool:
    needs_registration = _couples(group, options) and (options.align or len({planes.scan for planes in group}) > 1)
    return method_named(options.method).refines_survey or needs_registration


def _needs_judging(group: Sequence[Planes]) -> bool:
    """Whether to look for motion even if the method needs no survey."""
    measurements = (planes.measurement for planes in group)
    return any(one.is_disturbed or (one.lines.shots is not None and one.guidance is None) for one in measurements)


def _survey_share(group: Sequence[Planes], options: Options) -> float:
    waiting = np.mean([planes.solution is None for planes in group])
    return float(_SURVEY_SHARE * waiting) if _needs_survey(group, options) else 0.0
