"""A solve makes and frees large arrays all the time. Fresh pages for each would cost a tenth of its time."""

from __future__ import annotations

from functools import cache

import numpy as np

_BLOCK_BYTES = 31 * 2**20  # just under the most that glibc takes as a hint


@cache
def keep_freed_arrays() -> None:
    """Once glibc has seen a large block freed, it keeps twice as much for reuse. The block is never touched."""
    np.empty(_BLOCK_BYTES, np.uint8)
