"""Composite splitting: the mean of two proxes, each at twice the step, stands in for the prox of the sum."""

from __future__ import annotations

import numpy as np

from recon_core.solvers.interfaces import Prior, floats


class ProximalAverage:
    """Exact in the limit of small weights: the objective is off by at most a term in their square."""

    def __init__(self, shape: tuple[int, ...], first: Prior, second: Prior) -> None:
        self._first, self._second = first, second
        self._other = np.zeros(shape, np.complex64)

    def value(self, x: np.ndarray) -> float:
        return self._first.value(x) + self._second.value(x)

    def prox(self, v: np.ndarray, step: float, out: np.ndarray) -> None:
        self._first.prox(v, 2 * step, out)
        self._second.prox(v, 2 * step, self._other)
        total = floats(out)
        total += floats(self._other)
        total *= 0.5
