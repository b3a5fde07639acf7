"""The contrasts that show one slice or slab: survey each alone, find who fits whom, and solve them together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recon_core.compute.pace import Pace
from recon_core.compute.workers import Workers
from recon_core.coupling.plan import Plan, plan_coupling
from recon_core.coupling.views import View, view_of
from recon_core.encoding import planes
from recon_core.encoding.partial_echo import completed
from recon_core.errors import InputError
from recon_core.measurement import LEAKAGE_LIMIT, Measurement, Outcome
from recon_core.methods import METHODS
from recon_core.options import Options
from recon_core.problem import Contrast
from recon_core.workflow import solving
from recon_core.workflow.scan import Scan
from recon_core.workflow.solving import Companion, Member, Solved, Task

_SURVEY_SHARE = 0.25  # of the time
_NO_MATCH = "reconstructed alone: its edges match those of no other contrast (other anatomy, noise or non-rigid motion)"
# At a high SNR the residual is always well above the noise, so it must also be this share of the samples to matter.
_MISFIT_FLOOR, _UNEXPLAINED = 1.5, 0.05
_MISFIT = "the image does not fit its samples and may be aliased: suspect the coil maps, the header or motion"


class Group:
    def __init__(self, measurements: Sequence[Measurement], options: Options, workers: Workers) -> None:
        if options.contrast_weights and len(options.contrast_weights) != len(measurements):
            given = len(options.contrast_weights)
            raise InputError(f"contrast_weights has {given} values, but there are {len(measurements)} contrasts")
        self._measurements, self._options, self._workers = measurements, options, workers
        self._method = METHODS[options.method]
        self._weights = options.contrast_weights or [1.0] * len(measurements)
        by_scan: dict[int, list[int]] = {}
        for i, own in enumerate(measurements):
            by_scan.setdefault(own.scan if options.joint else i, []).append(i)
        self._by_scan = list(by_scan.values())
        scans = [Scan([measurements[i] for i in members], n) for n, members in enumerate(self._by_scan)]
        self._homes = {i: (scan, c) for scan, own in zip(scans, self._by_scan, strict=True) for c, i in enumerate(own)}
        # Guidance was made echo by echo, so its phase suits only a scan of one echo.
        self._images = {
            own[0]: kept
            for own in self._by_scan
            if len(own) == 1 and (kept := measurements[own[0]].guidance) is not None
        }
        self._surveyed: dict[int, Contrast | None] = {}

    def survey(self, pace: Pace) -> list[Outcome]:
        """Of the contrasts that have no image yet."""
        wanted = [members for members in self._by_scan if members[0] not in self._images]
        outcomes = []
        for n, members in enumerate(wanted):
            scan = self._homes[members[0]][0]
            solve = solving.without_maps if scan.volume else solving.survey_plane
            prepare = lambda plane, members=members: self._members(members, plane)  # noqa: E731
            solved = self._workers.map(solve, prepare, len(scan), pace.item(n, len(wanted), 1))
            for i, own in zip(members, zip(*solved, strict=True), strict=True):
                outcomes.append(self._outcome(i, own))
                self._images[i], self._surveyed[i] = outcomes[-1].image, own[0].surveyed
        return outcomes

    def solve(self, pace: Pace) -> list[Outcome]:
        count = len(self._measurements)
        couples = self._options.joint and self._method.couples and count > 1
        if self._method.refines_survey or (couples and len(self._by_scan) > 1) or (couples and self._options.align):
            share = _SURVEY_SHARE * (count - len(self._images)) / count
            self.survey(pace.between(0, share))
            pace = pace.between(share, 1)
        plan = self._plan() if couples else Plan([[[i]] for i in range(count)], [])
        outcomes: dict[int, Outcome] = {}
        for family in plan.families:
            everyone = sorted(i for team in family for i in team)
            for team in family:
                others = [] if self._method.coil_by_coil else [i for i in everyone if i not in team]
                own_pace = pace.between(len(outcomes) / count, (len(outcomes) + len(team)) / count)
                for i, outcome in zip(team, self._solve_team(team, others, plan, own_pace), strict=True):
                    partners = tuple(j for j in sorted(team + others) if j != i)
                    notes = (*outcome.notes, _NO_MATCH) if couples and len(everyone) == 1 else outcome.notes
                    moved = partners and self._options.align and len({self._stance(j) for j in everyone}) > 1
                    outcomes[i] = replace(
                        outcome, partners=partners, notes=notes, motion=plan.motion(i) if moved else None
                    )
                    self._images[i] = outcome.image  # the teams that follow get the better companion
        return [outcomes[i] for i in range(count)]

    def _plan(self) -> Plan:
        everyone = range(len(self._measurements))
        if not self._images:
            return Plan([[list(everyone)]], [])
        return plan_coupling(
            [self._view(i) for i in everyone], [self._stance(i) for i in everyone], self._options.align
        )

    def _stance(self, i: int) -> int:
        own = self._measurements[i]
        return own.scan if own.pose is None else own.pose

    def _view(self, i: int) -> View:
        scan, c = self._homes[i]
        size = np.abs(self._images[i]) / np.float32(scan.level(c))
        return view_of(self._measurements[i], size, self._measurements[0])

    def _members(self, team: Sequence[int], plane: int) -> list[Member]:
        echoes = {scan: scan.plane(plane) for scan in {self._homes[i][0] for i in team}}
        members = []
        for i in team:
            scan, c = self._homes[i]
            guidance = planes.unstack(self._images[i], scan.volume)[plane] if i in self._images else None
            members.append(Member(echoes[scan][c], self._weights[i], guidance, self._surveyed.get(i)))
        return members

    def _solve_team(self, team: list[int], others: list[int], plan: Plan, pace: Pace) -> list[Outcome]:
        scan, moved = self._homes[team[0]][0], []
        for i in others:
            image = self._view(i).faithfully_onto(self._view(team[0]), plan.between(team[0], i))
            moved.append((planes.unstack(image.reshape(scan.shape), scan.volume), max(float(image.max()), 1.0), i))

        def prepare(plane: int) -> Task:
            companions = [Companion(image[plane], peak, self._weights[i]) for image, peak, i in moved]
            return Task(self._members(team, plane), companions, self._options)

        if self._method.solve_volume is not None:
            solved = solving.solve_volume([prepare(plane) for plane in range(len(scan))], pace)
        else:
            solved = list(self._workers.map(solving.solve_plane, prepare, len(scan), pace))
        return [self._outcome(i, own) for i, own in zip(team, zip(*solved, strict=True), strict=True)]

    def _outcome(self, i: int, solved: Sequence[Solved]) -> Outcome:
        (scan, c), lines = self._homes[i], self._measurements[i].lines
        image = planes.stack(np.stack([plane.image for plane in solved]), scan.volume)
        misfit = float(np.sqrt(np.mean([plane.misfit for plane in solved])))
        outcome = Outcome(image, scan.noise_std[c], scan.noise_estimated[c], misfit, notes=scan.notes[c])
        maps = [plane.leakage for plane in solved if plane.leakage is not None]
        if not maps:
            return outcome
        if scan.volume and self._method.refines_survey:
            image = completed(image, planes.shared_columns(lines))
        evidence, notes = planes.stack(np.stack(maps), scan.volume), list(outcome.notes)
        if evidence.max() > LEAKAGE_LIMIT:
            notes.append("the leakage check found a feature that this contrast's own samples contradict")
        if misfit**2 > _MISFIT_FLOOR**2 + _UNEXPLAINED**2 * np.mean([plane.power for plane in solved]):
            notes.append(_MISFIT)
        if any(plane.hurried for plane in solved):
            notes.append("the time budget cut the reconstruction short")
        return replace(outcome, image=image, leakage=float(evidence.max()), leakage_map=evidence, notes=tuple(notes))
