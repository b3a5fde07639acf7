"""An MRD image from a frame's outcome: on the header's grid, with its geometry and its meta fields."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.intake.scan import FrameKey, Label
from gadgets.mrd.messages import IMAGE_HEAD, Image
from recon_core.errors import InputError
from recon_core.measurement import Outcome

GUIDANCE, JOINT = "guidance", "joint"
FIRST_SERIES = {GUIDANCE: 1, JOINT: 1001}
MOST_CONTRASTS = FIRST_SERIES[JOINT] - FIRST_SERIES[GUIDANCE]

_DATA_TYPES = {"uint16": 1, "float32": 5}
_MAGNITUDE = 1
# The level that a series' expected peak gets in uint16. Scanners show 12 bits; this leaves room for brighter slices.
_PEAK_LEVEL = 2048


@dataclass(frozen=True)
class Result:
    label: Label
    outcome: Outcome
    contrast: int  # its number in the exam, from 0
    partners: Sequence[int] = ()  # the contrasts that it was coupled with
    notes: Sequence[str] = ()
    headroom: float = 1.0  # how much brighter the brightest image of its series is expected to be


class ImageMaker:
    """Makes the images of one stage, and keeps their numbering and one scale per series."""

    def __init__(self, stage: str, pixel_type: str) -> None:
        self._stage, self._pixel_type = stage, pixel_type
        self._indices: dict[int, dict[FrameKey, int]] = defaultdict(dict)
        self._peaks: dict[int, float] = {}

    def index(self, contrast: int, key: FrameKey) -> int:
        """From 1, in order of first mention. An image that is sent again keeps its index."""
        indices = self._indices[contrast]
        return indices.setdefault(key, len(indices) + 1)

    def make(self, result: Result) -> Image:
        if result.contrast >= MOST_CONTRASTS:
            raise InputError(f"the exam has more than {MOST_CONTRASTS} contrasts")
        label, outcome = result.label, result.outcome
        pixels, extent = _on_recon_grid(outcome.image, label)
        if not np.isfinite(pixels).all():
            raise FloatingPointError("the reconstruction gave pixels that are not finite")
        if not self._peaks.get(result.contrast):
            self._peaks[result.contrast] = float(pixels.max()) * result.headroom
        peak, slope = self._peaks[result.contrast], 1.0
        notes = [*label.notes, *result.notes, *outcome.notes]
        if self._pixel_type == "uint16":
            slope = peak / _PEAK_LEVEL or 1.0
            pixels = np.rint(pixels / slope)
            if pixels.max() > 0xFFFF:
                notes.append("pixels were clipped: this image is far brighter than the first of its series")
            pixels = np.minimum(pixels, 0xFFFF)
        meta = self._description(label) | _trust(result, notes)
        meta |= {"RescaleSlope": [slope], "RescaleIntercept": [0], "WindowCenter": [peak / 2], "WindowWidth": [peak]}
        texts = {name: [_text(value) for value in values] for name, values in meta.items() if values}
        return Image(self._head(result, pixels.shape, extent), texts, pixels.astype(self._pixel_type))

    def _head(self, result: Result, shape: tuple[int, ...], extent: list[float]) -> np.ndarray:
        label, key = result.label, result.label.key
        head = np.zeros((), IMAGE_HEAD)
        fields = {
            "version": 1,
            "data_type": _DATA_TYPES[self._pixel_type],
            "measurement_uid": label.measurement_uid,
            "matrix_size": shape[::-1],
            "field_of_view": extent[::-1],
            "channels": 1,
            "position": label.position,
            "slice_dir": label.axes[0],
            "phase_dir": label.axes[1],
            "read_dir": label.axes[2],
            "patient_table_position": label.table_position,
            "slice": key.slice,
            "contrast": key.echo,
            "phase": key.phase,
            "repetition": key.repetition,
            "set": key.set,
            "acquisition_time_stamp": label.time_stamp,
            "image_type": _MAGNITUDE,
            "image_index": self.index(result.contrast, key) & 0xFFFF,
            "image_series_index": FIRST_SERIES[self._stage] + result.contrast,
        }
        for name, value in fields.items():
            head[name] = value
        return head

    def _description(self, label: Label) -> dict[str, list[object]]:
        suffix = f"SIMIT_{self._stage}"
        meta: dict[str, list[object]] = {
            "SIMIT_Stage": [self._stage],
            "DataRole": ["Image"],
            "SeriesDescription": [f"{label.protocol_name} {suffix}".strip()],
            "SeriesDescriptionAdditional": [suffix],
            "SequenceDescriptionAdditional": [suffix],
        }
        times = {"EchoTime": label.echo_time, "InversionTime": label.inversion_time}
        meta |= {name: [ms] for name, ms in (times | {"RepetitionTime": label.repetition_time}).items() if ms > 0}
        if not label.has_geometry:
            return meta | {"SIMIT_Geometry": ["unknown"]}
        return meta | {"ImageRowDir": [*label.axes[2]], "ImageColumnDir": [*label.axes[1]], "Keep_image_geometry": [1]}


def _trust(result: Result, notes: list[str]) -> dict[str, list[object]]:
    """How the image came about, and how far to trust it."""
    outcome = result.outcome
    meta: dict[str, list[object]] = {
        "SIMIT_NoiseStd": [outcome.noise_std],
        "SIMIT_NoiseSource": ["estimated" if outcome.noise_estimated else "noise scan"],
        "SIMIT_Residual": [outcome.residual],
        "SIMIT_Partners": [FIRST_SERIES[JOINT] + contrast for contrast in result.partners],
        "SIMIT_Leakage": [] if outcome.leakage is None else [outcome.leakage],
        "SIMIT_Notes": list(dict.fromkeys(notes)),
    }
    if outcome.motion is not None:
        meta["SIMIT_MotionShift_mm"] = [*outcome.motion.shift_mm[::-1]]
        meta["SIMIT_MotionTurn_deg"] = [*outcome.motion.turn_degrees[::-1]]
    return meta


def _on_recon_grid(image: np.ndarray, label: Label) -> tuple[np.ndarray, list[float]]:
    """Resample to the header's voxel size, then crop. Returns magnitudes and the extent that they truly cover."""
    from recon_core.encoding.fourier import resample, resize  # kept off the reader's start-up

    fine, extent = [], []
    for size, length, wanted, wanted_length in zip(
        image.shape, label.extent, label.recon_shape, label.recon_extent, strict=True
    ):
        exact = wanted * length / wanted_length
        # Headers round their fields of view. Less than a voxel over the whole image is not worth interpolating.
        fine.append(size if abs(exact - size) < 0.99 else max(round(exact), 1))
        extent.append(length * wanted / fine[-1])
    if tuple(fine) != image.shape:
        image = resample(image, tuple(fine))
    return np.abs(resize(image, label.recon_shape)), extent


def _text(value: object) -> str:
    return f"{value + 0:.7g}" if isinstance(value, float | np.floating) else str(value)
