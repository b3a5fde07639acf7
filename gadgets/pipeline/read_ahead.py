"""Draw from an iterable on another thread."""

from __future__ import annotations

import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
Name = TypeVar("Name")

_PATIENCE = 1.0  # seconds: the thread may be waiting for a sender that is silent


def in_batches(items: Iterable[Item], unwanted: threading.Event) -> Iterator[list[Item]]:
    """Each batch holds all that has come since the last. An error is raised after the items that came before it.

    `unwanted` is set if the caller leaves early, so that the source of the items can stop.
    """
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    end, errors = object(), []

    def draw() -> None:
        try:
            for item in items:
                arrived.put(item)
        except BaseException as error:
            errors.append(error)
        arrived.put(end)

    drawer = threading.Thread(target=draw, name="simit-reader", daemon=True)
    drawer.start()
    batch: list[Any] = []
    try:
        while not batch or batch[-1] is not end:
            batch = [arrived.get(), *(arrived.get() for _ in range(arrived.qsize()))]
            if batch[0] is not end:
                yield [item for item in batch if item is not end]
    finally:
        unwanted.set()
        drawer.join(_PATIENCE)
    if errors:
        raise errors[0]


def one_ahead(
    sources: Generator[tuple[Name, Iterable[Item]], None, None], unwanted: threading.Event
) -> Generator[tuple[Name, Iterator[Item]], None, None]:
    """The same sources, but the next is drawn while the caller works on one. Take all its items before the next.

    An error is raised where it would have been without this. `unwanted` is set once the caller leaves.
    """
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    room, end = threading.Semaphore(0), object()

    def draw() -> None:
        try:
            for name, items in sources:
                arrived.put(name)
                for item in items:
                    arrived.put(item)
                arrived.put(end)
                room.acquire()
                if unwanted.is_set():
                    break
        except BaseException as error:
            arrived.put(error)
        sources.close()  # or an error's traceback would keep a file open, and HDF5 would not see it change
        arrived.put(end)

    def until_end() -> Iterator[Any]:
        while (item := arrived.get()) is not end:
            if isinstance(item, BaseException):
                raise item
            yield item

    drawer = threading.Thread(target=draw, name="simit-files", daemon=True)
    drawer.start()
    try:
        for name in until_end():
            room.release()
            yield name, until_end()
    finally:
        unwanted.set()
        room.release()
        drawer.join(_PATIENCE)
