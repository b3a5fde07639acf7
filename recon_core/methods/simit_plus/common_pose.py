"""The denoiser sees all contrasts in one pose, while the solver keeps each in its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from recon_core.compute import parallel
from recon_core.encoding.shears import Shears
from recon_core.problem import Problem


class CommonPose:
    """For planes of images [contrast, set, y, x], in place. What folds over is denoised alone, and need not move."""

    def __init__(self, planes: Sequence[Problem]) -> None:
        self._shears = {
            (n, c): Shears(contrast.pose, plane.encoding.image_shape[2:])
            for n, plane in enumerate(planes)
            for c, contrast in enumerate(plane.contrasts)
            if contrast.pose is not None
        }

    def enter(self, images: Sequence[np.ndarray]) -> None:
        self._move(Shears.to_common, images)

    def leave(self, images: Sequence[np.ndarray]) -> None:
        self._move(Shears.to_own, images)

    def _move(self, way: Callable[[Shears, np.ndarray], None], images: Sequence[np.ndarray]) -> None:
        tasks = [partial(way, shears, images[n][c, 0]) for (n, c), shears in self._shears.items()]
        parallel.run(tasks, 8 * len(tasks) * images[0][0, 0].size)
