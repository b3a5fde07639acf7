"""The files of the exam store: NumPy `.npz` archives, each with a JSON record that states the format's version."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gadgets.errors import StoreError
from gadgets.exam.coils import ScanWithCoils
from gadgets.exam.repeats import Prescription
from gadgets.intake.noise import Noise
from gadgets.intake.scan import Frame, FrameKey, Label, Scan
from gadgets.settings.model import SETTINGS, Settings
from recon_core.measurement import Lines

VERSION = 2
_READABLE = (1, VERSION)  # version 1 lacks only fields that have a default

_LINE_ARRAYS = ("samples", "positions", "counts")


@dataclass(frozen=True)
class Admission:
    """How a scan came into its exam."""

    notes: tuple[str, ...] = ()  # for all joint images of the exam
    is_unconfirmed: bool = False  # only `exam_key` joins it to the earlier scans: their anatomy could not be compared


@dataclass(frozen=True)
class StoredScan:
    """What is known of a scan in the store without reading its samples."""

    path: Path
    rank: int  # in the exam, by first arrival
    name: str
    contrasts: int
    settings: Settings  # that it came with
    prescription: Prescription
    coil_names: tuple[str, ...]
    is_calibrated: bool  # if not, it has no guidance, and waits for a scan that lends it coil maps
    admission: Admission

    def load(self, in_memory: Scan | None = None) -> Scan:
        """If the scan that was written to this file is still `in_memory`, its arrays are not read again."""
        with _opened(self.path) as (record, stored):
            arrays = stored if in_memory is None else scan_arrays(in_memory)
            return Scan(tuple(_frame(entry, index, arrays) for index, entry in enumerate(record["frames"])))

    def with_coils(self, in_memory: Scan | None = None) -> ScanWithCoils:
        return ScanWithCoils(self.load(in_memory), self.coil_names)


def scan_arrays(scan: Scan) -> dict[str, np.ndarray]:
    arrays: dict[str, np.ndarray] = {}
    for index, frame in enumerate(scan.frames):
        for part, lines in (("lines", frame.lines), ("reference", frame.reference)):
            arrays |= {f"{index}.{part}.{name}": getattr(lines, name) for name in _LINE_ARRAYS if lines}
        optional = {"noise": frame.noise_covariance, "guidance": frame.guidance}
        optional["lines.trajectory"] = frame.lines.trajectory
        optional["lines.shots"] = frame.lines.shots
        arrays |= {f"{index}.{name}": array for name, array in optional.items() if array is not None}
    return arrays


def write_scan(file: BinaryIO, arrived: ScanWithCoils, rank: int, settings: Settings, admission: Admission) -> None:
    scan = arrived.scan
    record = {
        "rank": rank,
        "name": scan.name,
        "contrasts": scan.contrasts,
        "settings": settings.on_record(),
        "coil_names": arrived.coil_names,
        "is_calibrated": arrived.is_calibrated,
        "admission": asdict(admission),
        "frames": [
            {"label": asdict(frame.label), "shape": frame.lines.shape, "is_disturbed": frame.is_disturbed}
            for frame in scan.frames
        ],
    }
    _write(file, record, scan_arrays(scan))


def read_stored_scan(path: Path) -> StoredScan:
    with _opened(path) as (record, _):
        values = {name: _tuples(value) for name, value in record["settings"].items() if name in SETTINGS}
        return StoredScan(
            path,
            record["rank"],
            record["name"],
            record["contrasts"],
            Settings.from_values(values),
            Prescription.of_frames([(_label(entry), _tuples(entry["shape"])) for entry in record["frames"]]),
            _tuples(record.get("coil_names", [])),
            record.get("is_calibrated", True),
            Admission(**{name: _tuples(value) for name, value in record.get("admission", {}).items()}),
        )


def write_noise(file: BinaryIO, noise: Noise) -> None:
    record = {"dwell_us": noise.dwell_us, "passband_gain": noise.passband_gain, "coil_names": noise.coil_names}
    _write(file, record, {"covariance": noise.covariance})


def read_noise(path: Path) -> Noise:
    with _opened(path) as (record, arrays):
        return Noise(arrays["covariance"], record["dwell_us"], record["passband_gain"], tuple(record["coil_names"]))


def write_piece(file: BinaryIO, name: str, piece: Mapping[str, np.ndarray]) -> None:
    """Of work ahead. `name` is that of its file."""
    _write(file, {"name": name, "arrays": list(piece)}, dict(piece))


def read_piece(path: Path) -> dict[str, np.ndarray]:
    with _opened(path) as (record, arrays):
        if record["name"] != path.name:
            raise ValueError("it has taken another's place")
        # `NpzFile` would skip the checksum of an array whose damaged header states too few values.
        return {name: _whole_array(arrays, name) for name in record["arrays"]}


def _whole_array(arrays: Any, name: str) -> np.ndarray:
    with arrays.zip.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):
            raise ValueError("it is longer than its header says")
    return array


def _write(file: BinaryIO, record: dict[str, Any], arrays: dict[str, Any]) -> None:
    arrays = {"record": np.frombuffer(json.dumps({"version": VERSION, **record}).encode(), np.uint8), **arrays}
    # Not `np.savez`, which in NumPy 1.26 leaves the archive open when the disk is full.
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[dict[str, Any], Mapping[str, np.ndarray]]]:
    """The archive's checksums are verified as its arrays are read."""
    remedy = "send the scan again, or delete its exam with `simit exams delete`"
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            record = json.loads(arrays["record"].tobytes())
            if record["version"] not in _READABLE:
                raise StoreError(f"{path} has format version {record['version']}, not {VERSION}: {remedy}")
            yield record, arrays
    except (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError):
        raise StoreError(f"{path} is damaged: {remedy}") from None


def _frame(entry: dict[str, Any], index: int, arrays: Mapping[str, np.ndarray]) -> Frame:
    def lines(part: str) -> Lines:
        samples, positions, counts = (arrays[f"{index}.{part}.{name}"] for name in _LINE_ARRAYS)
        trajectory, shots = (arrays.get(f"{index}.{part}.{name}") for name in ("trajectory", "shots"))
        return Lines(samples, positions, counts, _tuples(entry["shape"]), trajectory=trajectory, shots=shots)

    reference = lines("reference") if arrays.get(f"{index}.reference.positions") is not None else None
    noise, guidance = (arrays.get(f"{index}.{name}") for name in ("noise", "guidance"))
    return Frame(_label(entry), lines("lines"), reference, noise, guidance, entry.get("is_disturbed", False))


def _label(entry: dict[str, Any]) -> Label:
    label = {name: _tuples(value) for name, value in entry["label"].items()}
    label["key"] = FrameKey(*label["key"])
    return Label(**label)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
