"""The messages of an MRD stream, as all three entrances hand them to the pipeline."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gadgets.mrd.header import Header

_VECTOR = ("<f4", (3,))
_GEOMETRY = [(name, *_VECTOR) for name in ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position")]
_LOOPS = [(name, "<u2") for name in ("average", "slice", "contrast", "phase", "repetition", "set")]
_STAMPS = [("acquisition_time_stamp", "<u4"), ("physiology_time_stamp", "<u4", (3,))]
_USER = [("user_int", "<i4", (8,)), ("user_float", "<f4", (8,))]
_STEPS = [("kspace_encode_step_1", "<u2"), ("kspace_encode_step_2", "<u2")]

READOUT_HEAD = np.dtype([
    ("version", "<u2"), ("flags", "<u8"), ("measurement_uid", "<u4"), ("scan_counter", "<u4"), *_STAMPS,
    ("number_of_samples", "<u2"), ("available_channels", "<u2"), ("active_channels", "<u2"),
    ("channel_mask", "<u8", (16,)), ("discard_pre", "<u2"), ("discard_post", "<u2"), ("center_sample", "<u2"),
    ("encoding_space_ref", "<u2"), ("trajectory_dimensions", "<u2"), ("sample_time_us", "<f4"), *_GEOMETRY,
    ("idx", [*_STEPS, *_LOOPS, ("segment", "<u2"), ("user", "<u2", (8,))]), *_USER,
])  # fmt: skip
IMAGE_HEAD = np.dtype([
    ("version", "<u2"), ("data_type", "<u2"), ("flags", "<u8"), ("measurement_uid", "<u4"),
    ("matrix_size", "<u2", (3,)), ("field_of_view", *_VECTOR), ("channels", "<u2"), *_GEOMETRY, *_LOOPS, *_STAMPS,
    ("image_type", "<u2"), ("image_index", "<u2"), ("image_series_index", "<u2"), *_USER,
    ("attribute_string_len", "<u4"),
])  # fmt: skip
WAVEFORM_HEAD = np.dtype([
    ("version", "<u2"), ("flags", "<u8"), ("measurement_uid", "<u4"), ("scan_counter", "<u4"), ("time_stamp", "<u4"),
    ("number_of_samples", "<u2"), ("channels", "<u2"), ("sample_time_us", "<f4"), ("waveform_id", "<u2"),
], align=True)  # fmt: skip
PIXEL_TYPES = {1: "<u2", 2: "<i2", 3: "<u4", 4: "<i4", 5: "<f4", 6: "<f8", 7: "<c8", 8: "<c16"}

# The fields of READOUT_HEAD that are needed for every readout; one `unpack` is far quicker than NumPy's field access.
BRIEF_HEAD = struct.Struct("<2xQ24xH2xH128x5H64x8H82x")


def _flags(*numbers: int) -> int:
    return sum(1 << (number - 1) for number in numbers)


class Flag:
    """Bit masks of `Readout.flags`. Plain integers, since `enum.IntFlag` is slow."""

    FIRST_IN_IMAGE = _flags(7, 9)  # of a slice or contrast
    LAST_IN_IMAGE = _flags(8, 10, 14, 25)  # of a slice, contrast, repetition or measurement
    LAST_IN_SLICE = _flags(8)
    LAST_IN_MEASUREMENT = _flags(25)
    NOISE = _flags(19)
    CALIBRATION = _flags(20)
    CALIBRATION_AND_IMAGING = _flags(21)
    REVERSED = _flags(22)
    NAVIGATOR = _flags(23)
    PHASE_CORRECTION = _flags(24)
    FEEDBACK = _flags(26, 28)
    DUMMY = _flags(27)
    PHASE_STABILISATION = _flags(30, 31)
    COMPRESSED = _flags(53, 54, 55, 56)


class Readout(NamedTuple):
    """One MRD acquisition. The fields up to `set` are those of `BRIEF_HEAD`."""

    flags: int
    length: int
    coils: int
    discard_pre: int
    discard_post: int
    centre_sample: int
    space: int
    trajectory_dimensions: int
    line: int
    partition: int
    average: int
    slice: int
    echo: int
    phase: int
    repetition: int
    set: int
    head_bytes: bytes
    trajectory_bytes: bytes
    sample_bytes: bytes

    @classmethod
    def from_arrays(cls, head: np.ndarray, samples: np.ndarray) -> Readout:
        """From one READOUT_HEAD record and complex samples [coil, sample], which set the record's sizes."""
        head = head.copy()
        head["active_channels"], head["number_of_samples"] = samples.shape
        head_bytes = head.tobytes()
        return cls._make((*BRIEF_HEAD.unpack(head_bytes), head_bytes, b"", samples.astype("<c8").tobytes()))

    @property
    def head(self) -> np.void:
        return np.frombuffer(self.head_bytes, READOUT_HEAD)[0]

    @property
    def samples(self) -> np.ndarray:
        """complex64 [coil, sample], without the samples that are marked as discarded."""
        stored = np.frombuffer(self.sample_bytes, "<c8").reshape(self.coils, self.length)
        return stored[:, self.discard_pre : max(self.length - self.discard_post, 0)]


