"""All readouts of a scan with their header, as a table that can be questioned and corrected."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gadgets.mrd.header import EncodingSpace, Header, Limit
from gadgets.mrd.layouts import BRIEF_HEAD
from gadgets.mrd.messages import Flag, Readout, heads_of

PARTITION, LINE = "kspace_encode_step_2", "kspace_encode_step_1"  # the names of their counters
LOOPS = ("repetition", "set", "phase", "contrast", "slice")  # the counters that tell images apart
_SMALLEST = 1e-25


@dataclass(frozen=True)
class Recording:
    header: Header
    readouts: list[Readout]  # image, calibration and phase-correction readouts, in order of arrival
    notes: tuple[str, ...] = ()
    has_positions: bool = True

    @cached_property
    def heads(self) -> np.ndarray:
        return heads_of(self.readouts)

    def has_flag(self, flag: int) -> np.ndarray:
        return np.asarray(self.heads["flags"] & np.uint64(flag) != 0)

    @cached_property
    def is_calibration(self) -> np.ndarray:
        others = Flag.CALIBRATION_AND_IMAGING | Flag.PHASE_CORRECTION
        return np.asarray(self.has_flag(Flag.CALIBRATION) & ~self.has_flag(others))

    @cached_property
    def is_image(self) -> np.ndarray:
        return np.asarray(~self.is_calibration & ~self.has_flag(Flag.PHASE_CORRECTION))

    @property
    def first(self) -> Readout:
        """The first image readout."""
        return self.readouts[int(self.is_image.argmax())]

    @property
    def has_one_space(self) -> bool:
        """Do all image readouts belong to one encoding space that the header has?"""
        spaces = self.heads["encoding_space_ref"][self.is_image]
        return bool(spaces.min() == spaces.max() < len(self.header.encodings))

    @property
    def encoding(self) -> EncodingSpace:
        return self.header.encodings[self.first.space]

    def counter(self, name: str) -> np.ndarray:
        return self.heads["idx"][name].astype(np.int64)

    def codes(self, names: Iterable[str]) -> np.ndarray:
        """One number for each combination of these counters and the encoding space."""
        return combined([self.heads["encoding_space_ref"], *map(self.counter, names)])

    @cached_property
    def energies(self) -> np.ndarray:
        """Of each image readout; 0 for the others. Samples that are not finite are reported when they are placed."""
        energies = np.zeros(len(self.readouts))
        with np.errstate(all="ignore"):
            for row in np.flatnonzero(self.is_image):
                samples = self.readouts[row].samples
                energies[row] = np.vdot(samples, samples).real
                if not _SMALLEST < energies[row] < np.inf:  # single precision is quicker, but has a narrower range
                    energies[row] = np.square(np.abs(samples), dtype=float).sum()
        return np.where(np.isfinite(energies), energies, 0)

    def peak(self, name: str) -> int:
        """The value of this counter at which the readouts are strongest."""
        return int(self.counter(name)[self.energies.argmax()])

    def reaches_beyond(self, width: float) -> bool:
        """Does the strongest readout show the object outside this central part of its field of view?"""
        with np.errstate(all="ignore"):
            samples = self.readouts[int(self.energies.argmax())].samples.astype(complex)
            profile = np.sum(np.abs(np.fft.fft(samples)) ** 2, axis=0)
            outside = np.sort(profile[np.abs(np.fft.fftfreq(len(profile))) > width / 2])
            # The second test keeps noise from passing for the object.
            return bool(len(outside) and outside[-1] > 0.1 * profile.max() > 3 * np.quantile(profile, 0.1))

    def with_note(self, note: str) -> Recording:
        return replace(self, notes=(*self.notes, note))

    def with_encoding(self, **fields: Any) -> Recording:
        encodings = list(self.header.encodings)
        encodings[self.first.space] = replace(self.encoding, **fields)
        return replace(self, header=replace(self.header, encodings=tuple(encodings)))

    def with_limit(self, name: str, limit: Limit) -> Recording:
        return self.with_encoding(limits=self.encoding.limits | {name: limit})

    def with_heads(self, heads: np.ndarray) -> Recording:
        records = (head.tobytes() for head in heads)
        readouts = [
            Readout._make((*BRIEF_HEAD.unpack(head), head, old.trajectory_bytes, old.sample_bytes))
            for head, old in zip(records, self.readouts, strict=True)
        ]
        return replace(self, readouts=readouts)

    def with_counters(self, **counters: np.ndarray | int) -> Recording:
        heads = self.heads.copy()
        for name, values in counters.items():
            heads["idx"][name] = values
        return self.with_heads(heads)


def combined(columns: Iterable[np.ndarray]) -> np.ndarray:
    """Equal numbers where all columns of 16-bit counters are equal."""
    codes = np.zeros((), np.int64)
    for column in columns:
        if codes.max() >= 1 << 31:
            codes = ranks(codes)
        codes = codes * (int(column.max()) + 1) + column.astype(np.int64)
    return codes


def ranks(values: np.ndarray) -> np.ndarray:
    """0 for the lowest value, 1 for the next, and so on."""
    return np.unique(values, return_inverse=True)[1]


def distinct(values: np.ndarray) -> int:
    return len(np.unique(values))
