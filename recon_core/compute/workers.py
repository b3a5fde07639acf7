"""Where whole slices and planes are solved: on this machine's threads, or on a Dask cluster."""

from __future__ import annotations

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from recon_core.compute import parallel
from recon_core.compute.pace import Pace
from recon_core.errors import InputError

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_CONNECT_SECONDS = 5
_POLL_SECONDS = 1
_SECONDS_WITHOUT_WORKERS = 10
_log = logging.getLogger(__name__)


class Workers:
    """This machine."""

    notes: tuple[str, ...] = ()

    def map(
        self, solve: Callable[[Task, Pace], Answer], prepare: Callable[[int], Task], count: int, pace: Pace
    ) -> Iterator[Answer]:
        """`solve(prepare(i), its pace)` for each i, in order. `prepare` always runs in this process."""
        at_once = parallel.free_threads()
        return parallel.each(lambda i: solve(prepare(i), pace.item(i, count, at_once)), range(count), count)

    def warn(self, trouble: str) -> None:
        self.notes += (f"{trouble}, so the work was done on this machine",)
        _log.warning(self.notes[-1])


class Cluster(Workers):
    """Tasks carry their own arrays, so that the scheduler can run those of a lost worker again."""

    def __init__(self, client: Any) -> None:
        self._client = client
        warnings.filterwarnings("ignore", "Sending large graph")  # the arrays are in the tasks on purpose

    def map(
        self, solve: Callable[[Task, Pace], Answer], prepare: Callable[[int], Task], count: int, pace: Pace
    ) -> Iterator[Answer]:
        done = 0
        if not self.notes:
            for done, answer in enumerate(self._remotely(solve, prepare, count, pace), 1):
                pace.tell(done / count)
                yield answer
        if done < count:
            yield from super().map(solve, lambda i: prepare(done + i), count - done, pace.between(done / count, 1))

    def _remotely(
        self, solve: Callable[[Task, Pace], Answer], prepare: Callable[[int], Task], count: int, pace: Pace
    ) -> Iterator[Answer]:
        """Stops early, with a warning, if the cluster fails."""
        running: deque[Any] = deque()
        sent, silent = 0, replace(pace, report=None, gives_way=False)
        try:
            at_once = self._threads()
            while at_once and (running or sent < count):
                while sent < count and len(running) < 3 * at_once:
                    job = _Job(solve, prepare(sent), silent.item(sent, count, at_once))
                    running.append(self._client.submit(_Job.run, job, pure=False))
                    sent += 1
                yield self._result(running.popleft())
            if not at_once:
                self.warn("the Dask cluster has no workers")
        except InputError:
            raise
        except Exception as error:  # a fault of the solver itself shows again in the local run
            self.warn(f"the Dask cluster failed ({type(error).__name__})")

    def _threads(self) -> int:
        return sum(self._client.sync(self._client.nthreads, callback_timeout=_CONNECT_SECONDS).values())

    def _result(self, future: Any) -> Any:
        from distributed import TimeoutError as StillRunning

        deserted = 0
        while deserted < _SECONDS_WITHOUT_WORKERS:
            with suppress(StillRunning):
                return future.result(_POLL_SECONDS)
            deserted = 0 if self._threads() else deserted + _POLL_SECONDS
        raise ConnectionError


class _Job:
    """Opaque to Dask, which would otherwise look into the task's lists and dataclasses."""

    def __init__(self, solve: Callable[[Any, Pace], Any], task: Any, pace: Pace) -> None:
        self.solve, self.task, self.pace = solve, task, pace

    def run(self) -> Any:
        with parallel.on_one_thread(), parallel.single_threaded_blas():
            return self.solve(self.task, self.pace)


@contextmanager
def connect(scheduler: str) -> Iterator[Workers]:
    """The cluster at that address. Without one, or if it cannot be reached, this machine."""
    local, client = Workers(), None
    if scheduler:
        try:
            from distributed import Client

            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ImportError:
            local.warn("Dask is not installed (it comes with the extra 'cluster')")
        except (OSError, ValueError):
            local.warn("the Dask scheduler cannot be reached")
    try:
        yield local if client is None else Cluster(client)
    finally:
        if client is not None:
            with suppress(Exception):
                client.close(_CONNECT_SECONDS)
