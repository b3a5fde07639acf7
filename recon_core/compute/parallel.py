"""One set of threads for all kernels. Work is cut the same way for any number of them, so results are identical."""

from __future__ import annotations

import os
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any, Generic, TypeVar

import threadpoolctl

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# Waking a thread costs about as much as a light pass over this many numbers.
_WORTH_A_THREAD = 60_000
_local = threading.local()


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


class _Batch:
    """Tasks that the caller and any idle helpers take one by one."""

    def __init__(self, tasks: Sequence[Callable[[], Any]]) -> None:
        self.waiting = deque(tasks)
        self.finished: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def work(self) -> None:
        while True:
            try:
                task = self.waiting.popleft()
            except IndexError:
                return
            try:
                task()
            except BaseException as error:
                self.finished.put(error)
            else:
                self.finished.put(None)


@cache
def _helpers(process: int) -> queue.SimpleQueue[_Batch]:
    """Keyed by process, as threads do not survive a fork."""
    inbox: queue.SimpleQueue[_Batch] = queue.SimpleQueue()

    def serve() -> None:
        _local.alone = True
        while True:
            inbox.get().work()

    for _ in range(thread_count() - 1):
        threading.Thread(target=serve, name="simit-kernel", daemon=True).start()
    return inbox


def free_threads() -> int:
    """How many threads the caller may keep busy."""
    return 1 if getattr(_local, "alone", False) else thread_count()


@contextmanager
def on_one_thread() -> Iterator[None]:
    before, _local.alone = getattr(_local, "alone", False), True
    try:
        yield
    finally:
        _local.alone = before


def _alone(size: int) -> bool:
    return size < _WORTH_A_THREAD or free_threads() == 1


def run(tasks: Sequence[Callable[[], Any]], size: int) -> None:
    """Run independent tasks and wait for all. `size` is roughly how many numbers they touch together."""
    if _alone(size):
        for task in tasks:
            task()
        return
    batch = _Batch(tasks)
    for _ in range(min(len(tasks), thread_count()) - 1):
        _helpers(os.getpid()).put(batch)
    batch.work()
    for error in [batch.finished.get() for _ in tasks]:
        if error is not None:
            raise error


def split(kernel: Callable[..., Any], length: int, *arguments: Any, size: int) -> None:
    """Call `kernel(start, stop, *arguments)` on ranges that cover `length`. Each index must be independent."""
    if _alone(size):
        kernel(0, length, *arguments)
        return
    pieces = min(length, thread_count())
    run([partial(kernel, length * i // pieces, length * (i + 1) // pieces, *arguments) for i in range(pieces)], size)


def gather(function: Callable[[int], Answer], count: int, size: int) -> list[Answer]:
    """`run` for a few short tasks with results."""
    answers: dict[int, Answer] = {}
    run([partial(lambda i: answers.update({i: function(i)}), i) for i in range(count)], size)
    return [answers[i] for i in range(count)]


def each(function: Callable[[Item], Answer], items: Iterable[Item], count: int) -> Iterator[Answer]:
    """Map in order. With enough items each thread takes whole ones, which beats sharing the kernels of one.

    The caller's thread draws the next of the `count` items meanwhile.
    """
    workers, items = thread_count(), iter(items)
    whole = 0 if _alone(_WORTH_A_THREAD) else count - count % workers
    if whole:
        with ThreadPoolExecutor(workers, "simit-plane", partial(setattr, _local, "alone", True)) as pool:
            yield from _in_order((pool.submit(function, item) for item in islice(items, whole)), ahead=2 * workers)
    yield from map(function, items)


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
