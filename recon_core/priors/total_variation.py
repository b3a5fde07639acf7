"""Isotropic total variation of magnitudes: per contrast, or of all contrasts together (colour TV).

The prox keeps each pixel's phase and denoises the magnitudes by projected gradient on the dual problem. The dual
variable survives between calls, so a few inner steps are enough once the outer solver settles.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import inline, kernel
from recon_core.compute.simd import WIDTH, Lanes, aligned, fill, lanes, larger, sqrt, vectors_for

_DUAL_STEP = 0.24  # just under 2 / |divergence|^2
_TINY = 1e-30

# Work arrays are [contrast, set, y + 2, 8 + x + 8]: a margin of zeros stands in for the boundary conditions.


@kernel
def _magnitudes(start: int, stop: int, v: np.ndarray, size: np.ndarray) -> None:
    for c in range(v.shape[0]):
        for m in range(v.shape[1]):
            for y in range(start, stop):
                row, target = v[c, m, y], size[c, m, y + 1, WIDTH:]
                for x in range(len(row) // 2):
                    target[x] = np.sqrt(row[2 * x] * row[2 * x] + row[2 * x + 1] * row[2 * x + 1])


@inline
def _divergence(down: Lanes, across: Lanes, c: int, m: int, y: int, x: int) -> Lanes:
    return down[c, m, y, x] - down[c, m, y - 1, x] + across[c, m, y, x] - across[c, m, y, x - 1]


@kernel
def _ascend(
    start: int, stop: int, size: np.ndarray, old: np.ndarray, new: np.ndarray, has_next: np.ndarray, radii: np.ndarray
) -> None:
    """One dual step. `radii` has an entry for each group of contrasts that share a norm."""
    contrasts, sets, height, width = size.shape
    members = contrasts // len(radii)
    f, inside = lanes(size), lanes(has_next)
    down, across, new_down, new_across = lanes(old[0]), lanes(old[1]), lanes(new[0]), lanes(new[1])
    for group in range(len(radii)):
        for m in range(sets):
            for y in range(start + 1, stop + 1):
                step_down = _DUAL_STEP if y < height - 2 else 0.0
                for x in range(WIDTH, width - WIDTH, WIDTH):
                    step_across, energy = inside[x] * _DUAL_STEP, fill(_TINY)
                    for c in range(group * members, (group + 1) * members):
                        here = f[c, m, y, x] + _divergence(down, across, c, m, y, x)
                        below = f[c, m, y + 1, x] + _divergence(down, across, c, m, y + 1, x)
                        beside = f[c, m, y, x + 1] + _divergence(down, across, c, m, y, x + 1)
                        p = down[c, m, y, x] + (below - here) * step_down
                        q = across[c, m, y, x] + (beside - here) * step_across
                        new_down[c, m, y, x], new_across[c, m, y, x] = p, q
                        energy += p * p + q * q
                    gain = radii[group] / larger(sqrt(energy), radii[group])
                    for c in range(group * members, (group + 1) * members):
                        new_down[c, m, y, x] *= gain
                        new_across[c, m, y, x] *= gain


@kernel
def _rephase(start: int, stop: int, v: np.ndarray, size: np.ndarray, dual: np.ndarray, out: np.ndarray) -> None:
    for c in range(v.shape[0]):
        for m in range(v.shape[1]):
            for y in range(start, stop):
                row, target, before = v[c, m, y], out[c, m, y], size[c, m, y + 1, WIDTH:]
                down, above = dual[0, c, m, y + 1, WIDTH:], dual[0, c, m, y, WIDTH:]
                across, left = dual[1, c, m, y + 1, WIDTH:], dual[1, c, m, y + 1, WIDTH - 1 :]
                for x in range(len(row) // 2):
                    after = max(before[x] + down[x] - above[x] + across[x] - left[x], np.float32(0))
                    gain = after / max(before[x], np.float32(1e-18))
                    target[2 * x] = row[2 * x] * gain if before[x] > 0 else after
                    target[2 * x + 1] = row[2 * x + 1] * gain


class MagnitudeTV:
    """For images [contrast, set, y, x]. One weight per contrast gives individual TV; a single weight, colour TV."""

    def __init__(self, shape: tuple[int, ...], weights: Sequence[float], inner_steps: int = 3) -> None:
        self.weights, self.inner_steps = np.array(weights, np.float32), inner_steps
        padded = (*shape[:2], shape[2] + 2, (vectors_for(shape[3]) + 2) * WIDTH)
        self._size = aligned(padded)
        self._dual, self._next_dual = aligned((2, *padded)), aligned((2, *padded))
        self._has_next = aligned(padded[-1:])
        self._has_next[WIDTH : WIDTH + shape[3] - 1] = 1
        self._radii = np.zeros_like(self.weights)

    def value(self, x: np.ndarray) -> float:
        size = np.abs(x)
        energy = np.diff(size, axis=2, append=size[:, :, -1:]) ** 2 + np.diff(size, axis=3, append=size[..., -1:]) ** 2
        groups = len(self.weights)
        return float(self.weights @ np.sqrt(energy.reshape(groups, len(x) // groups, -1).sum(1)).sum(1))

    def prox(self, v: np.ndarray, step: float, out: np.ndarray) -> None:
        np.multiply(self.weights, step, out=self._radii)
        rows, values = v.shape[2], v.view(np.float32)
        parallel.split(_magnitudes, rows, values, self._size, size=v.size)
        for _ in range(self.inner_steps):
            arguments = self._size, self._dual, self._next_dual, self._has_next, self._radii
            parallel.split(_ascend, rows, *arguments, size=2 * v.size)
            self._dual, self._next_dual = self._next_dual, self._dual
        parallel.split(_rephase, rows, values, self._size, self._dual, out.view(np.float32), size=v.size)
