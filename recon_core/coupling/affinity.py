"""How far two images have their edges in the same places and directions, whichever side is the brighter."""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np


def edges(image: np.ndarray) -> np.ndarray:
    """The direction of the gradient as a traceless tensor [entry, ...], of about one size at every clear edge."""
    slopes = np.array(np.gradient(image))
    energy = (slopes**2).sum(0)
    damping = 1 / (energy + np.float32(np.nanmean(energy) + 1e-30))
    entries = combinations_with_replacement(range(image.ndim), 2)
    tensor = [
        slopes[a] * slopes[b] * np.float32(2**0.5) if a != b else slopes[a] ** 2 - energy / image.ndim
        for a, b in entries
    ]
    return np.array(tensor) * damping


def affinity(one: np.ndarray, other: np.ndarray) -> float:
    """The correlation of two results of `edges`, where `other` is not NaN: one if alike, zero if unrelated."""
    one, other = one.reshape(len(one), -1), other.reshape(len(other), -1)
    if np.isnan(other[0]).any():
        overlap = ~np.isnan(other[0])
        one, other = one[:, overlap], other[:, overlap]
    if one.shape[1] < 64:
        return 0.0
    one, other = (own - own.mean(1, keepdims=True) for own in (one, other))
    return float(np.vdot(one, other)) / (float(np.linalg.norm(one)) * float(np.linalg.norm(other)) + 1e-30)
