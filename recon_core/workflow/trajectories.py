"""What a trajectory needs before and after the solve: its true coordinates, and room for the whole body."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from recon_core.calibration.delays import find_delays
from recon_core.calibration.outside import reach_of
from recon_core.encoding.fourier import resize
from recon_core.encoding.trajectory.sampling import has_dense_centre
from recon_core.errors import InputError
from recon_core.measurement import Group, Measurement, Outcome, Placement
from recon_core.methods import method_named
from recon_core.options import Options

_MARGIN = 1.06  # around a body that reaches outside
_NOTED_DELAY = 0.2  # cells
_STREAKS = "the body reaches beyond the field of view, where this trajectory cannot place it: expect streaks"

Shapes = dict[tuple[int, ...], tuple[int, ...]]


def check_method_suits(groups: Sequence[Group], options: Options) -> None:
    if method_named(options.method).coil_by_coil and options.method != "zero-filled" and has_trajectory(groups):
        raise InputError(
            f"the method {options.method} takes only Cartesian scans; for others choose one that uses coil maps"
        )


def with_trajectories_prepared(
    solve: Callable[[Sequence[Group]], list[list[Outcome]]], groups: Sequence[Group], options: Options
) -> list[list[Outcome]]:
    """`solve(groups)`, with the gradient delays corrected, and on a wider grid if the body reaches outside."""
    if not has_trajectory(groups):
        return solve(groups)
    examined = [[_examined(measurement, options) for measurement in group] for group in groups]
    solved = solve(_all_widened(examined))
    return [list(map(_cropped, outcomes, group)) for outcomes, group in zip(solved, examined, strict=True)]


def prepared(groups: Sequence[Group], options: Options) -> Sequence[Group]:
    """What `with_trajectories_prepared` gives to its `solve`."""
    return _all_widened([[_examined(measurement, options) for measurement in group] for group in groups])


def _all_widened(examined: Sequence[Sequence[_Examined]]) -> Sequence[Group]:
    shapes = _wide_shapes([one for group in examined for one in group])
    return [[_widened(one, group[0].measurement, shapes) for one in group] for group in examined]


def has_trajectory(groups: Sequence[Group]) -> bool:
    return any(measurement.lines.trajectory is not None for group in groups for measurement in group)


@dataclass(frozen=True)
class _Examined:
    measurement: Measurement
    reach: np.ndarray | None = None  # of the body along y and x, in fields of view. None if the grid must stay.
    notes: tuple[str, ...] = ()


def _examined(measurement: Measurement, options: Options) -> _Examined:
    lines, notes = measurement.lines, []
    # Faulty samples are left for the solve to report.
    if lines.trajectory is None or not all(np.isfinite(coil).all() for coil in lines.samples):
        return _Examined(measurement)
    points = lines.trajectory.reshape(-1, 2)
    if options.correct_delays and (delays := find_delays(lines)):
        lines, (along_y, along_x) = delays.undone_in(lines), delays.shifts.diagonal().round(1) + 0
        if max(abs(along_x), abs(along_y)) >= _NOTED_DELAY:
            notes.append(f"gradient delays of {along_x} cells along x and {along_y} along y were corrected")
    reach = reach_of(lines) if measurement.maps is None else None  # given maps end with the field of view
    if reach is not None:
        wide = tuple(map(_wider, lines.shape[1:], reach))
        if not has_dense_centre(points * wide / lines.shape[1:], wide):
            notes += [_STREAKS] * bool(reach.max() > _MARGIN**2)
            reach = None
    return _Examined(replace(measurement, lines=lines), reach, tuple(notes))


def _wide_shapes(examined: Sequence[_Examined]) -> Shapes:
    """By the shape of the grid, so that those which shared one go on sharing it."""
    reaches: dict[tuple[int, ...], np.ndarray] = {}
    for one in examined:
        if one.reach is not None:
            reaches[one.measurement.lines.shape] = np.maximum(reaches.get(one.measurement.lines.shape, 1), one.reach)
    return {shape: (shape[0], *map(_wider, shape[1:], reach)) for shape, reach in reaches.items() if reach.max() > 1}


def _wider(n: int, reach: float) -> int:
    return n if reach == 1 else 4 * fft.next_fast_len(math.ceil(n * min(reach * _MARGIN, 2) / 4), real=True)


def _widened(examined: _Examined, first: Measurement, shapes: Shapes) -> Measurement:
    """Its guidance shows only the inside, and so cannot be the start. Grids that differ need their placements."""
    measurement, lines = examined.measurement, examined.measurement.lines
    if not shapes:
        return measurement
    place = measurement.placement or Placement(np.zeros(3), np.eye(3), np.array(first.lines.shape, float))
    if lines.trajectory is None or examined.reach is None or lines.shape not in shapes:
        stance = measurement.scan if measurement.stance is None else measurement.stance
        # It may be an echo of a scan whose other echoes are widened.
        return replace(measurement, placement=place, scan=-1 - measurement.scan, stance=stance)
    depth, height, width = shapes[lines.shape]
    factors = np.divide((depth, height, width), lines.shape)
    wide = replace(lines, trajectory=(lines.trajectory * factors[1:]).astype(np.float32), shape=(depth, height, width))
    return replace(measurement, lines=wide, placement=replace(place, extent=place.extent * factors), guidance=None)


def _cropped(outcome: Outcome, examined: _Examined) -> Outcome:
    outcome, shape = replace(outcome, notes=(*examined.notes, *outcome.notes)), examined.measurement.lines.shape
    if outcome.image.shape == shape:
        return outcome
    # The transform is unitary, so the same samples give a brighter image on more pixels.
    image = resize(outcome.image, shape) * np.float32(math.sqrt(math.prod(shape) / outcome.image.size))
    if outcome.leakage_map is None:
        return replace(outcome, image=image)
    leakage_map = resize(outcome.leakage_map, shape)
    return replace(outcome, image=image, leakage_map=leakage_map, leakage=float(leakage_map.max()))
