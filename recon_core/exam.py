"""What the gadgets ask for: guidance, joint images, and the work that can be done ahead of those."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from recon_core.compute import parallel
from recon_core.compute.first_run import load_kernels, prepare_kernels
from recon_core.compute.kernel_list import TRAJECTORIES
from recon_core.compute.pace import Pace
from recon_core.compute.shelf import Pieces, ReadOnlyShelf, Shelf
from recon_core.compute.urgency import urgent
from recon_core.compute.workers import Workers, connect
from recon_core.encoding.slab import is_slab, split_ahead
from recon_core.measurement import Group, Lines, Measurement, Outcome
from recon_core.methods import check_method, method_named
from recon_core.options import Options
from recon_core.workflow import blocks, staging
from recon_core.workflow.joint import first_stage, reconstruct_for_guidance, reconstruct_jointly
from recon_core.workflow.rehearsal import Unsolved, rehearse_group, rehearse_guidance
from recon_core.workflow.trajectories import check_method_suits, has_trajectory, prepared, with_trajectories_prepared

Answer = TypeVar("Answer")

_OUTCOMES = "outcomes"


def guide(measurement: Measurement, options: Options | None = None) -> Outcome:
    """A short reconstruction of one contrast, the same for every method. Joint solves wait for it."""
    with urgent(), parallel.single_threaded_blas():
        if isinstance(options, Unsolved):
            return rehearse_guidance(measurement)
        prepare([[measurement]])
        settings = options or Options()
        survey = lambda groups: [[reconstruct_for_guidance(groups[0][0], settings)]]  # noqa: E731
        return with_trajectories_prepared(survey, [[measurement]], settings)[0][0]


def reconstruct_groups(
    groups: Sequence[Group],
    options: Options,
    progress: Callable[[float], None] | None = None,
    shelf: Shelf | None = None,
) -> Iterator[list[Outcome]]:
    """Solve each group's contrasts together. `progress` is told the finished fraction, and may raise to cancel.

    The `shelf` may hold what `work_ahead` has done. The pixels are the same without it.
    """
    check_method(options.method, options.named_weights())
    check_method_suits(groups, options)
    if isinstance(options, Unsolved):
        yield from (rehearse_group(group, options) for group in groups)
        return
    prepare(groups, options.method)
    period = (time.time(), time.time() + options.time_budget) if options.time_budget else None
    pace = Pace(progress and _ever_rising(progress), period=period, gives_way=True)
    # What a time budget has cut short is not fit for the shelf, and nothing else is worth the wait.
    usable = None if shelf is None or not _can_shelve(options) else ReadOnlyShelf(shelf)
    solve = partial(_solve_block, options=options, shelf=usable)
    with parallel.single_threaded_blas(), connect(options.scheduler) as workers:
        for kept in _by_block(solve, groups, _cut(groups, options), workers, pace):
            yield from ([replace(one, notes=one.notes + workers.notes) for one in outcomes] for outcomes in kept)
    pace.tell(1.0)


def work_ahead(
    groups: Sequence[Group], options: Options, shelf: Shelf, progress: Callable[[float], None] | None = None
) -> None:
    """Put on the shelf the first stage that these groups will need if the next scan is the last."""
    if not _can_shelve(options):
        return
    prepare(groups, options.method)

    def solve(block: blocks.Block[Group], pace: Pace, workers: Workers | None = None) -> None:
        first_stage(prepared(block.planes, options), options, workers or Workers(), pace, shelf)

    cut = blocks.of_slices(groups, options.through_plane, _with_one_more)
    with parallel.single_threaded_blas():
        for _ in _by_block(solve, groups, cut, Workers(), Pace(progress, gives_way=True)):
            pass


def solve_early(
    earlier: Sequence[Group],
    arrived: Sequence[Group],
    fresh: Container[int],
    options: Options,
    shelf: Shelf,
    progress: Callable[[float], None] | None = None,
) -> None:
    """Put on the shelf the outcomes of those blocks of slices that are complete, and hold a `fresh` one.

    For each slice, `earlier` has the contrasts of the scans before the last, and `arrived` those of the last so far.
    """
    if not _can_shelve(options) or _has_slabs(earlier):
        return
    groups = [[*before, *last] for before, last in zip(earlier, arrived, strict=True)]
    cut = [
        block
        for block in blocks.of_slices(earlier, options.through_plane, _with_one_more)
        if len({len(arrived[n]) for n in block.planes}) == 1 and any(n in fresh for n in block.planes)
    ]

    def solve(block: blocks.Block[Group], pace: Pace) -> None:
        outcomes = _solve_block(block, pace, options=options, shelf=ReadOnlyShelf(shelf))
        _pieces_of(block, options, shelf).keep(_OUTCOMES, outcomes)

    with parallel.single_threaded_blas():
        for _ in _by_block(solve, groups, cut, Workers(), Pace(progress, gives_way=True)):
            pass


def get_ready(earlier: Iterable[Lines], check: Callable[[], None]) -> None:
    """While the last scan arrives: load the kernels, and cut the `earlier` slabs into planes. `check` may raise."""
    load_kernels([Options.method], check)
    for lines in earlier:
        check()
        split_ahead(lines)


def prepare(groups: Sequence[Group] = (), method: str = Options.method) -> None:
    """Have the kernels compiled, if this is the first run. Every method starts with the survey of the default one."""
    prepare_kernels([Options.method, method, *[TRAJECTORIES] * has_trajectory(groups)])


def _can_shelve(options: Options) -> bool:
    """A shelf cannot travel to a cluster."""
    return staging.has_stages(options) and not options.scheduler


def _cut(groups: Sequence[Group], options: Options) -> list[blocks.Block[int]]:
    """Where slices are cut into blocks must not depend on the size of the last scan, or no first stage would fit."""

    def as_foreseen(group: Group) -> Group:
        earlier = staging.earlier_count(group) if staging.has_stages(options) else 0
        return _with_one_more(group[:earlier]) if earlier else group

    through_plane = options.through_plane if method_named(options.method).reach == "block" else "off"
    return blocks.of_slices(groups, through_plane, as_foreseen)


def _with_one_more(group: Group) -> Group:
    return [*group, group[-1]]


def _by_block(
    solve: Callable[..., Answer],
    groups: Sequence[Group],
    cut: Sequence[blocks.Block[int]],
    workers: Workers,
    pace: Pace,
) -> Iterator[Answer]:
    """The workers take whole blocks of slices. Slabs go one at a time, since the workers share the planes of each."""
    if _has_slabs(groups):
        return (solve(blocks.Block([slab]), pace.item(n, len(groups)), workers) for n, slab in enumerate(groups))
    return workers.map(solve, lambda n: cut[n].loaded(groups.__getitem__), len(cut), pace)


def _solve_block(
    block: blocks.Block[Group], pace: Pace, workers: Workers | None = None, *, options: Options, shelf: Shelf | None
) -> list[list[Outcome]]:
    if not _has_slabs(block.planes) and (solved_early := _pieces_of(block, options, shelf).find(_OUTCOMES)):
        return solved_early
    solve = partial(reconstruct_jointly, options=options, workers=workers or Workers(), pace=pace, shelf=shelf)
    return with_trajectories_prepared(solve, block.planes, options)[block.kept]


def _pieces_of(block: blocks.Block[Group], options: Options, shelf: Shelf | None) -> Pieces:
    return staging.pieces_of(block.planes, options, shelf, block.kept.indices(len(block.planes)))


def _has_slabs(groups: Sequence[Group]) -> bool:
    return any(is_slab(measurement.lines.shape) for group in groups for measurement in group)


def _ever_rising(progress: Callable[[float], None]) -> Callable[[float], None]:
    """Slices that run side by side report out of order."""
    lock, highest = threading.Lock(), 0.0

    def report(fraction: float) -> None:
        nonlocal highest
        with lock:
            highest = max(highest, fraction)
            progress(highest)

    return report
