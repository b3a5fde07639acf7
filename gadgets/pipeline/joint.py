"""The joint stage: the scans of an exam in, joint images out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from typing import TYPE_CHECKING

import numpy as np

from gadgets.exam.grouping import FrameGroup, GroupedFrame, form_groups
from gadgets.intake.scan import FrameKey, Scan
from gadgets.mrd.image import Image
from gadgets.output.images import ImageMaker
from gadgets.output.record import ImageRecord
from gadgets.output.series import EARLIER_COPY, FIRST_SERIES, JOINT
from gadgets.pipeline.context import Progress, ignore
from gadgets.settings.model import Settings
from recon_core.errors import InputError
from recon_core.measurement import Measurement, Outcome
from recon_core.options import Options

if TYPE_CHECKING:
    from recon_core.compute.shelf import Shelf


@dataclass(frozen=True)
class _Round:
    """One solve. Each earlier copy has its own, in its repeat's place, so that it changes no other scan's images."""

    scans: Sequence[Scan]
    groups: list[FrameGroup]
    shown: int | None = None  # the only scan whose images are sent
    offset: int = 0  # of that scan's series
    notes: tuple[str, ...] = ()

    def series(self, member: GroupedFrame) -> int:
        return member.contrast + self.offset * (member.scan == self.shown)


def joint_images(
    copies: Sequence[Sequence[Scan]],
    settings: Settings,
    progress: Progress = ignore,
    notes: Sequence[str] = (),
    first_contrasts: Sequence[Sequence[int]] | None = None,
    shelf: Shelf | None = None,
) -> Iterator[Image]:
    """`copies` holds each scan with its earlier copies, the newest last. Each image is yielded as soon as it exists.

    `first_contrasts` numbers the series of each; by default as `number_series` does. The `shelf` may hold work ahead.
    """
    rounds = _rounds(copies, first_contrasts or number_series(copies))
    weights = _weights(rounds[0].groups, settings.options)
    images, done, total = ImageMaker(JOINT, settings), 0, sum(len(solve.groups) for solve in rounds)
    for solve in rounds:
        share = len(solve.groups) / total
        options = replace(settings.options, time_budget=settings.options.time_budget * share)
        solved = _solve(solve.groups, weights, options, _part_of(progress, done / total, share), shelf)
        for result in _results(solve, solved, images, notes):
            yield from images.make(result)
        done += len(solve.groups)


def shelve_first_stage(copies: Sequence[Sequence[Scan]], settings: Settings, shelf: Shelf, progress: Progress) -> None:
    """What `joint_images` will look for on the shelf, if one more scan follows these."""
    from recon_core.exam import work_ahead  # kept off the reader's start-up

    for solve in _rounds(copies, number_series(copies)):
        work_ahead(list(map(_measurements, solve.groups)), settings.options, shelf, progress)


def shelve_complete_slices(
    scans: Sequence[Scan], seen: Container[FrameKey], settings: Settings, shelf: Shelf, progress: Progress
) -> None:
    """The last of the `scans` is still arriving. An earlier call has `seen` some of its frames."""
    from recon_core.exam import solve_early  # kept off the reader's start-up

    last = len(scans) - 1
    groups = form_groups(scans, [alike[0] for alike in number_series([[scan] for scan in scans])])
    groups = [group for group in groups if group[0].scan != last]
    earlier = [_measurements([member for member in group if member.scan != last]) for group in groups]
    arrived = [[member for member in group if member.scan == last] for group in groups]
    fresh = {n for n, members in enumerate(arrived) if any(member.frame.label.key not in seen for member in members)}
    solve_early(earlier, list(map(_measurements, arrived)), fresh, settings.options, shelf, progress)


def _rounds(copies: Sequence[Sequence[Scan]], numbers: Sequence[Sequence[int]]) -> list[_Round]:
    scans, firsts = [alike[-1] for alike in copies], [alike[-1] for alike in numbers]
    rounds = [_Round(scans, form_groups(scans, firsts))]
    for place, alike in enumerate(copies):
        note = f"{EARLIER_COPY} as series {FIRST_SERIES[JOINT] + firsts[place]}"
        for earlier, first in zip(alike[:-1], numbers[place], strict=False):
            with_earlier = [*scans[:place], earlier, *scans[place + 1 :]]
            groups = [
                group for group in form_groups(with_earlier, firsts) if any(member.scan == place for member in group)
            ]
            rounds.append(_Round(with_earlier, groups, place, first - firsts[place], (note,)))
    return rounds


def _measurements(group: FrameGroup) -> list[Measurement]:
    return [member.frame.measurement(member.grid, member.scan) for member in group]


def number_series(copies: Sequence[Sequence[Scan]], newest: Sequence[int] = (), taken: int = 0) -> list[list[int]]:
    """The first contrast of each copy. The `newest` are in a row by default; earlier ones follow those `taken`."""
    ends = list(accumulate(alike[-1].contrast_span for alike in copies))
    numbers, free = [], max(ends[-1], taken)
    for alike, first in zip(copies, newest or [0, *ends[:-1]], strict=True):
        *earlier, free = accumulate((scan.contrast_span for scan in alike[:-1]), initial=free)
        numbers.append([*earlier, first])
    return numbers


def _results(
    solve: _Round, solved: Iterator[list[Outcome]], images: ImageMaker, notes: Sequence[str]
) -> Iterator[ImageRecord]:
    members = [member for group in solve.groups for member in group if solve.shown in (None, member.scan)]
    peaks: dict[int, float] = defaultdict(float)
    for member in sorted(members, key=lambda member: member.frame.label.order):
        images.index(solve.series(member), member.frame.label.key)
        if member.frame.guidance is not None:
            peaks[member.contrast] = max(peaks[member.contrast], float(np.abs(member.frame.guidance).max()))
    for group, outcomes in zip(solve.groups, solved, strict=True):
        for member, outcome in zip(group, outcomes, strict=True):
            partners = [group[index] for index in outcome.partners]
            if solve.shown in (None, member.scan):
                yield ImageRecord(
                    member.frame.label,
                    outcome,
                    solve.series(member),
                    series_peak=peaks[member.contrast],
                    scans=[
                        solve.scans[number].name for number in sorted({other.scan for other in (member, *partners)})
                    ],
                    partners=list(map(solve.series, partners)),
                    notes=(*notes, *solve.notes, *member.notes),
                )


def _weights(groups: list[FrameGroup], options: Options) -> dict[int, float]:
    contrasts = sorted({member.contrast for group in groups for member in group})
    if options.contrast_weights and len(options.contrast_weights) != len(contrasts):
        given = len(options.contrast_weights)
        raise InputError(f"contrast_weights has {given} values, but the exam has {len(contrasts)} contrasts")
    return dict(zip(contrasts, options.contrast_weights, strict=False))


def _part_of(progress: Progress, start: float, share: float) -> Progress:
    return lambda fraction: progress(start + fraction * share)


def _solve(
    groups: list[FrameGroup], weights: dict[int, float], options: Options, progress: Progress, shelf: Shelf | None
) -> Iterator[list[Outcome]]:
    from recon_core.exam import reconstruct_groups  # kept off the reader's start-up

    done = 0
    # A group may hold only some of the exam's contrasts, and then takes only their weights.
    for chosen, alike in groupby(groups, lambda group: tuple(weights[member.contrast] for member in group if weights)):
        batch = list(map(_measurements, alike))
        share = len(batch) / len(groups)
        of_batch = replace(options, contrast_weights=chosen, time_budget=options.time_budget * share)
        yield from reconstruct_groups(batch, of_batch, _part_of(progress, done / len(groups), share), shelf)
        done += len(batch)
