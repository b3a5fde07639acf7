"""Where finished scans wait for the rest of their exam. One folder, shared by all processes of one user."""

from __future__ import annotations

import fcntl
import hmac
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gadgets.atomic import PARTIAL_PATTERN, replacing, sync_folder
from gadgets.errors import StoreError, quoted
from gadgets.exam import archive
from gadgets.exam.archive import StoredScan
from gadgets.exam.identity import ExamIdentity, scan_key
from gadgets.intake.noise import Noise
from gadgets.intake.scan import Scan
from gadgets.limits import Limits
from gadgets.settings.model import Settings

_EXAM_FOLDER = re.compile(r"exam-[0-9a-f]{32}")
_NOISE_FILE = re.compile(r"noise-[0-9a-f]{32}\.npz")
_DELIVERED, _BY_NAME_ONLY = "delivered", "by-name-only"
_RESCAN = "this scan took the place of an earlier one with the same name, times and orientation"


def default_store_folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111 (never raises)
    return Path(os.environ.get("SIMIT_STORE") or Path(state, "gadgetron-simit"))


@dataclass(frozen=True)
class StoredExam:
    """One exam as it stood at one moment."""

    folder: Path
    files: dict[Path, int]  # the scans' files, with the time at which each was written, in ns
    size: int
    delivered: bool  # its joint images have been sent, and no scan has come since

    @property
    def id(self) -> str:
        return self.folder.name.removeprefix("exam-")[:12]

    @property
    def age_seconds(self) -> float:
        return time.time() - max(self.files.values(), default=0) / 1e9

    def scans(self) -> list[StoredScan]:
        return sorted(map(archive.read_stored_scan, self.files), key=lambda scan: scan.rank)

    def newest_settings(self) -> Settings:
        return archive.read_stored_scan(max(self.files, key=self.files.__getitem__)).settings


class ExamStore:
    """Touches nothing in `folder` but its own files. Names are keyed hashes, so they tell nothing about a patient."""

    def __init__(self, folder: Path, limits: Limits) -> None:
        self.folder, self._limits = folder, limits

    def add_scan(self, identity: ExamIdentity, scan: Scan, settings: Settings) -> StoredExam:
        """Returns the exam with this scan in it. Of two scans that end together, only the later sees both."""
        with self._locked():
            folder = self._exam_folder(identity.key)
            path = folder / f"scan-{self._hash(scan_key(scan))}.npz"
            scan = scan.with_note(_RESCAN) if path.exists() else scan
            self._make_room(sum(array.nbytes for array in archive.scan_arrays(scan).values()), path)
            folder.mkdir(mode=0o700, exist_ok=True)
            sync_folder(self.folder)
            (folder / _DELIVERED).unlink(missing_ok=True)
            if identity.by_name_only:
                (folder / _BY_NAME_ONLY).touch(0o600)
            with replacing(path, 0o600) as file:
                archive.write_scan(file, scan, _rank(path), settings)
            return _exam_in(folder)

    def exam(self, exam_key: str) -> StoredExam:
        with self._locked():
            return _exam_in(self._exam_folder(exam_key))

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

    def settle(self, exam: StoredExam) -> None:
        """A finished exam stays for rescans, unless only a name marks it: the next patient might be given the same."""
        if (exam.folder / _BY_NAME_ONLY).exists():
            self.delete(exam)
        else:
            self.mark_delivered(exam)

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

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """The kernel lets go of the lock when its holder is killed. Whoever takes it tidies up first."""
        try:
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with os.fdopen(os.open(self.folder / "lock", os.O_RDWR | os.O_CREAT, 0o600), "rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                self._tidy()
                if not (self.folder / "secret").exists():
                    with replacing(self.folder / "secret", 0o600) as file:
                        file.write(secrets.token_bytes(32))
                yield
        except OSError as error:
            raise StoreError(f"the exam store {self.folder} cannot be written: {error.strerror or error}") from None

    def _tidy(self) -> None:
        for folder in (self.folder, *(exam.folder for exam in self._exams())):
            for partial in folder.glob(PARTIAL_PATTERN):
                # The store's folder may be one in which other output is being written.
                if folder != self.folder or self._has_expired(partial):
                    partial.unlink()
        for exam in self._exams():
            if exam.age_seconds > 3600 * self._limits.store_hours or not exam.files:
                shutil.rmtree(exam.folder)
        for path in self.folder.iterdir():
            if _NOISE_FILE.fullmatch(path.name) and self._has_expired(path):
                path.unlink()

    def _make_room(self, size: int, path: Path) -> None:
        """Only exams whose images were delivered give way, the oldest first."""
        exams = self._exams()
        excess = sum(exam.size for exam in exams) + size - self._limits.store_bytes
        excess -= path.stat().st_size if path.exists() else 0
        spare = [exam for exam in exams if exam.delivered and exam.folder != path.parent]
        if excess > sum(exam.size for exam in spare):
            raise StoreError(
                f"the exam store is full: its limit is {self._limits.store_bytes} bytes (SIMIT_MAX_STORE_BYTES); "
                "finish or delete waiting exams with `simit exams`"
            )
        for exam in spare:
            if excess > 0:
                shutil.rmtree(exam.folder)
                excess -= exam.size

    def _exams(self) -> list[StoredExam]:
        exams = [_exam_in(path) for path in self.folder.iterdir() if _EXAM_FOLDER.fullmatch(path.name)]
        return sorted(exams, key=lambda exam: max(exam.files.values(), default=0))

    def _has_expired(self, path: Path) -> bool:
        return time.time() - path.stat().st_mtime > 3600 * self._limits.store_hours

    def _exam_folder(self, exam_key: str) -> Path:
        return self.folder / f"exam-{self._hash(exam_key)}"

    def _noise_file(self, key: str) -> Path:
        return self.folder / f"noise-{self._hash(key)}.npz"

    def _hash(self, key: str) -> str:
        return hmac.new((self.folder / "secret").read_bytes(), key.encode(), "sha256").hexdigest()[:32]


def _exam_in(folder: Path) -> StoredExam:
    states = {path: path.stat() for path in folder.glob("scan-*.npz")}
    files = {path: state.st_mtime_ns for path, state in states.items()}
    return StoredExam(folder, files, sum(state.st_size for state in states.values()), (folder / _DELIVERED).exists())


def _rank(path: Path) -> int:
    """A rescan takes the place of the earlier copy; any other scan comes last."""
    ranks = []
    for other in path.parent.glob("scan-*.npz"):
        try:
            rank = archive.read_stored_scan(other).rank
        except StoreError:
            continue  # reported when the exam is read; a damaged copy must still be replaceable
        if other == path:
            return rank
        ranks.append(rank)
    return max(ranks, default=-1) + 1
