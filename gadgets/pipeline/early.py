"""The joint solve of those slices of an exam's last scan that are complete, while the others still arrive.

It is a guess that the scan belongs to that exam, and that these slices will stay as they are. So the results are only
kept in memory, under the fingerprint of their inputs, and the joint stage finds them only if the guess was right.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from gadgets.errors import StoreError
from gadgets.exam import protocol
from gadgets.exam.identity import exam_identity
from gadgets.exam.roster import Roster
from gadgets.exam.shelf import ExamShelf, ShelfInMemory
from gadgets.exam.store import ExamStore
from gadgets.intake.scan import Frame, FrameKey, Scan
from gadgets.intake.stream import Intake
from gadgets.pipeline.joint import shelve_complete_slices
from recon_core.errors import InputError

if TYPE_CHECKING:
    from recon_core.compute.packing import Packed

log = logging.getLogger(__name__)

_PATIENCE = 0.2  # seconds: slices that end together with their scan leave no time to gain


class _EndedError(Exception):
    """The scan has ended, and the joint stage takes over."""


class EarlySolver:
    def __init__(self, intake: Intake, store: ExamStore) -> None:
        self._pieces: dict[str, Packed] = {}
        self._intake, self._store = intake, store
        self._frames: dict[FrameKey, Frame] = {}
        self._has_news, self._has_ended = threading.Event(), threading.Event()

    def add(self, frame: Frame) -> None:
        """One that looks complete, with its guidance. Returns at once."""
        if self._has_ended.is_set() or frame.lines.shape[0] > 1 or not protocol.spans_scans(self._intake.settings):
            return
        if not self._frames:
            threading.Thread(target=self._run, name="simit-early", daemon=True).start()
        self._frames[frame.label.key] = frame
        self._has_news.set()

    def stop(self) -> dict[str, Packed]:
        """Returns at once, with the pieces that were finished. The solver stops at its next step."""
        self._has_ended.set()
        self._has_news.set()
        return self._pieces

    def _run(self) -> None:
        try:
            with suppress(_EndedError, InputError, StoreError, OSError):  # the joint stage reports what is a fault
                self._wait()
                self._solve()
        except Exception:
            log.exception("slices could not be solved early, and are left to the joint stage")
        finally:
            self.stop()
            self._frames.clear()

    def _solve(self) -> None:
        header, settings = self._intake.header, self._intake.settings
        identity = header and exam_identity(header, settings.exam_key)
        if not identity or not protocol.counts(self._scan().name, settings):
            return
        exam = self._store.open_exam(identity)
        roster = Roster(exam, settings)
        members: Sequence[protocol.ProtocolScan] = [*(alike[-1] for alike in roster.copies), self._scan()]
        is_last = settings.last_scan or (roster.awaited and not protocol.awaited(members, settings))
        if not (roster.copies and is_last):
            return
        with self._store.turn_to_work_ahead(self._wait):  # the first stage comes first
            earlier = [alike[-1] for alike in roster.load()]
        shelf, begun = ShelfInMemory(self._pieces, ExamShelf(self._store, exam)), set[FrameKey]()
        is_logged = False
        while self._has_news.wait():
            self._has_news.clear()
            self._check()
            scan = self._scan()
            shelve_complete_slices([*earlier, scan], begun, settings, shelf, self._check)
            if self._pieces and not is_logged:
                is_logged = True
                log.info("exam %s: solving its last scan early, as its slices become complete", exam.id)
            begun = {frame.label.key for frame in scan.frames}

    def _scan(self) -> Scan:
        return Scan(tuple(frame for _, frame in sorted(self._frames.copy().items())))

    def _wait(self) -> None:
        self._has_ended.wait(_PATIENCE)
        self._check()

    def _check(self, _fraction: float = 0.0) -> None:
        if self._has_ended.is_set():
            raise _EndedError
