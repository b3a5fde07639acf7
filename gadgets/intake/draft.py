"""A frame as it stood at one moment. Noting that down is cheap; the sums are left to whoever needs the frame."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gadgets.intake.brightness import expected_peak
from gadgets.intake.buffer import ScanBuffer
from gadgets.intake.calibration import FramePlan, calibration_notes, image_mean, reference_lines
from gadgets.intake.grid import Grid
from gadgets.intake.interleaves import align_interleaves
from gadgets.intake.labelling import make_label
from gadgets.intake.noise import NOT_RECEIVED, Noise, looks_whitened
from gadgets.intake.scan import Frame, FrameKey, Label
from gadgets.intake.shots import shots_of_lines
from gadgets.settings.model import Settings
from recon_core.measurement import Lines

_SPIKE = 4  # times the power of the next loudest line, at the same place in the readout


@dataclass(frozen=True)
class Draft:
    """The reader goes on filling the buffer, so this reads only those parts of it that never change."""

    buffer: ScanBuffer
    key: FrameKey
    plan: FramePlan
    settings: Settings
    noise: Noise | None
    notes: tuple[str, ...]
    centre_lines: int  # how many its contrast had
    is_final: bool
    _prepared: list[Frame] = field(default_factory=list, init=False, repr=False, compare=False)

    @property
    def grid(self) -> Grid:
        return self.buffer.grids[self.key.space]

    @cached_property
    def label(self) -> Label:
        label = make_label(self.buffer, self.key, self.settings, self.notes)
        return label if self.buffer.has_positions else replace(label, axes=((0.0, 0.0, 0.0),) * 3)

    def expected_peak(self) -> float:
        """A guess at the brightest pixel of its whole contrast."""
        lines = self.buffer.centre_lines[self.key[:2]][: self.centre_lines]
        return max((expected_peak(line, self.grid) for line in lines), default=0.0)

    def frame(self) -> Frame:
        """Drafts must be made into frames one at a time, in the order in which they were taken."""
        return self._prepared.pop() if self._prepared else self._summed_up()

    def prepare(self) -> None:
        """Do the work of the next call of `frame` now. It counts as that call, for their order."""
        self._prepared.append(self.frame())

    def _summed_up(self) -> Frame:
        grid, plan = self.grid, self.plan
        arrivals = np.concatenate([source.line_set.arrivals(source.received) for source in plan.image])
        mean, reference = image_mean(plan, self.is_final), reference_lines(plan, grid)
        mean = align_interleaves(mean, grid, reference if plan.calibration == "separate" else None)
        origin = (grid.z.origin, grid.y.origin)
        lines = self._shifted(mean.block.on_grid(origin, grid.shape))
        lines = replace(lines, shots=shots_of_lines(arrivals, lines, origin))
        reference = self._shifted(reference) if reference else None
        label = self.label.with_notes(*calibration_notes(plan), *mean.notes, *_doubts(lines))
        if NOT_RECEIVED in label.notes and looks_whitened(lines):
            label = replace(label, notes=tuple(note for note in label.notes if note != NOT_RECEIVED))
        first, cropped = self.buffer.frames[self.key].first, grid.x.size < grid.x.padded
        return Frame(label, lines, reference, self.noise.of_readout(first, cropped) if self.noise else None)

    def _shifted(self, lines: Lines) -> Lines:
        axes = [index for index, name in enumerate("zy") if name in self.settings.half_shift]
        if not axes:
            return lines
        steps = (lines.positions - np.array(lines.shape[:2]) // 2)[:, axes].sum(axis=1)
        return replace(lines, samples=lines.samples * (1 - 2 * (steps % 2)).astype(np.float32)[:, None])


def _doubts(lines: Lines) -> list[str]:
    """Signs in the samples themselves that the image cannot be trusted."""
    power = np.zeros(lines.counts.shape)
    for coil in lines.samples:
        power += np.square(np.abs(coil), dtype=float)
    if not power.any():
        return ["all samples of this image are zero"]
    # A spike is no peak: it is in one line alone.
    if len(power) > 1:
        power = np.minimum(power, _SPIKE * np.partition(power, -2, axis=0)[-2])
    line, column = np.unravel_index(power.argmax(), power.shape)
    if power[line, column] < 50 * np.median(power[lines.counts > 0]):
        return []  # only noise: there is no peak
    shape = np.array(lines.shape)
    offset = np.array([*lines.positions[line], column]) - shape // 2
    if (np.abs(offset) <= np.maximum(shape / 16, 4)).all():
        return []
    return ["the k-space peak lies far from the stated centre: check the header's centre line and centre sample"]
