"""Compile the kernels that are not in the cache yet, in a process for each core, and tell how far that has come.

The processes only fill the cache. Whatever they leave undone is compiled on first use, so their failure costs only
time. Programs that start together share the work, through a lock for each source file.
"""

from __future__ import annotations

import gc
import hashlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

from recon_core.compute.jit import Compiled, cache_directory
from recon_core.compute.kernel_list import Call, listed_calls
from recon_core.compute.parallel import thread_count

_MOST_PROCESSES = 6  # each takes a quarter of a gigabyte, and more would only wait for the largest file
_POLL_SECONDS = 0.2
_PATIENCE = 120  # seconds without a new kernel: the program whose turn it is may have been suspended
_COMMAND = f"import sys; sys.path[:] = sys.argv[2:]; import {__name__} as m; m.compile_missing(sys.argv[1].split())"
_log = logging.getLogger(__name__)
_preparing = threading.Lock()
_prepared: set[str] = set()


def prepare_kernels(purposes: Collection[str]) -> None:
    """Those that `kernel_list` has for these purposes. Records of progress are logged with the attribute `fraction`."""
    if _prepared.issuperset(purposes):
        return
    with _preparing:
        wanted = set(purposes) - _prepared
        if _can_delegate() and (missing := _missing(listed_calls(wanted))):
            _log.warning("compiling the solver, which only the first run has to do", extra={"fraction": 0.0})
            with _compilers(wanted, min(thread_count(), len(_by_file(missing)), _MOST_PROCESSES)) as processes:
                _watch(missing, processes)
            _log.info("compiling the solver: 100%", extra={"fraction": 1.0})
        _prepared.update(wanted)


def load_kernels(purposes: Collection[str], check: Callable[[], None]) -> None:
    """Those that are compiled, which their first calls would otherwise do. `check` is called before each."""
    for call in listed_calls(purposes):
        check()
        if call.signature not in call.kernel.dispatcher.signatures and call.kernel.dispatcher.is_cached(call.signature):
            call.kernel.dispatcher.compile(call.signature)


def are_compiled(purposes: Collection[str]) -> bool:
    return not _missing(listed_calls(purposes))


def _can_delegate() -> bool:
    """Where Python is embedded, `sys.executable` may be another program."""
    is_python = Path(sys.executable or "").name.startswith("python")
    return is_python and os.name == "posix" and cache_directory() is not None


def _missing(calls: Sequence[Call]) -> list[Call]:
    return [call for call in calls if not (call.kernel.dispatcher.is_cached(call.signature) or _refusal(call).exists())]


def _refusal(call: Call) -> Path:
    """This file marks a line of the list that no longer fits its kernel, so that not every start tries it again."""
    return call.kernel.dispatcher.cache_folder / f"{hashlib.sha256(call.line('').encode()).hexdigest()[:12]}.refused"


def _by_file(calls: Sequence[Call]) -> list[list[Call]]:
    """The largest first. The kernels of a file share their parts, so one process takes them all."""
    files: dict[str, list[Call]] = {}
    for call in calls:
        files.setdefault(call.kernel.py_func.__module__, []).append(call)
    return sorted(files.values(), key=_effort, reverse=True)


def _effort(calls: Sequence[Call]) -> int:
    return sum(len(piece.py_func.__code__.co_code) for call in calls for piece in _pieces(call.kernel, set()))


def _pieces(function: Compiled, found: set[Compiled]) -> set[Compiled]:
    found.add(function)
    for used in map(function.py_func.__globals__.get, function.py_func.__code__.co_names):
        if isinstance(used, Compiled) and used not in found:
            _pieces(used, found)
    return found


@contextmanager
def _compilers(purposes: Collection[str], count: int) -> Iterator[list[Popen[bytes]]]:
    """New interpreters: a fork is unsafe among threads, and `multiprocessing` would run the user's script again."""
    command = [sys.executable, "-c", _COMMAND, " ".join(purposes), *map(str, sys.path)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    processes = []
    with ExitStack() as stack:
        with suppress(OSError):
            for _ in range(count):
                process = Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, env=environment)
                processes.append(stack.enter_context(process))
                stack.callback(process.kill)
        yield processes


def _watch(missing: list[Call], processes: Sequence[Popen[bytes]]) -> None:
    total, told, last_news = _effort(missing), 0.0, time.monotonic()
    while missing and any(process.poll() is None for process in processes):
        time.sleep(_POLL_SECONDS)
        before, missing = missing, _missing(missing)
        if len(missing) < len(before):
            last_news = time.monotonic()
        elif time.monotonic() > last_news + _PATIENCE:
            return
        if missing and (fraction := 1 - _effort(missing) / total) >= told + 0.1:
            _log.info("compiling the solver: %d%%", 100 * fraction, extra={"fraction": fraction})
            told = fraction


def compile_missing(purposes: Collection[str]) -> None:
    """The life of one of those processes. It takes the files that are free, and then waits its turn for the others."""
    import fcntl

    gc.disable()  # the search for garbage would take a tenth of the time
    threading.Thread(target=_end_with_parent, daemon=True).start()
    calls = listed_calls(purposes)
    for manner in (fcntl.LOCK_EX | fcntl.LOCK_NB, fcntl.LOCK_EX):
        for of_file in _by_file(_missing(calls)):
            kernel = of_file[0].kernel
            path = kernel.dispatcher.cache_folder / f"{kernel.py_func.__module__}.lock"
            with suppress(BlockingIOError), path.open("a") as lock:
                fcntl.flock(lock, manner)
                for call in _missing(of_file):
                    _compile(call)
    os._exit(0)


def _compile(call: Call) -> None:
    from numba.core.errors import NumbaError

    try:
        call.kernel.dispatcher.compile(call.signature)
    except (NumbaError, TypeError):
        _refusal(call).touch()


def _end_with_parent() -> None:
    """The parent writes nothing, and its end of the pipe closes even if it is killed."""
    os.read(0, 1)
    os._exit(1)
