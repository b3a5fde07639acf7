"""One set of threads for all kernels. Work is cut the same way for any number of them, so results are identical."""

from __future__ import annotations

import ctypes
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Generic, TypeVar

import threadpoolctl

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Waking a thread costs about as much as a light pass over this many numbers.
_WORTH_A_THREAD = 60_000
_SECONDS_AWAKE = 0.0004
# Unlike `os.sched_yield`, it lets go of the GIL.
_let_others_run = ctypes.CDLL(None).sched_yield if os.name == "posix" else None


@cache
def thread_count() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    if (wanted := os.environ.get("NUMBA_NUM_THREADS", "").strip()).isdecimal() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class PerThread(Generic[Answer]):
    """A workspace for each thread that asks, made once."""

    def __init__(self, make: Callable[[], Answer]) -> None:
        self._make = make
        self._made: dict[int, Answer] = {}

    def get(self) -> Answer:
        thread = threading.get_ident()
        if thread not in self._made:
            self._made[thread] = self._make()
        return self._made[thread]


def _awaited(inbox: queue.SimpleQueue[Item]) -> Item:
    """The next task is seldom far off, and a core that has gone to sleep is slow to wake, above all a virtual one."""
    end = time.perf_counter() + _SECONDS_AWAKE
    while _let_others_run and inbox.empty() and time.perf_counter() < end:
        _let_others_run()
    return inbox.get()


class _Batch:
    """Tasks that the caller and any idle helpers take one by one.

    While the caller waits for the last of them, it helps with any batches that they start in turn.
    """

    def __init__(self, tasks: Sequence[Callable[[], Any]]) -> None:
        self._waiting, self._count, self._parent = deque(tasks), len(tasks), _local.batch
        self._news: queue.SimpleQueue[_Batch | BaseException | None] = queue.SimpleQueue()  # None: a task has ended

    def run(self) -> None:
        for _ in range(min(self._count, thread_count()) - 1):
            _helpers(os.getpid()).put(self)
        ancestor = self._parent
        while ancestor is not None:
            ancestor._news.put(self)
            ancestor = ancestor._parent
        self.work()
        endings: list[BaseException | None] = []
        while len(endings) < self._count:
            if isinstance(news := _awaited(self._news), _Batch):
                news.work()
            else:
                endings.append(news)
        for error in filter(None, endings):
            raise error

    def work(self) -> None:
        before, _local.batch = _local.batch, self
        try:
            while task := self._next():
                try:
                    task()
                except BaseException as error:
                    self._news.put(error)
                else:
                    self._news.put(None)
        finally:
            _local.batch = before

    def _next(self) -> Callable[[], Any] | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None


class _ThreadState(threading.local):
    batch: _Batch | None = None  # whose task this thread is running
    is_alone: Callable[[], bool] = staticmethod(lambda: False)  # whether the other cores are taken


_local = _ThreadState()


@cache
def _helpers(process: int) -> queue.SimpleQueue[_Batch]:
    """Keyed by process, as threads do not survive a fork."""
    inbox: queue.SimpleQueue[_Batch] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            _awaited(inbox).work()

    for _ in range(thread_count() - 1):
        threading.Thread(target=serve, name="simit-kernel", daemon=True).start()
    return inbox


def free_threads() -> int:
    """How many threads the caller may keep busy."""
    return 1 if _local.is_alone() else thread_count()


@contextmanager
def on_one_thread() -> Iterator[None]:
    before, _local.is_alone = _local.is_alone, lambda: True
    try:
        yield
    finally:
        _local.is_alone = before


def _alone(size: int) -> bool:
    return size < _WORTH_A_THREAD or free_threads() == 1


def run(tasks: Sequence[Callable[[], Any]], size: int) -> None:
    """Run independent tasks and wait for all. `size` is roughly how many numbers they touch together."""
    if _alone(size) or len(tasks) == 1:
        for task in tasks:
            task()
    else:
        _Batch(tasks).run()


def split(kernel: Callable[..., Any], length: int, *arguments: Any, size: int) -> None:
    """Call `kernel(start, stop, *arguments)` on ranges that cover `length`. Each index must be independent."""
    if _alone(size):
        kernel(0, length, *arguments)
        return
    run([partial(kernel, *ends, *arguments) for ends in ranges(length)], size)


def ranges(length: int) -> list[tuple[int, int]]:
    """The start and the stop of a piece of `length` for each free thread."""
    pieces = min(length, free_threads())
    return [(length * i // pieces, length * (i + 1) // pieces) for i in range(pieces)]


def gather(function: Callable[[int], Answer], count: int, size: int) -> list[Answer]:
    """`run` for a few short tasks with results."""
    answers: dict[int, Answer] = {}
    run([partial(lambda i: answers.update({i: function(i)}), i) for i in range(count)], size)
    return [answers[i] for i in range(count)]


def each(function: Callable[[Item], Answer], items: Iterable[Item], count: int) -> Iterator[Answer]:
    """Map in order. With enough items each thread takes whole ones, which beats sharing the kernels of one.

    The caller's thread draws the next of the `count` items meanwhile. The last few share their kernels again.
    """
    workers = free_threads()
    done: list[bool] = []
    if workers == 1 or count == 1:
        yield from map(function, items)
        return

    def answer(item: Item) -> Answer:
        _local.is_alone = lambda: 2 * (count - len(done)) > workers
        try:
            return function(item)
        finally:
            done.append(True)

    with ThreadPoolExecutor(workers, "simit-plane") as pool:
        yield from _in_order((pool.submit(answer, item) for item in items), ahead=2 * workers)


def _in_order(futures: Iterable[Future[Answer]], ahead: int) -> Iterator[Answer]:
    running: deque[Future[Answer]] = deque()
    try:
        for future in futures:
            running.append(future)
            if len(running) >= ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


class _BlasGuard:
    """BLAS's own threads would fight ours. The limit is per process, so overlapping users share it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.controller: Any = None
        self.limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self.lock:
            if not self.users:
                self.controller = self.controller or threadpoolctl.ThreadpoolController()
                self.limit = _on_a_passing_thread(partial(self.controller.limit, limits=1, user_api="blas"))
            self.users += 1
        try:
            yield
        finally:
            with self.lock:
                self.users -= 1
                if not self.users:
                    _on_a_passing_thread(self.limit.restore_original_limits)


def _on_a_passing_thread(call: Callable[[], Answer]) -> Answer:
    """While a thread that once set OpenBLAS's limit lives, threadpoolctl ignores all others."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


single_threaded_blas = _BlasGuard()
