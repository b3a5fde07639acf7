"""Work ahead: the first stage of an exam that waits for a further scan."""

from __future__ import annotations

import logging
import threading
import time

from gadgets.errors import explain
from gadgets.exam.roster import Roster
from gadgets.exam.shelf import ExamShelf
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.pipeline.joint import shelve_first_stage

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.05


class _OvertakenError(Exception):
    """The work is no longer wanted."""


def work_ahead_on(exam: StoredExam, store: ExamStore, unwanted: threading.Event) -> None:
    """Ends early if the exam gains a scan, or is finished or deleted. Nothing depends on it, so a fault is only logged.

    One exam of a store is worked on at a time, to bound the memory.
    """

    def check(_fraction: float = 0.0) -> None:
        if unwanted.is_set() or not exam.still_waits():
            raise _OvertakenError

    def wait() -> None:
        unwanted.wait(_POLL_SECONDS)
        check()

    try:
        check()
        with store.turn_to_work_ahead(wait):
            start, settings, shelf = time.monotonic(), exam.newest_settings(), ExamShelf(store, exam)
            roster = Roster(exam, settings)
            if roster.copies and roster.awaited and roster.may_end_with_next:
                shelve_first_stage(roster.load(), settings, shelf, check)
                shelf.discard_unused()
                log.info("exam %s: worked ahead for %.1f s", exam.id, time.monotonic() - start)
    except _OvertakenError:
        pass
    except Exception as error:
        if exam.still_waits() and not unwanted.is_set():
            log.warning("exam %s: its work ahead is left to the joint stage: %s", exam.id, explain(error))
