"""Neighbouring planes or slices, cut into overlapping blocks that are each solved as one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from recon_core.measurement import Group, Measurement

_OVERLAP = 1  # planes on either side that a block solves only as neighbours
_MOST = 16  # planes that a block keeps
_THIN = 3.0  # in pixels
_GAP = 0.2  # of a slice's thickness


class Size(NamedTuple):
    """Of what a block keeps. It bounds the memory, while small blocks spend more of their time on the overlap."""

    pixels: int  # over all contrasts
    fewest: int  # planes


SLICES, SLAB = Size(560_000, 6), Size(1_100_000, 6)
OFF_GRID = Size(560_000, 4)  # oversampled readouts are more samples a plane, and the whole stack of them is held too

Plane = TypeVar("Plane")
Loaded = TypeVar("Loaded")


@dataclass(frozen=True)
class Block(Generic[Plane]):
    planes: Sequence[Plane]  # all that it solves: their numbers, or their data
    kept: slice = field(default_factory=lambda: slice(None))  # of those

    def loaded(self, load: Callable[[Plane], Loaded]) -> Block[Loaded]:
        return Block([load(plane) for plane in self.planes], self.kept)


def singly(count: int) -> list[Block[int]]:
    return [Block(range(i, i + 1)) for i in range(count)]


def overlapping(planes: range, pixels: int, size: Size = SLICES) -> list[Block[int]]:
    """Each plane has `pixels`, and is kept by one block. The cuts do not depend on the machine."""
    count = math.ceil(len(planes) / np.clip(size.pixels // pixels, size.fewest, _MOST))
    blocks = []
    for first, last in pairwise(planes.start + len(planes) * i // count for i in range(count + 1)):
        solved = range(max(first - _OVERLAP, planes.start), min(last + _OVERLAP, planes.stop))
        blocks.append(Block(solved, slice(first - solved.start, last - solved.start)))
    return blocks


def of_slices(
    slices: Sequence[Group], through_plane: str, sized_as: Callable[[Group], Group] = list
) -> list[Block[int]]:
    """Each item of `slices` holds the contrasts of one. `through_plane` is the setting.

    `sized_as` gives, for a slice, the contrasts whose pixels decide how many slices a block holds.
    """

    def joined(one: Sequence[Measurement], other: Sequence[Measurement]) -> bool:
        if through_plane == "off" or list(map(_layout, one)) != list(map(_layout, other)):
            return False
        return all(_follows(*pair, through_plane == "on") for pair in zip(one, other, strict=True))

    cuts = [i for i in range(len(slices)) if not i or not joined(slices[i - 1], slices[i])]
    return [
        block
        for first, last in pairwise([*cuts, len(slices)])
        for block in overlapping(range(first, last), sum(math.prod(one.lines.shape) for one in sized_as(slices[first])))
    ]


def _layout(measurement: Measurement) -> tuple[object, ...]:
    return measurement.scan, measurement.lines.shape


def _follows(one: Measurement, other: Measurement, whatever_thickness: bool) -> bool:
    """Whether `other` is the next slice of the same stack, and the two are thin and touch."""
    a, b = one.placement, other.placement
    if a is None or b is None:
        return whatever_thickness
    pixel = a.extent[1:] / one.lines.shape[1:]
    step, *aside = a.axes @ (b.centre - a.centre)
    if not np.allclose(a.axes, b.axes, atol=1e-3) or (np.abs(aside) > pixel / 2).any() or step <= 0:
        return False
    return whatever_thickness or bool(step <= (1 + _GAP) * a.extent[0] and a.extent[0] <= _THIN * pixel.min() + 1e-6)
