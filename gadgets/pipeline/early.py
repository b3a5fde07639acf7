"""Work while an exam's last scan arrives: the earlier scans are read, and its complete slices are solved jointly.

It is a guess that the scan belongs to that exam, and that these slices will stay as they are. So all is kept only in
memory: a scan under its file, and a result under the fingerprint of its inputs. The joint stage finds them only if the
guess was right.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gadgets.errors import StoreError
from gadgets.exam import protocol
from gadgets.exam.identity import ExamIdentity, exam_identity
from gadgets.exam.roster import Roster
from gadgets.exam.shelf import ExamShelf, ShelfInMemory
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.intake.scan import Frame, FrameKey, Scan
from gadgets.intake.stream import Intake
from gadgets.pipeline.context import EarlyWork
from gadgets.pipeline.joint import shelve_complete_slices
from recon_core.errors import InputError

log = logging.getLogger(__name__)

_PATIENCE = 0.2  # seconds: slices that end together with their scan leave no time to gain
_LOOK_AGAIN = 10.0  # seconds: the scan before may not have reached the store when this one begins


class _EndedError(Exception):
    """The scan has ended, and the joint stage takes over."""


class EarlySolver:
    def __init__(self, intake: Intake, store: ExamStore) -> None:
        self._work = EarlyWork({}, {})
        self._intake, self._store = intake, store
        self._frames: dict[FrameKey, Frame] = {}
        self._has_news, self._has_ended = threading.Event(), threading.Event()

    def begin(self) -> None:
        """Call it once the first image readout has come. Returns at once."""
        header, settings = self._intake.header, self._intake.settings
        may_be_last = protocol.spans_scans(settings) and (settings.last_scan or not settings.more_scans)
        is_wanted = settings.options.work_ahead and not settings.options.scheduler
        if not (may_be_last and is_wanted and header and protocol.counts(header.protocol_name, settings)):
            self.stop()
        else:
            threading.Thread(target=self._run, name="simit-early", daemon=True).start()

    def add(self, frame: Frame) -> None:
        """One that looks complete, with its guidance. Returns at once."""
        if self._has_ended.is_set() or frame.lines.shape[0] > 1:
            return
        self._frames[frame.label.key] = frame
        self._has_news.set()

    def stop(self) -> EarlyWork:
        """Returns at once, with what was finished. The thread stops at its next scan or step."""
        self._has_ended.set()
        self._has_news.set()
        return self._work

    def _run(self) -> None:
        try:
            with suppress(_EndedError, InputError, StoreError, OSError):  # the joint stage reports what is a fault
                self._wait()
                self._work_on_exam()
        except Exception:
            log.exception("slices could not be solved early, and are left to the joint stage")
        finally:
            self.stop()
            self._frames.clear()

    def _work_on_exam(self) -> None:
        header, settings = self._intake.header, self._intake.settings
        if not (identity := header and exam_identity(header, settings.exam_key)):
            return
        self._read_ahead(identity)
        self._wait()
        exam = self._store.open_exam(identity)
        roster = Roster(exam, settings, self._work.scans)
        members: Sequence[protocol.ProtocolScan] = [*(alike[-1] for alike in roster.copies), self._scan()]
        is_last = settings.last_scan or (roster.awaited and not protocol.awaited(members, settings))
        if roster.copies and is_last:
            with self._store.turn_to_work_ahead(self._wait):  # the first stage comes first
                earlier = [alike[-1] for alike in roster.load()]
            self._solve(exam, earlier)

    def _read_ahead(self, identity: ExamIdentity) -> None:
        """Until the first frame is complete. Only its frames will tell for sure whether this scan is the last."""
        settings, seen = self._intake.settings, dict[Path, int]()
        while not self._has_news.is_set():
            exam = self._store.open_exam(identity)
            if exam.files != seen:
                seen, roster = exam.files, Roster(exam, settings, self._work.scans)
                if settings.last_scan or (roster.awaited and roster.may_end_with_next):
                    with self._store.turn_to_work_ahead(self._wait):
                        roster.read_ahead(self._check)
                    self._get_ready()
            self._has_news.wait(_LOOK_AGAIN)

    def _get_ready(self) -> None:
        def check() -> None:
            if self._has_news.is_set():  # guidance has begun, and must not wait for a kernel that it does not need
                raise _EndedError

        with suppress(_EndedError):
            check()
            from recon_core.exam import get_ready  # kept off the reader's start-up

            get_ready([frame.lines for scan in self._work.scans.copy().values() for frame in scan.frames], check)

    def _solve(self, exam: StoredExam, earlier: Sequence[Scan]) -> None:
        shelf, begun = ShelfInMemory(self._work.pieces, ExamShelf(self._store, exam)), set[FrameKey]()
        is_logged = False
        while self._has_news.wait():
            self._has_news.clear()
            self._check()
            scan = self._scan()
            shelve_complete_slices([*earlier, scan], begun, self._intake.settings, shelf, self._check)
            if self._work.pieces and not is_logged:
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
