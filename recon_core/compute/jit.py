"""How every kernel is compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba

# Reordering and fusing lets loops vectorise. NaN and infinity keep their meaning, so a fault stays visible.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
# Without Numba's runtime a kernel cannot allocate, and spends no time on reference counts.
_SETTINGS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "_nrt": False}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, cached on disk. It releases the GIL, so `parallel` can spread it over threads."""
    return numba.njit(function, nogil=True, cache=True, **_SETTINGS)


def part(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel, which Python never calls."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_SETTINGS)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel's innermost loop, whose values must stay in registers."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_SETTINGS)
