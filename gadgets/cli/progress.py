"""How far long work has come: bars on a terminal, and plain lines in a pipe or a log."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from gadgets.errors import printable

Stage = Callable[[str], Callable[[float], None]]

LINE_SECONDS = 10.0  # between two plain lines, and before the first: quick work prints none
COMPILING = "recon_core.compute.first_run"  # the logger that tells of it


@contextmanager
def progress_bars() -> Iterator[Stage]:
    """Yields a function that starts a named piece of work, and returns where to tell its finished fraction."""
    with _bars() if sys.stderr.isatty() else _lines() as stage:
        log, show = logging.getLogger(COMPILING), _CompilingShown(stage)
        log.addFilter(show)
        try:
            yield stage
        finally:
            log.removeFilter(show)


class _CompilingShown(logging.Filter):
    """Takes those records out of the log, and shows them as a bar or as plain lines."""

    def __init__(self, stage: Stage) -> None:
        super().__init__()
        self._stage = stage
        self._bar: Callable[[float], None] | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        fraction = getattr(record, "fraction", None)
        if fraction is not None:
            self._bar = self._bar or self._stage("compiling the solver, only this once")
            self._bar(fraction)
        if fraction is None or not sys.stderr.isatty():
            with suppress(OSError):
                print(f"simit: {record.getMessage()}", file=sys.stderr, flush=True)
        return False


@contextmanager
def _bars() -> Iterator[Stage]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    # What is printed meanwhile goes above the bars, unless it is meant for a file.
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=sys.stdout.isatty()) as bars:

        def stage(name: str) -> Callable[[float], None]:
            task = bars.add_task(printable(name), total=None)
            return lambda fraction: bars.update(task, total=1, completed=fraction)

        yield stage


@contextmanager
def _lines() -> Iterator[Stage]:
    """A thread keeps the time, so that lines also come while a large file is read."""
    start, ended, latest = time.monotonic(), threading.Event(), "starting"

    def stage(name: str) -> Callable[[float], None]:
        nonlocal latest
        latest = name

        def tell(fraction: float) -> None:
            nonlocal latest
            latest = f"{name}: {int(100 * fraction)}%"

        return tell

    def keep_telling() -> None:
        while not ended.wait(LINE_SECONDS):
            minutes, seconds = divmod(int(time.monotonic() - start), 60)
            with suppress(OSError):  # the work goes on without a reader
                sys.stderr.write(f"simit: [{minutes}:{seconds:02}] {printable(latest)}\n")
                sys.stderr.flush()

    clock = threading.Thread(target=keep_telling, name="simit-progress", daemon=True)
    clock.start()
    try:
        yield stage
    finally:
        ended.set()
        clock.join()
