"""Readouts into k-space lines: placed along the readout, cropped, and averaged."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gadgets.intake.grid import ReadoutAxis, centre_sample
from gadgets.mrd.layouts import READOUT_HEAD
from gadgets.mrd.messages import Flag, Readout
from recon_core.errors import InputError
from recon_core.measurement import Lines

_BATCH, _BLOCK = 256, 16  # readouts that are taken up at once, and that one thread transforms at once
_LARGEST = 1e30  # sums of larger samples would overflow single precision
# Cropping smears the edge of a partial readout over its neighbours; so many of them are given up.
_EDGE_SAMPLES = 2


class Block(NamedTuple):
    """Like `Lines`, but at the readouts' own counters: where those lie on the grid may not be known yet."""

    samples: np.ndarray  # complex64 [coil, line, x]
    counters: np.ndarray  # int [line, 2]: (partition, line)
    counts: np.ndarray  # float32 [line, x]

    def on_grid(self, origin: Sequence[int], shape: tuple[int, int, int]) -> Lines:
        """With the counters `origin` in row 0, and without the lines that fall outside."""
        positions = self.counters - np.array(origin)
        keep = ((positions >= 0) & (positions < shape[:2])).all(axis=1)
        # Some writers fill the lines that they skipped with zeros. Noise rules out a measured line of zeros.
        measured = keep & self.samples.any(axis=(0, 2))
        keep = measured if measured.any() else keep
        if keep.all():
            return Lines(self.samples, positions, self.counts, shape)
        return Lines(np.ascontiguousarray(self.samples[:, keep]), positions[keep], self.counts[keep], shape)


class LineSet:
    """Collects readouts. `add` is cheap and is the reader's; `block` does the sums and may run on another thread."""

    def __init__(self, first: Readout) -> None:
        self.first = first._replace(sample_bytes=b"", trajectory_bytes=b"")
        self.received = 0
        self.visited: dict[tuple[int, int], None] = {}  # (partition, line), in order of first arrival
        self.last_flags = 0
        self.awaited: tuple[int, int] | None = None  # a place without which it is not complete, if one is known
        self.has_strays = False  # among the readouts that `block` has seen
        self._waiting: deque[Readout] = deque()
        self._absorbed = 0
        self._block: Block | None = None

    def add(self, readout: Readout, place: tuple[int, int]) -> None:
        self._waiting.append(readout)
        self.visited[place] = None
        self.last_flags = readout[0]
        self.received += 1

    def block(self, count: int, axis: ReadoutAxis) -> Block:
        """The mean of the first `count` readouts. Their raw samples are let go, so `count` must never decrease."""
        blocks = [] if self._block is None else [self._block]
        while self._absorbed < count:
            readouts = [self._waiting.popleft() for _ in range(min(count - self._absorbed, _BATCH))]
            self._absorbed += len(readouts)
            self.has_strays |= _lie_apart([self.first, *readouts])
            blocks += _place_all(readouts, axis)
        if len(blocks) > 1 or self._block is None:
            self._block = average(blocks)
        return self._block


def average(blocks: Sequence[Block]) -> Block:
    """One line per pair of counters, in sorted order; each sample is the mean of all that measured it."""
    counters = np.concatenate([block.counters for block in blocks])
    codes, rows = np.unique(counters[:, 0] << 16 | counters[:, 1], return_inverse=True)
    coils, _, width = blocks[0].samples.shape
    samples = np.zeros((coils, len(codes), width), np.complex64)
    counts = np.zeros((len(codes), width), np.float32)
    repeats = len(codes) < len(rows)
    targets = np.split(rows, np.cumsum([len(block.counters) for block in blocks])[:-1])
    for block, target in zip(blocks, targets, strict=True):
        if not repeats:
            samples[:, target], counts[target] = block.samples, block.counts
            continue
        for line, row in enumerate(target):
            samples[:, row] += block.samples[:, line] * block.counts[line]
            counts[row] += block.counts[line]
    if repeats:
        samples /= np.maximum(counts, 1)
    return Block(samples, np.stack([codes >> 16, codes & 0xFFFF], axis=1), counts)


def _lie_apart(readouts: list[Readout]) -> bool:
    """By over a millimetre, or about two degrees."""
    heads = np.frombuffer(b"".join(readout.head_bytes for readout in readouts), READOUT_HEAD)
    tolerances = {"position": 1, "read_dir": 0.035, "phase_dir": 0.035}
    with np.errstate(all="ignore"):
        return any((np.ptp(heads[name], axis=0) > most).any() for name, most in tolerances.items())


def _place_all(readouts: list[Readout], axis: ReadoutAxis) -> list[Block]:
    from recon_core.compute.parallel import gather  # kept off the reader's start-up

    alike = defaultdict(list)
    for one in readouts:
        alike[one.length, one.discard_pre, one.discard_post, one.centre_sample, one.flags & Flag.REVERSED].append(one)
    groups = [own[start : start + _BLOCK] for own in alike.values() for start in range(0, len(own), _BLOCK)]
    return gather(lambda i: _place(groups[i], axis), len(groups), len(readouts) * readouts[0].coils * axis.padded)


def _place(readouts: list[Readout], axis: ReadoutAxis) -> Block:
    """Lay readouts of one layout on `axis`, with their centre sample at `size // 2`."""
    first = readouts[0]
    valid = np.stack([readout.samples for readout in readouts], axis=1)
    sound = (np.abs(valid.view(np.float32)) < _LARGEST).all(axis=(0, 2))
    if not sound.all():
        bad = readouts[int(np.argmin(sound))]
        raise InputError(f"line {bad.line} of slice {bad.slice}, echo {bad.echo}, holds NaN or infinite samples")
    length, centre = valid.shape[2], centre_sample(first) - first.discard_pre
    if first.flags & Flag.REVERSED:
        valid, centre = valid[..., ::-1], length - 1 - centre - axis.mirror_offset
    offset = axis.padded // 2 - centre
    start, stop = max(offset, 0), min(offset + length, axis.padded)
    if not start <= axis.padded // 2 < stop:
        raise InputError(f"line {first.line} has its centre sample, {first.centre_sample}, outside its valid samples")
    samples = valid
    if offset or length != axis.padded:
        samples = np.zeros((*valid.shape[:2], axis.padded), np.complex64)
        samples[..., start:stop] = valid[..., start - offset : stop - offset]
    if axis.size < axis.padded:
        from recon_core.encoding.fourier import resize, to_image, to_kspace  # kept off the reader's start-up

        samples = to_kspace(resize(to_image(samples, (-1,)), (axis.size,)), (-1,))
        start, stop = _after_crop(start, stop, axis)
        samples[..., :start] = samples[..., stop:] = 0
    counts = np.zeros(samples.shape[1:], np.float32)
    counts[:, start:stop] = 1
    return Block(samples, np.array([(readout.partition, readout.line) for readout in readouts], np.int64), counts)


def _after_crop(start: int, stop: int, axis: ReadoutAxis) -> tuple[int, int]:
    """The measured range of a readout, on the cropped axis."""
    step, middle = axis.padded / axis.size, axis.size // 2
    below, above = (axis.padded // 2 - start) / step, (stop - 1 - axis.padded // 2) / step
    first = 0 if start <= step else min(middle - math.floor(below) + _EDGE_SAMPLES, middle)
    last = axis.size - 1 if axis.padded - stop <= step else max(middle + math.floor(above) - _EDGE_SAMPLES, middle)
    return max(first, 0), last + 1
