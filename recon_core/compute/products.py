"""Matrix products that NumPy would do the long way."""

from __future__ import annotations

import numpy as np


def real_product(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`matrix @ values` for float32 and complex64, without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(values).view(np.float32)).view(np.complex64)
