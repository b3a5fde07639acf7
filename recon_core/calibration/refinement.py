"""Better coil maps from a first image. It has far finer detail than the calibration region, so the maps gain too."""

from __future__ import annotations

import numpy as np

from recon_core.encoding.fourier import to_image
from recon_core.encoding.sense import Sense

_SMOOTHNESS = 0.011  # of the field of view: the width of each of the two Gaussians that the change passes
_CAUTION = 30  # image energy, in units of the noise, at which half of the change is made


def refined(encoding: Sense, samples: np.ndarray, images: np.ndarray, adjustable: list[bool]) -> list[np.ndarray]:
    """Each map plus the smooth change that best explains the residual, pooled over the contrasts that share it."""
    residuals = encoding.by_contrast(samples - encoding.forward(images))
    better: dict[int, np.ndarray] = {}
    for maps, free in zip(encoding.maps, adjustable, strict=True):
        if id(maps) in better or not free or maps.shape[1] == 1:
            continue
        pull, energy = np.zeros_like(maps[0]), np.zeros(maps.shape[2:], np.float32)
        for c in (c for c, own in enumerate(encoding.maps) if own is maps):
            sampling = encoding.samplings[c]
            pull += to_image(sampling.to_grid(residuals[c] * sampling.weights**2)) * images[c, 0].conj()
            energy += np.abs(images[c, 0]) ** 2
        (down_y, up_y), (down_x, up_x) = map(_smoothing, energy.shape)
        pull -= maps[0] * (pull * maps[0].conj()).sum(0)  # what lies along the map is the image's business
        pull, energy = down_y @ pull @ down_x.T, down_y @ energy @ down_x.T + _CAUTION
        moved = maps.copy()
        moved[0] += up_y @ (pull / energy) @ up_x.T
        moved[0] /= np.linalg.norm(moved[0], axis=0)
        moved[1:] -= moved[0] * (moved[1:] * moved[0].conj()).sum(1, keepdims=True)
        better[id(maps)] = moved
    return [better.get(id(maps), maps) for maps in encoding.maps]


def _smoothing(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian matrices to a coarse grid and back. They do not wrap, since opposite edges see different coils."""
    width = max(_SMOOTHNESS * n, 1.0)
    bumps = np.exp(-0.5 * ((np.linspace(0, n - 1, round(n / width / 1.5) + 1)[:, None] - np.arange(n)) / width) ** 2)
    bumps[bumps < 1e-6] = 0
    return (bumps / bumps.sum(1, keepdims=True)).astype(np.float32), (bumps / bumps.sum(0)).T.astype(np.float32)
