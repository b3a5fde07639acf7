"""The scans of a stored exam that take part in its joint images, and what those images say about them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

from gadgets.errors import StoreError, quoted
from gadgets.exam import protocol
from gadgets.exam.archive import StoredScan
from gadgets.exam.coils import ScanWithCoils
from gadgets.exam.evidence import spelled_age
from gadgets.exam.lending import borrow, lent_frames
from gadgets.exam.repeats import with_earlier_copies
from gadgets.exam.store import StoredExam
from gadgets.intake.scan import Scan
from gadgets.settings.model import Settings

ScansInMemory = dict[tuple[Path, int], Scan]  # by their file, and the time at which that was written


class Roster:
    def __init__(self, exam: StoredExam, settings: Settings, in_memory: ScansInMemory | None = None) -> None:
        """Scans that are `in_memory` are not read again, and those that are read join them."""
        self._in_memory = {} if in_memory is None else in_memory
        for file in self._in_memory.copy().keys() - exam.files.items():  # replaced since, or of another exam
            self._in_memory.pop(file, None)
        self._exam, self._options, self._scans = exam, settings.options, exam.scans()
        self.exam_id = exam.id
        self._left_out: list[str] = []
        usable = []
        for scan in self._scans:
            if not protocol.counts(scan.name, settings):
                continue
            if scan.is_calibrated or lent_frames(scan.with_coils(), self._lenders(scan)):
                usable.append(scan)
            else:
                self._left_out.append(f"the scan {_title(scan)} was left out: no scan has coil maps for it")
        self.copies = with_earlier_copies(usable, lambda scan: scan.prescription)
        self.awaited = protocol.awaited([alike[-1] for alike in self.copies], settings)
        self.may_end_with_next = protocol.may_end_with_next([alike[-1] for alike in self.copies], settings)

    def load(self) -> list[list[Scan]]:
        """A damaged earlier copy does not hold up the exam: sending the scan again is the remedy for it."""
        copies = []
        for *earlier, newest in self.copies:
            loaded = []
            for scan in earlier:
                try:
                    loaded.append(self._load(scan))
                except StoreError:
                    self._left_out.append(f"an earlier copy of the scan {_title(scan)} was left out: it is damaged")
            copies.append([*loaded, self._load(newest)])
        return copies

    def read_ahead(self, check: Callable[[], None]) -> None:
        """Take the newest copies into memory. `check` is called before each, and may raise."""
        for *_, newest in self.copies:
            check()
            self._read(newest)

    def notes(self, arrived: Path | None = None) -> list[str]:
        """`arrived` is the file of the scan whose sender gets the images."""
        notes = [*self._left_out, *(note for scan in self._scans for note in scan.admission.notes)]
        for scan in (scan for alike in self.copies for scan in alike if self._exam.by_name_only):
            if scan.path != arrived:
                age = spelled_age(self._exam.age_of(scan))
                notes.append(f"exam_key joined the stored scan {_title(scan)}, received {age} ago")
            if scan.admission.is_unconfirmed:
                notes.append(
                    f"the anatomy of the scan {_title(scan)} could not be matched with that of the scans before it: "
                    "check that they are of one patient"
                )
        return notes

    def _load(self, scan: StoredScan) -> Scan:
        loaded = self._read(scan)
        loan = None if scan.is_calibrated else borrow(loaded, self._lenders(scan), self._options)
        return (loan.borrower if loan else loaded).scan

    def _read(self, scan: StoredScan) -> ScanWithCoils:
        file = scan.path, self._exam.files[scan.path]
        loaded = scan.with_coils(self._in_memory.get(file))
        self._in_memory.setdefault(file, loaded.scan)
        return loaded

    def _lenders(self, borrower: StoredScan) -> Iterator[ScanWithCoils]:
        nearest = sorted(self._scans, key=lambda scan: abs(scan.rank - borrower.rank))
        return (scan.with_coils() for scan in nearest if scan.is_calibrated)


def _title(scan: StoredScan) -> str:
    return quoted(scan.name) if scan.name else f"number {scan.rank + 1}"
