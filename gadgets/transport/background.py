"""Where work ahead runs: on a thread of the server, or in a process that outlives Gadgetron's child."""

from __future__ import annotations

import logging
import math
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gadgets.errors import StoreError
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.limits import Limits
from gadgets.pipeline.ahead import work_ahead_on
from gadgets.quick_exit import exit_without_collecting

log = logging.getLogger(__name__)

_WORTH_A_PROCESS = 100_000  # voxels: fewer are solved in less time than a process takes to start
_NICENESS = 10  # nothing ever waits for that process


class AheadThread:
    """Takes the waiting exams in turn."""

    def __init__(self, store: ExamStore) -> None:
        self._store = store
        self._exams: dict[Path, StoredExam] = {}
        self._changed = threading.Condition()
        self._stopped = threading.Event()

    def add(self, exam: StoredExam) -> None:
        with self._changed:
            self._exams[exam.folder] = exam
            self._changed.notify()

    @contextmanager
    def running(self) -> Iterator[None]:
        threading.Thread(target=self._work, name="simit-ahead", daemon=True).start()
        try:
            yield
        finally:
            with self._changed:
                self._stopped.set()
                self._changed.notify()

    def _work(self) -> None:
        with suppress(StoreError):  # the server reports it
            for exam in self._store.exams():  # those that an earlier server left, if the patient may still be there
                if exam.age_seconds < 60 * self._store.limits.pause_minutes:
                    with self._changed:
                        self._exams.setdefault(exam.folder, exam)
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._exams or self._stopped.is_set())
                if self._stopped.is_set():
                    return
                exam = self._exams.pop(next(iter(self._exams)))
            work_ahead_on(exam, self._store, self._stopped)


def start_process(exam: StoredExam) -> None:
    """Gadgetron waits for its child, but not for this one. It shares no pipe or socket with either."""
    frames = (frame for scan in exam.readable_scans() for frame in scan.prescription.frames)
    if sum(math.prod(shape) for _, shape in frames) < _WORTH_A_PROCESS:
        return
    command, nowhere = [sys.executable, "-m", __name__, str(exam.folder)], subprocess.DEVNULL
    try:
        subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere).returncode = 0  # it is not waited for
    except OSError as error:
        log.warning("exam %s: its work ahead is left to the joint stage: %s", exam.id, error.strerror or error)


def _main(folder: Path) -> None:
    exit_without_collecting()
    os.nice(_NICENESS)
    store = ExamStore(folder.parent, Limits.from_environment())
    for exam in store.exams():
        if exam.folder == folder:
            work_ahead_on(exam, store, threading.Event())


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
