"""The two reconstructions that the gadgets ask for."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from recon_core.compute import parallel
from recon_core.compute.first_run import prepare_kernels
from recon_core.compute.kernel_list import TRAJECTORIES
from recon_core.compute.pace import Pace
from recon_core.compute.urgency import urgent
from recon_core.compute.workers import Workers, connect
from recon_core.encoding.slab import is_slab
from recon_core.measurement import Group, Measurement, Outcome
from recon_core.methods import check_method, method_named
from recon_core.options import Options
from recon_core.workflow import blocks
from recon_core.workflow.joint import reconstruct_for_guidance, reconstruct_jointly
from recon_core.workflow.rehearsal import Unsolved, rehearse_group, rehearse_guidance
from recon_core.workflow.trajectories import check_method_suits, has_trajectory, with_trajectories_prepared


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
    groups: Sequence[Group], options: Options, progress: Callable[[float], None] | None = None
) -> Iterator[list[Outcome]]:
    """Solve each group's contrasts together. `progress` is told the finished fraction, and may raise to cancel."""
    check_method(options.method, options.named_weights())
    check_method_suits(groups, options)
    if isinstance(options, Unsolved):
        yield from (rehearse_group(group, options) for group in groups)
        return
    prepare(groups, options.method)
    period = (time.time(), time.time() + options.time_budget) if options.time_budget else None
    pace = Pace(progress and _ever_rising(progress), period=period, gives_way=True)
    with parallel.single_threaded_blas(), connect(options.scheduler) as workers:
        has_slabs = any(is_slab(measurement.lines.shape) for group in groups for measurement in group)
        for outcomes in (_solve_slabs if has_slabs else _solve_slices)(groups, options, workers, pace):
            yield [replace(outcome, notes=outcome.notes + workers.notes) for outcome in outcomes]
    pace.tell(1.0)


def prepare(groups: Sequence[Group] = (), method: str = Options.method) -> None:
    """Have the kernels compiled, if this is the first run. Every method starts with the survey of the default one."""
    prepare_kernels([Options.method, method, *[TRAJECTORIES] * has_trajectory(groups)])


def _solve_slabs(slabs: Sequence[Group], options: Options, workers: Workers, pace: Pace) -> Iterator[list[Outcome]]:
    """One at a time, since the workers share the planes of each."""
    for n, slab in enumerate(slabs):
        yield from _solve([slab], options, workers, pace.item(n, len(slabs)))


def _solve_slices(slices: Sequence[Group], options: Options, workers: Workers, pace: Pace) -> Iterator[list[Outcome]]:
    cut = blocks.of_slices(slices, options.through_plane if method_named(options.method).reach == "block" else "off")
    solve = partial(_solve_block, options=options)
    return chain.from_iterable(workers.map(solve, lambda n: cut[n].loaded(slices.__getitem__), len(cut), pace))


def _solve_block(block: blocks.Block[Group], pace: Pace, options: Options) -> list[list[Outcome]]:
    return _solve(block.planes, options, Workers(), pace)[block.kept]


def _solve(groups: Sequence[Group], options: Options, workers: Workers, pace: Pace) -> list[list[Outcome]]:
    return with_trajectories_prepared(lambda ready: reconstruct_jointly(ready, options, workers, pace), groups, options)


def _ever_rising(progress: Callable[[float], None]) -> Callable[[float], None]:
    """Slices that run side by side report out of order."""
    lock, highest = threading.Lock(), 0.0

    def report(fraction: float) -> None:
        nonlocal highest
        with lock:
            highest = max(highest, fraction)
            progress(highest)

    return report
