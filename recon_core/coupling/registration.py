"""Rigid registration across contrasts.

In a small window one contrast is close to a multiple of the other plus a constant, whatever the sign. Gauss-Newton
steps, from coarse to fine, find the motion that leaves the least of the fixed image unexplained in that way.
"""

from __future__ import annotations

import math
from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy import linalg, ndimage

from recon_core.coupling.views import View

_COARSEST = 24  # pixels across
_LARGE = 160  # pixels across
_MOST_PIXELS = 400_000
_WINDOW = 5
_MOST_STEPS = 12
_SETTLED = 0.02  # pixels of the level


class Pyramid:
    """The detail of an image at resolutions that double, made as they are asked for."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.coarse = cache(view.coarsened)
        self._levels: dict[float, View] = {}

    @cached_property
    def finest(self) -> float:
        """The spacing at which registration ends, in millimetres."""
        spacing = float(self.view.spacing.min())
        while self.view.image.size / np.prod(np.maximum((spacing / self.view.spacing + 0.2) // 1, 1)) > _MOST_PIXELS:
            spacing += float(self.view.spacing.min())
        return spacing

    @property
    def for_a_glance(self) -> float:
        """A spacing that is enough to see that nothing has moved."""
        is_large = min(self.view.image.shape) >= _LARGE and self.finest == self.view.spacing.min()
        return self.finest * (2 if is_large else 1)

    def detail(self, spacing: float) -> View:
        if spacing not in self._levels:
            coarse = self.coarse(spacing)
            detail = coarse.image - _local(coarse.image)
            self._levels[spacing] = View(detail / (detail.std() + np.float32(1e-30)), coarse.to_world)
        return self._levels[spacing]


def register(fixed: Pyramid, moving: Pyramid) -> np.ndarray:
    """The motion, in world coordinates, that takes a point of the anatomy from where `fixed` saw it to `moving`."""
    motion = np.eye(fixed.view.image.ndim + 1)
    finest, across = max(fixed.finest, moving.finest), (fixed.view.spacing * fixed.view.image.shape).max()
    coarsest = max(math.floor(math.log2(across / finest / _COARSEST)), 0)
    for level in range(coarsest + 1, -1, -1):
        steps = _MOST_STEPS if level or coarsest < 2 else _MOST_STEPS // 3
        # At first only the outline shows, which is too round to tell a turn.
        motion = refine(fixed, moving, motion, finest * 2**level, steps, turns=level <= coarsest)
    return motion


def refine(
    fixed: Pyramid, moving: Pyramid, motion: np.ndarray, spacing: float, steps: int, turns: bool = True
) -> np.ndarray:
    target, source = fixed.detail(spacing), moving.detail(spacing)
    shape, axes = np.array(target.image.shape), target.image.ndim
    linear, middle = target.to_world[:-1, :-1], target.to_world @ [*(shape / 2), 1]
    offsets = np.tensordot(linear, np.indices(target.image.shape) - (shape / 2).reshape(-1, *[1] * axes), 1).astype(
        np.float32
    )
    radius, planes = float((target.spacing * shape).max() / 3), list(combinations(range(axes), 2)) if turns else []
    trust = 1 / np.sqrt(_local(target.image**2) + np.float32(0.3))
    for _ in range(steps):
        moved = source.onto(target, motion)
        gain = _local(target.image * moved) / (_local(moved**2) + np.float32(0.05))
        slopes = np.tensordot(np.linalg.inv(linear).T.astype(np.float32), np.gradient(moved), 1) * (gain * trust)
        swirls = [(slopes[a] * offsets[b] - slopes[b] * offsets[a]) / np.float32(radius) for a, b in planes]
        jacobian = np.array([*slopes, *swirls]).reshape(axes + len(planes), -1)
        normal = (jacobian @ jacobian.T).astype(float)
        normal += (1e-4 * normal.trace() + 1e-12) * np.eye(len(normal))
        change = np.linalg.solve(normal, jacobian @ ((target.image - gain * moved) * trust).ravel())
        change *= min(1, spacing / (np.abs(change).max() + 1e-12))
        generator = np.zeros_like(motion)
        for (a, b), angle in zip(planes, change[axes:] / radius, strict=True):
            generator[a, b], generator[b, a] = angle, -angle
        generator[:-1, -1] = change[:axes] - (generator @ middle)[:-1]
        motion = motion @ linalg.expm(generator)
        if np.abs(change).max() < _SETTLED * spacing:
            break
    return motion


def _local(values: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter(values, _WINDOW)
