"""Vectors of eight numbers for Numba kernels, so that vector instructions do not depend on the optimiser's mood.

`lanes(array)` is a view of a C-contiguous float32 or complex64 array in which `view[i, j]` reads or writes the eight
elements from `[i, j]` on. Indices left out are zero, and nothing is checked. Vectors have the usual arithmetic, with
each other and with scalars. LLVM maps them to the registers that the processor has.

Wide vectors are real, and fill such a register: they hold sixteen numbers with AVX-512, and otherwise eight. Only
compiled code knows which, by `wide_width()`, so arrays are laid out for `WIDEST`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from recon_core.compute.jit import inline, intrinsic_named

WIDTH, WIDEST = 8, 16
Lanes = Any  # a vector or a view of vectors; neither exists outside compiled code
_CACHE_LINE = 64

# `intrinsics.py` defines and explains these. It needs Numba, and so loads only when a kernel is compiled.
lanes = intrinsic_named("lanes")
fill = intrinsic_named("fill")
conj = intrinsic_named("conj")
times_i = intrinsic_named("times_i")
parts = intrinsic_named("parts")
sqrt = intrinsic_named("sqrt")
larger = intrinsic_named("larger")
transpose = intrinsic_named("transpose")
lowest_bit = intrinsic_named("lowest_bit")
bits_within = intrinsic_named("bits_within")
count_bits = intrinsic_named("count_bits")
wide_lanes = intrinsic_named("wide_lanes")
wide_width = intrinsic_named("wide_width")
wide_fill = intrinsic_named("wide_fill")
wide_registers = intrinsic_named("wide_registers")


def aligned(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Zeros that start on a cache line, so that a vector never straddles two."""
    return _aligned(np.zeros, shape, dtype)


def aligned_unset(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """The same with any values, for an array that is about to be filled."""
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + _CACHE_LINE, np.uint8)
    start = -raw.__array_interface__["data"][0] % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


def vectors_for(length: int, width: int = WIDTH) -> int:
    return -(-length // width)


@inline
def in_a_row(start: int) -> tuple[int, ...]:
    """The flat offsets of eight vectors that follow each other, for `transpose`."""
    return spaced(start, WIDTH)


@inline
def spaced(start: int, w: int) -> tuple[int, ...]:
    """The same for vectors that are `w` numbers apart."""
    return start, start + w, start + 2 * w, start + 3 * w, start + 4 * w, start + 5 * w, start + 6 * w, start + 7 * w


@inline
def scattered(places: np.ndarray, scale: int, start: int) -> tuple[int, ...]:
    """The flat offsets `places * scale + start`, for `transpose`."""
    p, s, o = places, scale, start
    return (
        p[0] * s + o,
        p[1] * s + o,
        p[2] * s + o,
        p[3] * s + o,
        p[4] * s + o,
        p[5] * s + o,
        p[6] * s + o,
        p[7] * s + o,
    )
