"""Conjugate gradients on the normal equations."""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import kernel
from recon_core.solvers.interfaces import Operator, floats


@kernel
def _advance(
    x: np.ndarray, residual: np.ndarray, direction: np.ndarray, bent: np.ndarray, ridge: float, floor: float
) -> None:
    before = curvature = after = 0.0
    for i in range(len(x)):
        bent[i] += ridge * direction[i]
        before += residual[i] * residual[i]
        curvature += direction[i] * bent[i]
    if before <= floor or curvature <= 0:
        return
    length = np.float32(before / curvature)
    for i in range(len(x)):
        x[i] += length * direction[i]
        residual[i] -= length * bent[i]
        after += residual[i] * residual[i]
    memory = np.float32(after / before)
    for i in range(len(x)):
        direction[i] = residual[i] + memory * direction[i]


class LeastSquares:
    """Minimise `|A x - samples|^2 + ridge * |x|^2`, from zero."""

    def __init__(self, operator: Operator, samples: np.ndarray, ridge: float = 0.0) -> None:
        self._operator, self._ridge = operator, np.float32(ridge)
        self._residual = operator.adjoint(samples)
        self._direction = self._residual.copy()
        self.x, self._bent = np.zeros_like(self._residual), np.zeros_like(self._residual)
        # Below this the residual is rounding error, and following it would diverge.
        self._floor = 1e-12 * float(np.linalg.norm(self._residual)) ** 2

    def update(self) -> None:
        self._operator.normal(self._direction, self._bent)
        _advance(*map(floats, (self.x, self._residual, self._direction, self._bent)), self._ridge, self._floor)
