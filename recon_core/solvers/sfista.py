"""SFISTA (Tan et al. 2014): accelerated gradient descent on `|A x - samples|^2 / 2` plus a smoothed penalty."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from recon_core.solvers.fista import Fista
from recon_core.solvers.interfaces import Operator, floats


class Smoothed(Protocol):
    curvature: float  # the Lipschitz constant of the gradient, times the knee

    def add_pull(self, x: np.ndarray, knee: float, total: np.ndarray) -> None: ...


class Sfista(Fista):
    def __init__(self, operator: Operator, samples: np.ndarray, penalty: Smoothed) -> None:
        super().__init__(operator, samples)
        self._penalty, self._before = penalty, np.zeros_like(self.x)

    def descend(self, knee: float) -> None:
        """A smaller knee is closer to the true penalty, and forces a shorter step."""

        def shorten(full_step: np.ndarray, out: np.ndarray) -> None:
            self._penalty.add_pull(self._before, knee, full_step)
            result = np.subtract(floats(full_step), floats(self._before), out=floats(out))
            result *= np.float32(1 / (1 + self._penalty.curvature / knee))
            result += floats(self._before)

        self._before[:] = self._ahead
        self.update(shorten)
