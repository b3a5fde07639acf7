"""Guidance goes first: other work of ours waits for it before each kernel. Other programs are never waited for.

Within a process a counter tells of it. Between the processes of one user a shared lock on a file does, which the
system releases if its holder is killed. The holder also keeps the file's time fresh, so that it is not waited for
while it is suspended.
"""

from __future__ import annotations

import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress

if sys.platform != "win32":
    import fcntl

_LONGEST_WAIT = 0.5  # seconds in each step, so that a flood of urgent work cannot stop the rest
_POLL_SECONDS = 0.004
_BEAT_SECONDS = 0.1
_STALE_SECONDS = 1.0


class _Patience(threading.local):
    seconds_left = 0.0  # that this thread will still wait in its present step
    next_look = 0.0


class _Urgency:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._count = 0
        self._is_online = False
        self._patience = _Patience()

    def go_online(self) -> None:
        """From now on other processes wait too. Offline they must not: a batch's processes would stall each other."""
        self._is_online = True

    @contextmanager
    def __call__(self) -> Iterator[None]:
        self._patience.seconds_left = 0.0  # or the thread would wait for itself
        with self._changed:
            self._count += 1
        try:
            with _flag_raised() if self._is_online else nullcontext():
                yield
        finally:
            with self._changed:
                self._count -= 1
                self._changed.notify_all()

    def wait(self) -> None:
        """Begins a step of work that gives way."""
        self._patience.seconds_left, self._patience.next_look = _LONGEST_WAIT, 0.0
        self.wait_within_step()

    def wait_within_step(self) -> None:
        """A step lasts nearly as long as the guidance of a slice. A thread that takes no steps never waits."""
        patience = self._patience
        if patience.seconds_left <= 0 or (now := time.monotonic()) < patience.next_look:
            return
        end = now + patience.seconds_left
        if self._count:
            with self._changed:
                self._changed.wait_for(lambda: not self._count, patience.seconds_left)
        while time.monotonic() < end and _flag_is_raised():
            time.sleep(_POLL_SECONDS)
        now = time.monotonic()
        patience.seconds_left, patience.next_look = end - now, now + _POLL_SECONDS


urgent = _Urgency()


def _flag_path() -> str:
    return f"{tempfile.gettempdir()}/simit-guidance-{os.geteuid()}"


@contextmanager
def _opened_flag(create: bool) -> Iterator[int | None]:
    """None if there is no such file to be had, or if it is a stranger's. Each use opens it anew, for its own lock."""
    with ExitStack() as stack:
        flag = None
        if sys.platform != "win32":
            with suppress(OSError):
                mode = os.O_RDWR | os.O_NOFOLLOW | os.O_NONBLOCK | (os.O_CREAT if create else 0)
                opened = os.open(_flag_path(), mode, 0o600)
                stack.callback(os.close, opened)
                flag = opened if os.fstat(opened).st_uid == os.geteuid() else None
        yield flag


@contextmanager
def _flag_raised() -> Iterator[None]:
    with _opened_flag(create=True) as flag:
        if flag is None:
            yield
            return
        done = threading.Event()

        def renew() -> None:
            with suppress(OSError):  # guidance never waits for the lock: the next beat tries again
                os.utime(flag)
                fcntl.flock(flag, fcntl.LOCK_SH | fcntl.LOCK_NB)

        def beat() -> None:
            while not done.wait(_BEAT_SECONDS):
                renew()

        renew()
        heart = threading.Thread(target=beat, name="simit-urgent", daemon=True)
        heart.start()
        try:
            yield
        finally:
            done.set()
            heart.join()


def _flag_is_raised() -> bool:
    try:  # this is the usual answer, and far cheaper than opening the file
        if sys.platform == "win32" or abs(time.time() - os.lstat(_flag_path()).st_mtime) > _STALE_SECONDS:
            return False
    except OSError:
        return False
    with _opened_flag(create=False) as flag:
        if flag is None:
            return False
        try:
            fcntl.flock(flag, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False
