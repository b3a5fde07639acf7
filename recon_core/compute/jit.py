"""How a function becomes a kernel, and where kernels are cached. Numba loads only when the first of them runs."""

from __future__ import annotations

import contextlib
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, Literal

from recon_core.compute.urgency import urgent

_PACKAGE = Path(__file__).resolve().parents[1]
_SOURCES_OF_ALL = frozenset(Path(__file__).with_name(name) for name in ("compiler.py", "intrinsics.py", "simd.py"))


class Compiled:
    """Stands for a function's Numba dispatcher, in Python and in other compiled functions."""

    def __init__(self, function: Callable[..., Any], role: Literal["kernel", "part", "inline"]) -> None:
        update_wrapper(self, function)
        self.py_func, self.role = function, role
        self.name = f"{function.__module__}.{function.__qualname__}"
        # Numba would miss a change to the files whose parts it uses. They are read now, as they may be upgraded later.
        imported = (value.sources for value in function.__globals__.values() if isinstance(value, Compiled))
        self.sources: frozenset[Path] = _SOURCES_OF_ALL.union([Path(function.__code__.co_filename)], *imported)
        self._stamp = _digest(self.sources) if role == "kernel" else ""
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        urgent.wait_within_step()
        return (self._dispatcher or self.dispatcher)(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    @property
    def dispatcher(self) -> Any:
        from recon_core.compute import compiler

        with compiler.LOCK:  # two threads may call a kernel for the first time at once
            if self._dispatcher is None and self.role == "kernel":
                place = cache_directory()
                self._dispatcher = compiler.kernel_dispatcher(self.py_func, place and place / self._stamp)
            elif self._dispatcher is None:
                self._dispatcher = compiler.part_dispatcher(self.py_func, is_inline=self.role == "inline")
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_


def kernel(function: Callable[..., Any]) -> Compiled:
    """Compile on first use, cached on disk. It releases the GIL, so `parallel` can spread it over threads."""
    return Compiled(function, "kernel")


def part(function: Callable[..., Any]) -> Compiled:
    """A piece of a kernel, which Python cannot call. Each constant that it is given makes another copy of it."""
    return Compiled(function, "part")


def inline(function: Callable[..., Any]) -> Compiled:
    """A piece of a kernel's innermost loop, whose values must stay in registers."""
    return Compiled(function, "inline")


class _Intrinsic:
    def __init__(self, name: str) -> None:
        self._name = name

    @property
    def _numba_type_(self) -> Any:
        from recon_core.compute import compiler

        return compiler.intrinsic_type(self._name)


def intrinsic_named(name: str) -> Any:
    """Stands for the function of that name in `intrinsics.py`."""
    return _Intrinsic(name)


@cache
def cache_directory() -> Path | None:
    """The first place that can be written, or None. It starts as a copy of a read-only place that holds kernels."""
    chosen = [Path(named) / "simit-kernels"] if (named := os.environ.get("NUMBA_CACHE_DIR")) else []
    shared = [*chosen, _PACKAGE / "__pycache__" / "kernels"]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (never raises)
    user = os.geteuid() if hasattr(os, "geteuid") else 0
    private = [home / "gadgetron-simit" / "kernels"] if home.is_absolute() else []
    with contextlib.suppress(OSError):
        private.append(Path(tempfile.gettempdir()) / f"simit-kernels-{user}")
    for place in shared + private:
        with contextlib.suppress(OSError):
            place.mkdir(0o777 if place in shared else 0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so a directory that a stranger prepared will not do.
            if place in shared or place.lstat().st_uid == user:
                tempfile.TemporaryFile(dir=place).close()
                _seed(place, shared[: (shared + private).index(place)])
                return place
    return None


def _seed(place: Path, read_only: list[Path]) -> None:
    for source in (entry for parent in read_only if parent.is_dir() for entry in parent.iterdir()):
        if not (place / source.name).exists():
            with contextlib.suppress(OSError), tempfile.TemporaryDirectory(dir=place) as draft:
                for file in source.glob("*/*"):
                    copy = Path(draft, "whole", file.relative_to(source))
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(file, copy)
                Path(draft, "whole").rename(place / source.name)


@cache
def _digest(files: frozenset[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files))).hexdigest()[:12]
