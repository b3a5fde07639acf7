"""Where finished scans wait for the rest of their exam. One folder, shared by all processes of one user."""

from __future__ import annotations

import fcntl
import hmac
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from gadgets.atomic import PARTIAL_PATTERN, replacing, sync_folder
from gadgets.errors import StoreError, quoted
from gadgets.exam import archive
from gadgets.exam.archive import Admission, StoredScan
from gadgets.exam.coils import ScanWithCoils
from gadgets.exam.identity import ExamIdentity
from gadgets.exam.repeats import fingerprint, kind_of_scan
from gadgets.intake.noise import Noise
from gadgets.limits import Limits
from gadgets.settings.model import Settings

_EXAM_FOLDER = re.compile(r"exam-[0-9a-f]{32}")
_NOISE_FILE = re.compile(r"noise-[0-9a-f]{32}\.npz")
_DELIVERED, _BY_NAME_ONLY, _CLOSED = "delivered", "by-name-only", "closed"
_AHEAD = "ahead"  # the folder of an exam that holds the pieces of its work ahead
_ID_DIGITS, _KIND_DIGITS = 12, 16
_SENT_AGAIN = "this scan took the place of an earlier one with the same samples"


def default_store_folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111 (never raises)
    return Path(os.environ.get("SIMIT_STORE") or Path(state, "gadgetron-simit"))


@dataclass(frozen=True)
class StoredExam:
    """One exam as it stood at one moment."""

    folder: Path
    files: dict[Path, int]  # the scans' files, with the time at which each was written, in ns
    size: int  # with its work ahead
    size_ahead: int
    delivered: bool  # its joint images have been sent, and no scan has come since
    closed: bool  # it takes no more scans
    by_name_only: bool  # nothing but `exam_key` tells its patient from the next

    @property
    def id(self) -> str:
        return self.folder.name.removeprefix("exam-")[:_ID_DIGITS]

    @property
    def age_seconds(self) -> float:
        return time.time() - max(self.files.values(), default=0) / 1e9

    def still_waits(self) -> bool:
        """Whether it has the same scans now, and is neither delivered nor closed. Takes no lock."""
        try:
            files = {path: path.stat().st_mtime_ns for path in self.folder.glob("scan-*.npz")}
            return files == self.files and not any((self.folder / mark).exists() for mark in (_DELIVERED, _CLOSED))
        except OSError:
            return False

    def scans(self) -> list[StoredScan]:
        return sorted(map(archive.read_stored_scan, self.files), key=lambda scan: scan.rank)

    def readable_scans(self) -> list[StoredScan]:
        """The newest first. A damaged one is reported when the exam is finished, and can be sent again until then."""
        scans = []
        for path in sorted(self.files, key=self.files.__getitem__, reverse=True):
            with suppress(StoreError):
                scans.append(archive.read_stored_scan(path))
        return scans

    def age_of(self, scan: StoredScan) -> float:
        """In seconds."""
        return time.time() - self.files[scan.path] / 1e9

    def newest_settings(self) -> Settings:
        return archive.read_stored_scan(max(self.files, key=self.files.__getitem__)).settings


