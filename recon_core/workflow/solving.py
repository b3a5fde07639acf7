"""The joint solve of a slab, or of neighbouring slices: team by team, and block by block."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np

from recon_core.compute.pace import Pace
from recon_core.compute.workers import Workers
from recon_core.coupling.teams import Coupling
from recon_core.coupling.views import View, view_of
from recon_core.encoding import slab
from recon_core.encoding.partial_echo import completed
from recon_core.methods import method_named
from recon_core.options import Options
from recon_core.problem import Contrast
from recon_core.workflow import blocks, in_plane
from recon_core.workflow.in_plane import Solution
from recon_core.workflow.planes import Planes


def solve(
    groups: Sequence[Sequence[Planes]], couplings: Sequence[Coupling], options: Options, workers: Workers, pace: Pace
) -> list[list[Planes]]:
    """Neighbouring slices are solved together if the same contrasts are coupled in them."""
    solved, done = [list(group) for group in groups], 0
    for _, alike in groupby(range(len(groups)), lambda n: couplings[n].families):
        run = [(solved[n], couplings[n]) for n in alike]
        # Teams with a head start come last, when their companions are better than a survey.
        for team in sorted(run[0][1].teams, key=lambda team: min(run[0][0][i].span for i in team)):
            start, done = done, done + len(team) * len(run)
            share = pace.between(*np.divide((start, done), len(groups) * len(groups[0])))
            for (group, _), results in zip(run, _solve_team(run, team, options, workers, share), strict=True):
                for i, planes in zip(team, results, strict=True):
                    group[i] = planes  # the teams that follow get the better companion
    return solved


def _solve_team(
    run: Sequence[tuple[list[Planes], Coupling]], team: list[int], options: Options, workers: Workers, pace: Pace
) -> list[list[Planes]]:
    method, first = method_named(options.method), run[0][0][team[0]]
    companions = [[] if method.coil_by_coil else _companions(*pair, team) for pair in run]

    def load(place: int) -> list[Contrast]:
        n, plane = divmod(place, len(first))
        group, coupling = run[n]
        members = [replace(group[i].contrast(plane), pose=coupling.poses_in_team.get(i)) for i in team]
        return members + [Contrast.companion(image[plane], peak, weight) for image, peak, weight in companions[n]]

    if not first.is_slab or method.reach == "slab":
        cut, workers = [blocks.Block(range(len(run) * len(first)))], Workers()
    elif method.reach == "plane" or options.through_plane == "off":
        cut = blocks.singly(len(first))
    else:
        pixels = (len(team) + len(companions[0])) * math.prod(first.sampling.shape)
        cut = blocks.overlapping(
            range(len(first)), pixels, blocks.SLAB if first.is_cut_along_readout else blocks.OFF_GRID
        )
    by_block = workers.map(partial(in_plane.solve, options=options), lambda n: cut[n].loaded(load), len(cut), pace)
    by_plane = [solutions for block in by_block for solutions in block]
    return [
        [
            _with_solutions(group[i], solutions, method.refines_survey)
            for i, solutions in zip(team, zip(*by_plane[n * len(first) :][: len(first)], strict=True), strict=True)
        ]
        for n, (group, _) in enumerate(run)
    ]


def _companions(group: Sequence[Planes], coupling: Coupling, team: list[int]) -> list[tuple[np.ndarray, float, float]]:
    """The partners outside the team, moved onto its planes: each one's images, their peak, and its weight."""
    first, found = group[team[0]], []
    for i in sorted(set(coupling.partners(team[0])) - set(team)):
        image = view_within(group, i).faithfully_onto(view_within(group, team[0]), coupling.between(team[0], i))
        images = slab.unstack(image.reshape(first.measurement.lines.shape), first.is_cut_along_readout)
        found.append((images, max(float(image.max()), 1.0), group[i].weight))
    return found


def _with_solutions(planes: Planes, solutions: Sequence[Solution], completes_echo: bool) -> Planes:
    solution = stacked(solutions, planes.is_cut_along_readout)
    if planes.is_cut_along_readout and completes_echo:
        solution = replace(solution, image=completed(solution.image, slab.shared_columns(planes.measurement.lines)))
    return replace(planes, solution=solution)


def view_within(group: Sequence[Planes], i: int) -> View:
    """The best image of contrast `i` so far, in units of its noise, placed relative to the first of the group."""
    return view_of(group[i].measurement, np.abs(group[i].image) / np.float32(group[i].level), group[0].measurement)


def stacked(solutions: Sequence[Solution], is_slab: bool) -> Solution:
    """The solutions of all planes of one contrast, as one."""
    leakages = [solution.leakage for solution in solutions if solution.leakage is not None]
    return Solution(
        image=slab.stack([solution.image for solution in solutions], is_slab),
        misfit=float(np.mean([solution.misfit for solution in solutions])),
        power=float(np.mean([solution.power for solution in solutions])),
        leakage=slab.stack(leakages, is_slab) if leakages else None,
        hurried=any(solution.hurried for solution in solutions),
        surveyed=solutions[0].surveyed,
        head_starts=tuple(start for solution in solutions for start in solution.head_starts),
    )