class ChainName(NamedTuple):
    name: str


class ChainText(NamedTuple):
    content: bytes


class HeaderText(NamedTuple):
    content: bytes


class Text(NamedTuple):
    content: bytes


class Query(NamedTuple):
    correlation: int
    question: bytes


class Response(NamedTuple):
    correlation: int
    content: bytes


class Waveform(NamedTuple):
    """Physiological signals. They are counted and passed on, not used."""

    content: bytes  # a WAVEFORM_HEAD and the samples


# A container that has to correct its header hands it over parsed.
Message = ChainName | ChainText | HeaderText | Header | Text | Query | Waveform | Readout


class ImageType(IntEnum):
    MAGNITUDE = 1
    PHASE = 2
    COMPLEX = 5


@dataclass(frozen=True)
class Image:
    head: np.ndarray  # one IMAGE_HEAD record
    meta: dict[str, list[str]]
    pixels: np.ndarray  # [z, y, x]; the channels of another server's image follow each other along z
    leakage_map: np.ndarray | None = None  # for the report; it is never sent

    @property
    def series(self) -> int:
        return int(self.head["image_series_index"])

    @property
    def kind(self) -> ImageType:
        return ImageType(int(self.head["image_type"]))

    @property
    def loops(self) -> tuple[int, ...]:
        return tuple(int(self.head[name]) for name in ("repetition", "set", "phase"))

    def values(self) -> np.ndarray:
        """The pixels of one of our images as floats, in the units of the raw data or in radians."""
        if self.pixels.dtype.kind != "u":
            return self.pixels
        slope, intercept, unit = (float(self.meta.get(name, ["1"])[0]) for name in _RESCALING)
        return ((self.pixels * slope + intercept) * unit).astype(np.float32)

    def with_head(self, **fields: int) -> Image:
        head = self.head.copy()
        for name, value in fields.items():
            head[name] = value
        return replace(self, head=head)

    def with_pixels(self, pixels: np.ndarray) -> Image:
        data_type = next(number for number, name in PIXEL_TYPES.items() if pixels.dtype == name)
        return replace(self, pixels=pixels).with_head(data_type=data_type)

    def with_meta(self, **fields: Sequence[object]) -> Image:
        """A field without values is left out."""
        texts = {name: list(map(_text, values)) for name, values in fields.items() if values}
        return replace(self, meta=self.meta | texts)

    def with_note(self, note: str) -> Image:
        return self.with_meta(SIMIT_Notes=[*self.meta.get("SIMIT_Notes", ()), note])


_RESCALING = ("RescaleSlope", "RescaleIntercept", "SIMIT_Unit")


def _text(value: object) -> str:
    return f"{value + 0:.7g}" if isinstance(value, float | np.floating) else str(value)