class ExamStore:
    """Touches nothing in `folder` but its own files. Names are keyed hashes, so they tell nothing about a patient."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        self.folder, self.limits = folder, limits

    def add_scan(
        self, identity: ExamIdentity, seen: StoredExam, arrived: ScanWithCoils, settings: Settings, admission: Admission
    ) -> tuple[StoredExam, Path] | None:
        """The exam with this scan in it, and the scan's file. Of two that end together, only the later sees both.

        None if only a name marks the exam and it is no longer as `seen`: the evidence must then be weighed anew.
        """
        kind, samples = kind_of_scan(arrived.scan), fingerprint(arrived.scan)
        with self._locked():
            exam = self._open_exam(identity)
            if identity.by_name_only and exam.files != seen.files:
                return None
            folder = exam.folder
            start = f"scan-{self._hash(kind)[:_KIND_DIGITS]}"
            path = folder / f"{start}{self._hash(samples)[_KIND_DIGITS:]}.npz"
            ranks = {scan.path: scan.rank for scan in exam.readable_scans()}
            if path in ranks:
                arrived = replace(arrived, scan=arrived.scan.with_note(_SENT_AGAIN))
            size = sum(array.nbytes for array in archive.scan_arrays(arrived.scan).values())
            self._make_room(size - (path.stat().st_size if path.exists() else 0), folder, may_take_work=True)
            folder.mkdir(mode=0o700, exist_ok=True)
            sync_folder(self.folder)
            (folder / _DELIVERED).unlink(missing_ok=True)
            if identity.by_name_only:
                (folder / _BY_NAME_ONLY).touch(0o600)
            rank = ranks.get(path, max(ranks.values(), default=-1) + 1)
            with replacing(path, 0o600) as file:
                archive.write_scan(file, arrived, rank, settings, admission)
            for damaged in set(folder.glob(f"{start}*.npz")) - {path, *ranks}:
                damaged.unlink()
            return _exam_in(folder), path

    def open_exam(self, identity: ExamIdentity) -> StoredExam:
        """The exam that takes the scans of this identity. It has no files if there is none yet."""
        with self._locked():
            return self._open_exam(identity)

    def exams(self) -> list[StoredExam]:
        """The oldest first."""
        if not self.folder.exists():
            return []
        with self._locked():
            return self._exams()

    def find(self, start_of_id: str) -> StoredExam:
        found = [exam for exam in self.exams() if start_of_id and exam.id.startswith(start_of_id.lower())]
        if len(found) != 1:
            problem = "several exams have" if found else "no exam has"
            raise StoreError(f"{problem} an ID that starts with {quoted(start_of_id)}: see `simit exams`")
        return found[0]

    def mark_delivered(self, exam: StoredExam) -> None:
        with self._locked():
            if _exam_in(exam.folder).files == exam.files:
                (exam.folder / _DELIVERED).touch(0o600)

    def close(self, exam: StoredExam) -> None:
        """Frees its name for the next patient. The exam stays until it expires, since its images may not have arrived.

        An exam that the headers identify stays open for rescans.
        """
        with self._locked():
            if exam.by_name_only and exam.folder.exists():
                (exam.folder / _CLOSED).touch(0o600)
                sync_folder(exam.folder)

    def reopen(self, exam: StoredExam) -> None:
        """Undoes `close`, unless another exam has begun under its name."""
        with self._locked():
            if not self._open_namesakes(exam.folder):
                (exam.folder / _CLOSED).unlink(missing_ok=True)

    def delete(self, exam: StoredExam) -> None:
        with self._locked():
            if exam.folder.exists():
                shutil.rmtree(exam.folder)

    def probe(self) -> None:
        """Raise unless a file can be stored."""
        with self._locked():
            with replacing(self.folder / "probe", 0o600) as file:
                file.write(b"\0")
            (self.folder / "probe").unlink()

    def add_noise(self, key: str, noise: Noise) -> None:
        with self._locked(), replacing(self._noise_file(key), 0o600) as file:
            archive.write_noise(file, noise)

    def noise(self, key: str) -> Noise | None:
        """Takes no lock, since a scan is waiting, and files appear whole."""
        if not (self.folder / "secret").exists():
            return None
        path = self._noise_file(key)
        return archive.read_noise(path) if path.exists() and not self._has_expired(path) else None

    def piece_file(self, exam: StoredExam, key: str) -> Path:
        return exam.folder / _AHEAD / f"{self._hash(key)}.npz"

    def add_piece(self, exam: StoredExam, path: Path, size: int, write: Callable[[BinaryIO], None]) -> None:
        """Of at most `size` bytes. No scan waits while it is written, nor for the disk: a checksum shows any loss."""
        partial = path.with_name(PARTIAL_PATTERN.replace("*", secrets.token_hex(8)))
        with self._locked(tidy=False):
            path.parent.mkdir(mode=0o700, exist_ok=True)  # which fails if the exam has been deleted
            if shutil.disk_usage(self.folder).free < size + 2 * (exam.size - exam.size_ahead):
                raise StoreError("the rest of the disk is left for the next scan")
            self._make_room(size, exam.folder, may_take_work=False)
            descriptor = os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
            os.ftruncate(descriptor, size)  # so that it counts from now on
        try:
            with os.fdopen(descriptor, "w+b") as file:
                write(file)
                file.truncate()
            with self._locked(tidy=False):
                partial.replace(path)
        except BaseException:
            self.remove_pieces(exam, lambda piece: piece == partial)
            raise

    def remove_pieces(self, exam: StoredExam, is_unwanted: Callable[[Path], bool]) -> None:
        with self._locked(tidy=False):
            for piece in filter(is_unwanted, _pieces_in(exam.folder)):
                piece.unlink()

    @contextmanager
    def turn_to_work_ahead(self, wait: Callable[[], None]) -> Iterator[None]:
        """For one holder at a time, of all processes. `wait` is called between tries, and may raise."""
        with os.fdopen(os.open(self.folder / "ahead-lock", os.O_RDWR | os.O_CREAT, 0o600), "rb") as lock:
            while True:
                with suppress(BlockingIOError):
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                wait()
            yield

    @contextmanager
    def _locked(self, tidy: bool = True) -> Iterator[None]:
        """The kernel lets go of the lock when its holder is killed. Whoever takes it tidies up first, as a rule."""
        try:
            if tidy:
                self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with os.fdopen(os.open(self.folder / "lock", os.O_RDWR | os.O_CREAT, 0o600), "rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if tidy:
                    self._tidy()
                if not (self.folder / "secret").exists():
                    with replacing(self.folder / "secret", 0o600) as file:
                        file.write(secrets.token_bytes(32))
                yield
        except OSError as error:
            raise StoreError(f"the exam store {self.folder} cannot be written: {error.strerror or error}") from None

    def _tidy(self) -> None:
        exams = self._exams()
        for folder in (self.folder, *(exam.folder for exam in exams)):
            for partial in folder.glob(PARTIAL_PATTERN):
                # The store's folder may be one in which other output is being written.
                if folder != self.folder or self._has_expired(partial):
                    partial.unlink()
        for exam in exams:
            if exam.age_seconds > 3600 * self.limits.store_hours or not exam.files:
                shutil.rmtree(exam.folder)
        for path in self.folder.iterdir():
            if _NOISE_FILE.fullmatch(path.name) and self._has_expired(path):
                path.unlink()

    def _make_room(self, size: int, folder: Path, may_take_work: bool) -> None:
        """For the exam in `folder`. Delivered exams give way, the oldest first, and their work ahead before them.

        A scan may then take the place of any work ahead.
        """
        exams = self._exams()
        excess = sum(exam.size for exam in exams) + size - self.limits.store_bytes
        delivered = [exam for exam in exams if exam.delivered and exam.folder != folder]
        spare = [(exam.folder / _AHEAD, exam.size_ahead) for exam in delivered]
        spare += [(exam.folder, exam.size - exam.size_ahead) for exam in delivered]
        if may_take_work:
            others = (exam for exam in exams if not exam.delivered or exam.folder == folder)
            spare += [(exam.folder / _AHEAD, exam.size_ahead) for exam in others]
        if excess > sum(freed for _, freed in spare):
            raise StoreError(
                f"the exam store is full: its limit is {self.limits.store_bytes} bytes (SIMIT_MAX_STORE_BYTES); "
                "finish or delete waiting exams with `simit exams`"
            )
        for path, freed in spare:
            if excess > 0 and freed:
                shutil.rmtree(path)
                excess -= freed

    def _exams(self) -> list[StoredExam]:
        exams = [_exam_in(path) for path in self.folder.iterdir() if _EXAM_FOLDER.fullmatch(path.name)]
        return sorted(exams, key=lambda exam: max(exam.files.values(), default=0))

    def _has_expired(self, path: Path) -> bool:
        return time.time() - path.stat().st_mtime > 3600 * self.limits.store_hours

    def _open_exam(self, identity: ExamIdentity) -> StoredExam:
        """Exams under one name share the end of their folders' names. Each has a start of its own, which is its ID."""
        digits = self._hash(identity.key)
        if not identity.by_name_only:
            return _exam_in(self.folder / f"exam-{digits}")
        new = self.folder / f"exam-{secrets.token_hex(_ID_DIGITS // 2)}{digits[_ID_DIGITS:]}"
        return _exam_in(min(self._open_namesakes(new), default=new))

    def _open_namesakes(self, folder: Path) -> list[Path]:
        pattern = f"exam-{'?' * _ID_DIGITS}{folder.name.removeprefix('exam-')[_ID_DIGITS:]}"
        return [other for other in self.folder.glob(pattern) if not (other / _CLOSED).exists()]

    def _noise_file(self, key: str) -> Path:
        return self.folder / f"noise-{self._hash(key)}.npz"

    def _hash(self, key: str) -> str:
        return hmac.new((self.folder / "secret").read_bytes(), key.encode(), "sha256").hexdigest()[:32]


def _exam_in(folder: Path) -> StoredExam:
    states = {path: path.stat() for path in folder.glob("scan-*.npz")}
    files = {path: state.st_mtime_ns for path, state in states.items()}
    marks = ((folder / name).exists() for name in (_DELIVERED, _CLOSED, _BY_NAME_ONLY))
    size_ahead = sum(piece.stat().st_size for piece in _pieces_in(folder))
    return StoredExam(folder, files, sum(state.st_size for state in states.values()) + size_ahead, size_ahead, *marks)


def _pieces_in(folder: Path) -> list[Path]:
    """With those that are not yet whole."""
    try:
        return list((folder / _AHEAD).iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
