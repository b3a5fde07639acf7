"""What a method gets: one plane, calibrated."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from recon_core.encoding.sense import Sense


@dataclass
class Problem:
    """Find images [contrast, set, y, x] for which `encoding.forward(images)` is `samples` plus white noise of size 1."""

    encoding: Sense
    samples: np.ndarray
    # The brightest zero-filled pixel of each contrast. In 3D it is that of the volume, so all planes share one scale.
    peaks: np.ndarray
    # The user's factors on each contrast's individual penalties.
    contrast_weights: np.ndarray
    # Told the finished fraction before every iteration. It may raise, to cancel.
    watch: Callable[[float], None] = lambda fraction: None

    def steps(self, count: int) -> Iterator[int]:
        """`range(count)`, for the main loop of a method."""
        for step in range(count):
            self.watch(step / count)
            yield step

    def scaled_to(self, peak: float) -> tuple[np.ndarray, np.ndarray]:
        """The samples with each contrast scaled to that peak, and the gains that did it, shaped to divide images."""
        gains = (peak / self.peaks).astype(np.float32)
        scaled = [own * gain for own, gain in zip(self.encoding.by_contrast(self.samples), gains, strict=True)]
        return np.concatenate(scaled, axis=None), gains[:, None, None, None]
