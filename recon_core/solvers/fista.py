"""Accelerated proximal gradient (FISTA) on `|A x - samples|^2 / 2`. Any denoiser may be the prox."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import kernel
from recon_core.compute.simd import aligned_unset
from recon_core.solvers.interfaces import Operator, floats


@kernel
def _descend(
    start: int, stop: int, probe: np.ndarray, current: np.ndarray, normal: np.ndarray, adjoint: np.ndarray, size: float
) -> None:
    out, x, n, b = probe[start:stop], current[start:stop], normal[start:stop], adjoint[start:stop]
    for i in range(len(x)):
        out[i] = x[i] + size * (out[i] - x[i] + b[i] - n[i])


@kernel
def _extrapolate(start: int, stop: int, new: np.ndarray, old: np.ndarray, momentum: float, ahead: np.ndarray) -> None:
    x, before, out = new[start:stop], old[start:stop], ahead[start:stop]
    for i in range(len(x)):
        out[i] = x[i] + momentum * (x[i] - before[i])


class Fista:
    """The momentum spans about `head_start` steps at first, and grows until it spans `memory`.

    A denoiser that is no true prox needs such a limit. Steps longer than one take their gradient nearer to `x`, at
    `x + momentum / size * (x - x_before)`. What the samples fix then gets no momentum, so sizes up to two are stable,
    against 4/3 for the usual form.
    """

    def __init__(
        self,
        operator: Operator,
        samples: np.ndarray,
        start: np.ndarray | None = None,
        memory: float = math.inf,
        size: float = 1.0,
        head_start: float = 1.0,
    ) -> None:
        self._memory, self._size, self._head_start = memory, np.float32(size), head_start
        self._operator, self._samples, self._adjoint = operator, samples, operator.adjoint(samples)
        self.x, self._ahead, self._spare = (aligned_unset(self._adjoint.shape, np.complex64) for _ in range(3))
        self.x[:] = self._adjoint if start is None else start
        self._held = 0
        self.restart()

    def reload(self) -> None:
        """Call this after the operator has changed."""
        self._operator.adjoint(self._samples, self._adjoint)

    def restart(self) -> None:
        """Forget the momentum, as after a change of penalty."""
        self._ahead[:], self._t = self.x, self._head_start

    def speed_up(self, steps: float) -> None:
        """Give each change the momentum that it would have after so many steps, as suits a start near the result."""
        self._t = steps

    def pull(self, images: np.ndarray) -> np.ndarray:
        """The adjoint of the residual of any images."""
        return self._adjoint - self._operator.normal(images)

    def update(self, prox: Callable[[np.ndarray, np.ndarray], None]) -> None:
        """`prox(v, out)` writes its result to `out`, and may overwrite `v`."""
        prox(*self.begin_step())
        self.end_step()

    def begin_step(self, held: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The gradient step. Returns the input and the output of the prox, so that several solvers can share one.

        `x[:held]` stays as it is, and only informs the prox.
        """
        self._held = held
        self._operator.normal(self._ahead, self._spare, held)
        ahead, *others = (floats(array[held:]) for array in (self._ahead, self.x, self._spare, self._adjoint))
        parallel.split(_descend, len(ahead), ahead, *others, self._size, size=self.x.size)
        self._ahead[:held] = self.x[:held]
        return self._ahead, self._spare

    def end_step(self, next_size: float | None = None) -> None:
        self._size = self._size if next_size is None else np.float32(next_size)
        ahead, size = floats(self._ahead), self.x.size
        self._spare[: self._held] = self.x[: self._held]
        self.x, self._spare = self._spare, self.x
        before = min(self._t, self._memory)
        self._t = (1 + math.sqrt(1 + 4 * before**2)) / 2
        momentum = np.float32((before - 1) / self._t / self._size)
        parallel.split(_extrapolate, len(ahead), floats(self.x), floats(self._spare), momentum, ahead, size=size)
