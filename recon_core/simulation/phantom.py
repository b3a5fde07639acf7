"""A brain-like phantom from formulas, so that it can be drawn at any size and in any position."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from recon_core.simulation.grid import coordinates

CONTRASTS = ("T1", "T2", "FLAIR")
_BRIGHTNESS = {
    "scalp": (0.95, 0.55, 0.6),
    "bone": (0.08, 0.05, 0.05),
    "fluid": (0.15, 1.0, 0.08),
    "grey": (0.48, 0.58, 0.62),
    "white": (0.72, 0.38, 0.46),
    "nucleus": (0.57, 0.48, 0.55),
    "vessel": (0.25, 0.1, 0.15),
    "lesion": (0.72, 0.38, 1.0),  # like white matter but in FLAIR
}
LESION_CENTRE = (-0.34, 0.24)  # (y, x), in halves of the field of view


def brain(
    shape: tuple[int, ...], shift: tuple[float, float] = (0.0, 0.0), turn_degrees: float = 0.0, height: float = 0.0
) -> dict[str, np.ndarray]:
    """An axial slice, complex64 [y, x] for each of `CONTRASTS`, with a lesion in FLAIR alone.

    The head is turned about the centre, from the x axis towards y, and then shifted by (y, x) pixels.
    `height`, from -1 to 1, picks the slice.
    """
    y, x = (axis - 2 * moved / n for axis, moved, n in zip(coordinates(shape), shift, shape, strict=True))
    cos, sin = np.cos(np.radians(turn_degrees)), np.sin(np.radians(turn_degrees))
    return brain_at(np.array(height), cos * y - sin * x, cos * x + sin * y, pixel=2 / min(shape))


def brain_at(z: np.ndarray, y: np.ndarray, x: np.ndarray, pixel: float) -> dict[str, np.ndarray]:
    """The head at any points of the cube from -1 to 1. Edges are blurred over about `pixel`."""
    z, y, x = (axis.astype(np.float32) for axis in (z, y, x))

    def blob(centre: tuple[float, ...], radii: tuple[float, ...], bend: np.ndarray | float = 0.0) -> np.ndarray:
        offsets = (z - centre[0], y - centre[1], x - centre[2] - bend)
        return (1 - np.sqrt(sum((d / r) ** 2 for d, r in zip(offsets, radii, strict=True)))) * min(radii[1:])

    depth = blob((0, 0, 0), (0.95, 0.88, 0.72))
    folds, texture = _waves(z, y, x, 30, seed=1), _waves(z, y, x, 14, seed=2)
    # Sulci follow the zero lines of a random wave field, and close with depth.
    sulci = np.minimum(0.012 - np.abs(folds) / 30 - 0.1 * (depth - 0.13), 0.3 - depth)
    fissure = np.minimum(0.007 - np.abs(x - 0.01 * np.sin(9 * y)), np.abs(y) - 0.36)
    fluid = np.maximum(np.maximum(sulci, fissure), 0.112 - depth)
    brain_depth = depth - 0.095
    layers = [
        ("scalp", depth),
        ("bone", depth - 0.045),
        ("white", brain_depth),
        ("grey", np.minimum(fluid + 0.03, brain_depth)),
        ("fluid", np.minimum(fluid, brain_depth)),
    ]
    for side, size in ((-1, 1.0), (1, 0.85)):
        layers.append(("nucleus", blob((0, 0.02, 0.22 * side), (0.3, 0.14, 0.06))))
        layers.append(("fluid", blob((0.05, 0, 0.06 * side), (0.4, 0.28, 0.05 * size), 1.2 * side * y**2)))
        layers.append(("vessel", blob((0, 0.3, 0.3 * side), (0.5, 0.1, 0.006), 0.02 * np.sin(40 * y))))
    layers.append(("lesion", blob((0, *LESION_CENTRE), (0.2, 0.045, 0.04))))

    images = np.zeros((len(CONTRASTS), *depth.shape), np.float32)
    for tissue, inside in layers:
        share = expit(inside * (4 / pixel))
        for image, brightness in zip(images, _BRIGHTNESS[tissue], strict=True):
            image += share * (brightness - image)
    phases = [0.8 * np.sin((1.5 + 0.5 * c) * y + c) + 0.4 * (c - 1) * x + 0.2 * z for c in range(len(CONTRASTS))]
    shaded = images * (1 + 0.02 * texture) * np.exp(1j * np.stack(phases))
    return dict(zip(CONTRASTS, shaded.astype(np.complex64), strict=True))


def _waves(z: np.ndarray, y: np.ndarray, x: np.ndarray, frequency: float, seed: int) -> np.ndarray:
    """A fixed random field of unit variance."""
    rng = np.random.default_rng(seed)
    directions = rng.standard_normal((18, 3))
    directions *= frequency / np.linalg.norm(directions, axis=1, keepdims=True)
    waves = zip(directions.tolist(), rng.uniform(0, 2 * np.pi, 18).tolist(), strict=True)
    return np.asarray(sum(np.cos(kz * z + ky * y + start + kx * x) for (kz, ky, kx), start in waves)) / np.float32(3)
