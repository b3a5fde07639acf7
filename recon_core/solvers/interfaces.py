"""What the solvers ask of operators and penalties. All arrays are C-contiguous complex64."""

from __future__ import annotations

from typing import Protocol

import numpy as np


class Operator(Protocol):
    """A linear map whose `normal` has a norm of about one, and under 4/3."""

    @property
    def coverage(self) -> np.ndarray:
        """A diagonal, shaped like the input, that bounds `normal` from above."""

    def forward(self, images: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        """The result before index `first` is not needed, and may be anything."""


class Prior(Protocol):
    def value(self, x: np.ndarray) -> float: ...

    def prox(self, v: np.ndarray, step: float, out: np.ndarray) -> None:
        """Write the minimiser of `step * value(x) + |x - v|^2 / 2` to `out`."""


def floats(array: np.ndarray) -> np.ndarray:
    """A flat view of the real and imaginary parts in turn."""
    return array.reshape(-1).view(np.float32)
