"""From the survey images of a group to who is solved with whom."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain

import numpy as np
from scipy.spatial.transform import Rotation

from recon_core.compute import parallel
from recon_core.coupling.affinity import affinity, edges
from recon_core.coupling.registration import Pyramid, refine, register
from recon_core.coupling.views import View, displacement
from recon_core.encoding.shears import factors
from recon_core.measurement import Motion

_LEAST_AFFINITY = 0.075  # measured: coupling does harm at up to 0.06, and helps from 0.08
_STILL = 0.8  # pixels of motion that are better ignored than interpolated
_FURTHEST = 0.15  # of the field of view: what a longer shift pushes out at one edge would meet anatomy at the other
_SMALLEST = 16  # pixels across, below which nothing can be told from an image


@dataclass(frozen=True)
class Coupling:
    """A family shows one anatomy. It is made of teams, each of which is solved as one problem."""

    families: list[list[list[int]]]
    poses: list[np.ndarray] = field(default_factory=list)  # for each contrast, the motion since the first of its family
    stances: Sequence[int] = ()  # the patient did not move between contrasts with the same number
    was_sought: bool = True  # false if the method or the settings keep the contrasts apart
    poses_in_team: Mapping[int, np.ndarray] = field(default_factory=dict)  # of those that moved, for `Shears`

    @property
    def teams(self) -> list[list[int]]:
        return [team for family in self.families for team in family]

    def partners(self, i: int) -> tuple[int, ...]:
        """The rest of its family."""
        family = next(family for family in self.families if i in chain(*family))
        return tuple(sorted(set(chain(*family)) - {i}))

    def with_teams_split_by(self, kinds: Sequence[object]) -> Coupling:
        """So that all members of a team are of one kind."""

        def parts(team: list[int]) -> list[list[int]]:
            return [[i for i in team if kinds[i] == kind] for kind in dict.fromkeys(kinds[i] for i in team)]

        return replace(self, families=[[part for team in family for part in parts(team)] for family in self.families])

    def with_moved_slices_in_teams(self, views: Sequence[View]) -> Coupling:
        """Teams of one family become one wherever shears can take the slices of one onto the other."""
        families = []
        in_team: dict[int, np.ndarray] = {}
        for family in self.families:
            teams: list[list[int]] = []
            for team in family:
                for home in teams:
                    tried = {i: _shearable(views[home[0]], views[i], self.between(home[0], i)) for i in team}
                    poses = {i: pose for i, pose in tried.items() if pose is not None}
                    if len(poses) == len(team):
                        in_team |= poses
                        home[:] = sorted(home + team)
                        break
                else:
                    teams.append(list(team))
            families.append(teams)
        return replace(self, families=families, poses_in_team=in_team)

    def between(self, i: int, j: int) -> np.ndarray:
        return self.poses[j] @ np.linalg.inv(self.poses[i])

    def motion(self, i: int) -> Motion | None:
        if not self.stances or all(self.stances[j] == self.stances[i] for j in self.partners(i)):
            return None
        pose = self.poses[i]
        if len(pose) == 3:
            turn = float(np.degrees(np.arctan2(pose[0, 1], pose[1, 1])))
            return Motion((0.0, float(pose[0, 2]), float(pose[1, 2])), (turn, 0.0, 0.0))
        x, y, z = Rotation.from_matrix(pose[2::-1, 2::-1]).as_rotvec(degrees=True).tolist()
        return Motion(tuple(pose[:3, 3].tolist()), (z, y, x))


def find_coupling(views: Sequence[View], stances: Sequence[int], align: bool) -> Coupling:
    matcher = _Matcher(views, stances, align)
    matcher.prepare_first_tries()
    coupling = Coupling([], [np.eye(view.image.ndim + 1) for view in views], stances)
    families: list[list[int]] = []
    for new in range(len(views)):
        home = [new]
        families.append(home)
        for family in families[:-1]:
            # The same stance is tried first, as it needs no registration.
            for old in sorted(family, key=lambda old: stances[old] != stances[new]):
                if (motion := matcher.match(old, new)) is not None:
                    if family[0] < home[0]:
                        _absorb(
                            coupling, family, home, np.linalg.inv(coupling.poses[new]) @ motion @ coupling.poses[old]
                        )
                        home = family
                    else:
                        _absorb(
                            coupling, home, family, np.linalg.inv(motion @ coupling.poses[old]) @ coupling.poses[new]
                        )
                    break
        families = [family for family in families if family]
    coupling.families.extend(_teams(sorted(family), views, coupling) for family in families)
    return coupling


def _absorb(coupling: Coupling, family: list[int], other: list[int], first_to_other: np.ndarray) -> None:
    for i in other:
        coupling.poses[i] = coupling.poses[i] @ first_to_other
    family += other
    other.clear()


def _teams(family: list[int], views: Sequence[View], coupling: Coupling) -> list[list[int]]:
    teams: list[list[int]] = []
    for i in family:
        for team in teams:
            first = views[team[0]]
            if (
                first.image.shape == views[i].image.shape
                and displacement(first, views[i], coupling.between(team[0], i)) < _STILL
            ):
                team.append(i)
                break
        else:
            teams.append([i])
    return teams


def _shearable(first: View, other: View, motion: np.ndarray) -> np.ndarray | None:
    """The matrix for `Shears`, if both are slices with the same pixels and most of the same field of view."""
    if first.image.ndim != 2 or first.image.shape != other.image.shape:
        return None
    shape = np.array(first.image.shape)
    to_pixels = np.vstack([np.column_stack([np.diag(shape), shape // 2]), [0, 0, 1]])
    matrix = np.linalg.inv(other.to_world @ to_pixels) @ motion @ first.to_world @ to_pixels
    pixels_missed = (np.abs(np.linalg.multi_dot(factors(matrix)) - matrix) @ (0.35, 0.35, 1))[:2] * shape
    return matrix if pixels_missed.max() < _STILL / 2 and np.abs(matrix[:2, 2]).max() < _FURTHEST else None


class _Matcher:
    def __init__(self, views: Sequence[View], stances: Sequence[int], align: bool) -> None:
        self._pyramids, self._stances, self._align = [Pyramid(view) for view in views], stances, align
        self._edges = cache(lambda i, spacing: edges(self._pyramids[i].coarse(spacing).image))
        self.match = cache(self._match)

    def prepare_first_tries(self) -> None:
        """Side by side. Each image is first tried against the earliest of its stance, or else the very first."""
        count, size = len(self._pyramids), 10 * self._pyramids[0].view.image.size
        earliest = [list(self._stances).index(stance) for stance in self._stances]
        pairs = [(earliest[j] if earliest[j] < j else 0, j) for j in range(1, count)]
        if self._align and all(map(self._can_be_matched, self._pyramids)):
            parallel.gather(self._prepare, count, size)
        parallel.gather(lambda n: self.match(*pairs[n]), len(pairs), size)

    def _prepare(self, i: int) -> None:
        self._edges(i, self._pyramids[i].finest)
        if len(set(self._stances)) > 1:
            self._pyramids[i].detail(self._pyramids[i].for_a_glance)

    @staticmethod
    def _can_be_matched(pyramid: Pyramid) -> bool:
        shape = pyramid.view.image.shape
        return sorted(shape)[-2] >= _SMALLEST and min(shape) > 1

    def _match(self, i: int, j: int) -> np.ndarray | None:
        """The motion from `i` to `j`, or None if they do not show the same anatomy."""
        fixed, moving = self._pyramids[i], self._pyramids[j]
        if fixed.view.image.ndim != moving.view.image.ndim:
            return None
        none, spacing = np.eye(fixed.view.image.ndim + 1), max(fixed.finest, moving.finest)
        if not (self._align and self._can_be_matched(fixed) and self._can_be_matched(moving)):
            return none
        alike = self._affinity(i, j, none, spacing)
        if self._stances[i] == self._stances[j]:
            return none if alike >= _LEAST_AFFINITY else None
        if alike >= 2 * _LEAST_AFFINITY:  # most patients lie still, and then the search is short
            motion = refine(fixed, moving, none, max(fixed.for_a_glance, moving.for_a_glance), 2)
            if displacement(fixed.view, fixed.view, motion) < _STILL / 2:
                return motion
        motion = register(fixed, moving)
        found = self._affinity(i, j, motion, spacing)
        if max(found, alike) < _LEAST_AFFINITY:
            return None
        return motion if found > 0.9 * alike else none

    def _affinity(self, i: int, j: int, motion: np.ndarray, spacing: float) -> float:
        source = self._pyramids[j].coarse(spacing)
        moved = source.onto(self._pyramids[i].coarse(spacing), motion, outside=np.nan)
        return affinity(self._edges(i, spacing), self._edges(j, spacing) if moved is source.image else edges(moved))
