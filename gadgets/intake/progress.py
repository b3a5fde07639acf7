"""Whether an image has all its lines. Flags are only hints, and a scan that was cut off ends like any other."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from gadgets.intake.grid import Grid, PhaseAxis
from gadgets.intake.lines import LineSet
from gadgets.intake.scan import FrameKey
from gadgets.mrd.header import Encoding
from gadgets.mrd.messages import Flag, Readout

_CALIBRATION_LINES = 6  # fewer neighbouring lines around the centre give no coil maps


class FrameLines(LineSet):
    """The image readouts of one frame, and the signs of their end."""

    def __init__(self, first: Readout, grid: Grid, averages: int) -> None:
        super().__init__(first)
        self.grid = grid
        self.flags_seen = 0
        self.last_flags = 0
        self.averages_seen = 1
        self._averages = averages
        # The counters of the regular pattern that the header announces, and how many the last average still lacks.
        self._lattice: tuple[range, range] | None = None
        self._lattice_seen: set[tuple[int, int]] = set()
        self._lattice_size = -1

    def add(self, readout: Readout) -> None:
        super().add(readout)
        self.last_flags = readout.flags
        self.flags_seen |= readout.flags
        if readout.average >= self.averages_seen:
            self.averages_seen = readout.average + 1
        if self._lattice is None:
            if readout.flags & Flag.CALIBRATION_AND_IMAGING and self.grid.y.acceleration * self.grid.z.acceleration > 1:
                return  # may lie off the pattern
            self._lattice = (_lattice(self.grid.z, readout.partition), _lattice(self.grid.y, readout.line))
            self._lattice_size = len(self._lattice[0]) * len(self._lattice[1])
            if self._averages == 1:
                self._lattice_seen = {
                    (z, y) for z, y in self.visited if z in self._lattice[0] and y in self._lattice[1]
                }
        partitions, lines = self._lattice
        if readout.average + 1 >= self._averages and readout.line in lines and readout.partition in partitions:
            self._lattice_seen.add((readout.partition, readout.line))

    @property
    def has_announced_lines(self) -> bool:
        return len(self._lattice_seen) == self._lattice_size

    @property
    def is_flagged_as_whole(self) -> bool:
        return bool(self.last_flags & Flag.LAST_IN_IMAGE) and self.averages_seen >= self._averages

    def stops_short(self, strictly: bool = False) -> bool:
        """Do the lines break off on their way through k-space? `strictly` gives random patterns no benefit of doubt."""
        counters = np.array(list(self.visited))
        return any(_stops_short(counters[:, i], axis, strictly) for i, axis in enumerate((self.grid.z, self.grid.y)))

    def was_cut_off(self, flags_in_use: bool) -> bool:
        """Judged once the stream has ended. `flags_in_use`: its sender marks the ends of images, but not this end."""
        if self.last_flags & Flag.LAST_IN_IMAGE or self.has_announced_lines:
            return False
        if flags_in_use and not self.flags_seen & Flag.LAST_IN_IMAGE:
            # Thinning out a file afterwards also loses the flag, but leaves an orderly sweep to the far end.
            lines = np.array([line for _, line in self.visited])
            filled = len(lines) == len(self.grid.z.expected) * len(self.grid.y.expected)
            return not filled and (not _heading(lines) or self.stops_short(strictly=True))
        return self.stops_short()


def has_full_centre(visited: Collection[tuple[int, int]], grid: Grid) -> bool:
    """Is there a fully sampled block at the centre, or a line beside it?"""

    def blocks(axis: PhaseAxis, width: int) -> list[range]:
        width = min(width, axis.size)
        starts = [axis.centre - width // 2 + shift for shift in (0, -1, 1)]
        return [range(start, start + width) for start in starts]

    return any(
        all((z, y) in visited for z in partitions for y in lines)
        for partitions in blocks(grid.z, 3)
        for lines in blocks(grid.y, _CALIBRATION_LINES)
    )


def announced(encoding: Encoding, counter: str) -> int:
    """How many values of a loop counter the header announces."""
    limit = encoding.limits.get(counter)
    return 1 if limit is None else limit.maximum - limit.minimum + 1


def missing_images(keys: Collection[FrameKey], encoding: Encoding) -> str | None:
    """What the header announces for one encoding space, or the other frames imply, and the stream did not bring."""
    for counter, field in (("contrast", "echo"), ("slice", "slice"), ("set", "set"), ("repetition", "repetition")):
        seen, expected = len({getattr(key, field) for key in keys}), announced(encoding, counter)
        # GE announces two repetitions when it does not know.
        if seen < expected and (counter, expected) != ("repetition", 2):
            return f"only {seen} of {expected} {counter}s arrived"
    planes = {(key.echo, key.slice, key.repetition) for key in keys}
    expected = int(np.prod([len(set(values)) for values in zip(*planes, strict=True)]))
    return f"only {len(planes)} of {expected} images arrived" if len(planes) < expected else None


def lags_behind(frames: Iterable[FrameLines]) -> FrameLines | None:
    """Among the frames of one contrast, one without an end mark that has far fewer lines than the others."""
    frames = list(frames)
    usual = max(len(frame.visited) for frame in frames)
    unmarked = (frame for frame in frames if not frame.last_flags & Flag.LAST_IN_IMAGE)
    return next((frame for frame in unmarked if len(frame.visited) < 0.75 * usual), None)


def _lattice(axis: PhaseAxis, member: int) -> range:
    expected = axis.expected
    return expected[(member - expected.start) % axis.acceleration :: axis.acceleration]


def _heading(counters: np.ndarray) -> int:
    """1 for an ascending sweep, -1 for a descending one, 0 for any other order."""
    steps = np.diff(counters)
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def _stops_short(counters: np.ndarray, axis: PhaseAxis, strictly: bool) -> bool:
    if axis.size == 1:
        return False
    values = np.unique(counters)
    below, above = axis.centre - values[0], values[-1] - axis.centre
    if below < 0 or above < 0 or len(values) == 1:
        return True
    lacking_below, lacking_above = values[0] - axis.expected.start, axis.expected.stop - 1 - values[-1]
    heading = _heading(counters)
    if heading:
        lacking, reach, other_reach = (lacking_above, above, below) if heading > 0 else (lacking_below, below, above)
    elif _heading(np.abs(counters - axis.centre)) > 0:  # from the centre outwards
        lacking, reach, other_reach = min(lacking_below, lacking_above), 1, 1
    else:
        return False
    gaps = np.diff(values)
    widest = int(gaps.max())
    # A regular pattern has one step, apart from its calibration block and the two steps into and out of that.
    regular = widest == 1 or ((gaps == widest).sum() >= 3 and ((gaps > 1) & (gaps < widest)).sum() <= 2)
    if strictly:
        return lacking >= widest and (regular or reach < other_reach)
    # Headers often announce one line too many. A random pattern thins out, so it may end anywhere far out.
    return lacking > widest and (regular or reach < other_reach / 3)
