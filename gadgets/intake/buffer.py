"""The readouts of one scan, sorted into frames."""

from __future__ import annotations

import math
from collections import Counter, defaultdict

import numpy as np

from gadgets.intake.grid import LEAST_FILL, Grid, encoding_of, make_grid
from gadgets.intake.lines import LineSet
from gadgets.intake.progress import Ending, FrameLines, announced, lags_behind, missing_images
from gadgets.intake.scan import FrameKey
from gadgets.intake.selection import check_trajectory, is_calibration_only
from gadgets.limits import Limits
from gadgets.mrd.header import Header
from gadgets.mrd.messages import Flag, Readout
from recon_core.errors import InputError

OUTSIDE = "outside the matrix"


class ScanBuffer:
    """Takes image and calibration readouts that all have `coils` channels."""

    def __init__(self, header: Header, coils: int, limits: Limits) -> None:
        self.header, self.coils, self._limits = header, coils, limits
        self.grids: dict[int, Grid] = {}
        self.frames: dict[FrameKey, FrameLines] = {}
        self.calibration: dict[FrameKey, LineSet] = {}
        self.keys_of_slice: dict[int, dict[FrameKey, None]] = defaultdict(dict)  # of both kinds, in order of arrival
        self.contrasts: dict[tuple[int, int], int] = {}  # (space, echo) to a number from 0
        self.expected_peaks: dict[tuple[int, int], float] = defaultdict(float)  # by (space, echo)
        self.skipped: Counter[str] = Counter()
        self.received = 0
        self._last_flags = 0

    def add(self, readout: Readout) -> FrameKey | None:
        """Returns the frame that the readout went to, if it is image data."""
        self.received += 1
        self._last_flags = readout.flags
        key = FrameKey(readout.space, readout.echo, readout.slice, readout.repetition, readout.set, readout.phase)
        if readout.trajectory_dimensions > 1:
            check_trajectory(readout)
        if is_calibration_only(readout):
            if key not in self.calibration:
                self._admit(key)
                self.calibration[key] = LineSet(readout)
            self.calibration[key].add(readout)
            return None
        grid = self.grids.get(readout.space)
        if grid is None:
            grid = self.grids[readout.space] = make_grid(self.header, readout, self._limits)
        y, z = grid.y, grid.z
        if not (0 <= readout.line - y.origin < y.size and 0 <= readout.partition - z.origin < z.size):
            self._drop(readout, grid)
            return None
        frame = self.frames.get(key)
        if frame is None:
            self._admit(key)
            self._number_contrast(key)
            averages = announced(self.header.encodings[key.space], "average")
            frame = self.frames[key] = FrameLines(readout, grid, averages)
        frame.add(readout)
        if readout.line == y.centre and readout.partition == z.centre:
            self.expected_peaks[key[:2]] = max(self.expected_peaks[key[:2]], _expected_peak(readout, grid))
        return key

    def check_against_header(self) -> None:
        """Refuse counters that cannot be reconciled with the encoded matrix."""
        for space, grid in self.grids.items():
            visited = {pair for key, frame in self.frames.items() if key.space == space for pair in frame.visited}
            for index, (name, axis) in enumerate((("partition", grid.z), ("line", grid.y))):
                values = [pair[index] for pair in visited] or [0]
                span = max(values) - min(values) + 1
                if span < LEAST_FILL * axis.size or (span == 1 and axis.size > 1):
                    raise InputError(
                        f"the header's matrix has {axis.size} {name}s, but the readouts' counters span only {span}: "
                        "the scan is incomplete, or the header is wrong"
                    )

    @property
    def has_end_mark(self) -> bool:
        return bool(self._last_flags & Flag.LAST_IN_MEASUREMENT)

    def shortfall(self) -> tuple[Ending, str]:
        """Once the stream has ended: whether the scan seems to have stopped early, and why."""
        findings = []
        if not self.has_end_mark:
            by_contrast = defaultdict(list)
            for key, frame in self.frames.items():
                by_contrast[key.space, key.echo].append(frame)
            lagging = list(map(lags_behind, by_contrast.values()))
            expects_flag = self._expects_flags()
            endings = {f: Ending.CUT_OFF if f in lagging else f.ending(expects_flag) for f in self.frames.values()}
            worst = max(endings, key=endings.__getitem__)
            where = f"contrast {worst.first.echo} of slice {worst.first.slice}"
            findings.append((endings[worst], f"{where} has only {len(worst.visited)} lines"))
        for space in self.grids:
            keys = [key for key in self.frames if key.space == space]
            if reason := missing_images(keys, self.header.encodings[space]):
                # A sender that marks the end may have picked some of the slices.
                findings.append((Ending.DOUBTFUL if self.has_end_mark else Ending.CUT_OFF, reason))
        reasons = ", and ".join(reason for ending, reason in findings if ending)
        return max((ending for ending, _ in findings), default=Ending.WHOLE), reasons

    def _expects_flags(self) -> bool:
        """Some senders mark the ends of each frame, some only those of all echoes together, and some none."""
        seen = [frame.flags_seen for frame in self.frames.values()]
        if self._last_flags & Flag.LAST_IN_IMAGE:
            return all(flags & Flag.FIRST_IN_IMAGE for flags in seen)
        return any(flags & (Flag.FIRST_IN_IMAGE | Flag.LAST_IN_IMAGE) for flags in seen)

    def _admit(self, key: FrameKey) -> None:
        encoding_of(self.header, key.space)
        self._limits.check("images", max(len(self.frames), len(self.calibration)) + 1, "the number of images")
        self._limits.check("contrasts", key.echo + 1, "the number of contrasts")
        self.keys_of_slice[key.slice][key] = None

    def _number_contrast(self, key: FrameKey) -> None:
        """By echo, whatever the order of arrival; later encoding spaces follow the echoes of earlier ones."""
        if (key.space, key.echo) not in self.contrasts:
            number = key.echo + sum(announced(earlier, "contrast") for earlier in self.header.encodings[: key.space])
            while number in self.contrasts.values():
                number += 1
            self._limits.check("contrasts", number + 1, "the number of contrasts")
            self.contrasts[key.space, key.echo] = number

    def _drop(self, readout: Readout, grid: Grid) -> None:
        """Like Gadgetron, drop a line that the header announces beyond its own matrix. Any other is an error."""
        for name, counter, axis in (("line", readout.line, grid.y), ("partition", readout.partition, grid.z)):
            if not (0 <= counter - axis.origin < axis.size or axis.minimum <= counter <= axis.maximum):
                raise InputError(
                    f"the {name} counter {counter} lies outside the header's matrix of {axis.size} {name}s "
                    f"and its limits {axis.minimum} to {axis.maximum}"
                )
        self.skipped[OUTSIDE] += 1


def _expected_peak(centre_line: Readout, grid: Grid) -> float:
    """The first slice to be shown may be nearly empty, so the scale of a series needs a guess at the others.

    The centre line gives the mean of each image column, and the brightest pixel is about twice the largest mean.
    """
    with np.errstate(all="ignore"):  # samples that are not finite are reported when they are placed
        columns = np.linalg.norm(np.fft.fft(centre_line.samples.astype(complex), norm="ortho"), axis=0)
    peak = 2 * float(columns.max()) / math.sqrt(grid.y.size * grid.z.size)
    return peak if math.isfinite(peak) else 0.0
