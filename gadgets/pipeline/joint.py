"""The second half of the pipeline: the scans of an exam in, joint images out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby

import numpy as np

from gadgets.exam.grouping import Group, form_groups
from gadgets.intake.scan import Scan
from gadgets.output.images import ImageMaker
from gadgets.output.record import Result
from gadgets.output.series import JOINT
from gadgets.pipeline.guidance import Progress, Send
from gadgets.settings.model import Settings
from recon_core.errors import InputError
from recon_core.measurement import Outcome
from recon_core.options import Options


def send_joint_images(
    scans: Sequence[Scan],
    settings: Settings,
    send: Send,
    progress: Progress | None = None,
    notes: Sequence[str] = (),
    first_contrasts: Sequence[int] | None = None,
) -> None:
    """Each image is sent as soon as it exists. `first_contrasts` numbers each scan's series; by default, in a row."""
    first_contrasts = first_contrasts or [0, *accumulate(scan.contrast_span for scan in scans[:-1])]
    groups = form_groups(scans, first_contrasts)
    members = [member for group in groups for member in group]
    images = ImageMaker(JOINT, settings)
    peaks: dict[int, float] = defaultdict(float)
    for member in sorted(members, key=lambda member: member.frame.label.order):
        images.index(member.contrast, member.frame.label.key)
        if member.frame.guidance is not None:
            peaks[member.contrast] = max(peaks[member.contrast], float(np.abs(member.frame.guidance).max()))
    for group, outcomes in zip(groups, _solve(groups, settings.options, progress), strict=True):
        for member, outcome in zip(group, outcomes, strict=True):
            partners = [group[index] for index in outcome.partners]
            result = Result(
                member.frame.label,
                outcome,
                member.contrast,
                series_peak=peaks[member.contrast],
                scans=[scans[number].name for number in sorted({one.scan for one in (member, *partners)})],
                partners=[partner.contrast for partner in partners],
                notes=(*notes, *member.notes),
            )
            for image in images.make(result):
                send(image)


def _solve(groups: list[Group], options: Options, progress: Progress | None) -> Iterator[list[Outcome]]:
    from recon_core.exam import reconstruct_groups  # kept off the reader's start-up

    contrasts = sorted({member.contrast for group in groups for member in group})
    if options.contrast_weights and len(options.contrast_weights) != len(contrasts):
        given = len(options.contrast_weights)
        raise InputError(f"contrast_weights has {given} values, but the exam has {len(contrasts)} contrasts")
    weights = dict(zip(contrasts, options.contrast_weights, strict=False))
    done = 0
    # A group may hold only some of the exam's contrasts, and then takes only their weights.
    for own, alike in groupby(groups, lambda group: tuple(weights[member.contrast] for member in group if weights)):
        batch = [[member.frame.measurement(member.grid, member.scan) for member in group] for group in alike]

        def report(fraction: float, before: int = done, size: int = len(batch)) -> None:
            if progress:
                progress((before + fraction * size) / len(groups))

        budget = options.time_budget * len(batch) / len(groups)
        yield from reconstruct_groups(batch, replace(options, contrast_weights=own, time_budget=budget), report)
        done += len(batch)
