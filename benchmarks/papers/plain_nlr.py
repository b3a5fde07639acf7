"""NLR-SPIRiT in plain NumPy with a batched SVD: the yardstick for the product's speed, and the oracle of its tests."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.encoding.fourier import to_image, to_kspace

PATCH, MEMBERS, STRIDE, WINDOW = 6, 43, 5, 40


def match(image: np.ndarray) -> np.ndarray:
    """The flat corners [group, member] of the patches nearest to each reference patch."""
    patches, groups = sliding_window_view(image, (PATCH, PATCH)), []
    ny, nx = patches.shape[:2]
    for y in sorted({*range(0, ny, STRIDE), ny - 1}):
        for x in sorted({*range(0, nx, STRIDE), nx - 1}):
            top, left = (max(min(at - WINDOW // 2, n - WINDOW), 0) for at, n in ((y, ny), (x, nx)))
            gaps = (patches[top : top + WINDOW, left : left + WINDOW] - patches[y, x]).view(image.real.dtype)
            distances = np.einsum("yxab,yxab->yx", gaps, gaps)
            distances[y - top, x - left] = -1
            rows, columns = np.divmod(np.argpartition(distances, MEMBERS - 1, axis=None)[:MEMBERS], distances.shape[1])
            groups.append((top + rows) * image.shape[1] + left + columns)
    return np.array(groups)


def places(corners: np.ndarray, width: int) -> np.ndarray:
    """Flat indices [group, pixel, member]."""
    return corners[:, None] + (np.arange(PATCH)[:, None] * width + np.arange(PATCH)).reshape(-1, 1)


def shrunk(groups: np.ndarray, delta: float, threshold: float | None = None) -> np.ndarray:
    """By the weighted nuclear norm, or with `threshold` by the plain one."""
    u, values, vh = np.linalg.svd(groups, full_matrices=False)
    weights = 0.4 * MEMBERS**0.5 / (np.sqrt(np.maximum(values**2 - MEMBERS * delta**2, 0)) + 1e-16)
    return u * np.maximum(values - (weights if threshold is None else threshold), 0)[:, None] @ vh


def put_back(groups: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The sum of all that lands on each pixel."""
    return np.bincount(where.ravel(), groups.real.ravel()) + 1j * np.bincount(where.ravel(), groups.imag.ravel())


def nlr_spirit(
    kspace: np.ndarray,
    mask: np.ndarray,
    inconsistency: np.ndarray,
    x: np.ndarray,
    iterations: int,
    delta: float,
    beta: float,
) -> np.ndarray:
    """Coil images from k-space [coil, y, x] on the scale of 255, G - I [coil, coil, y, x] and a start `x`."""
    matrices = inconsistency.transpose(2, 3, 0, 1)
    inverses = np.linalg.inv(matrices.conj().swapaxes(2, 3) @ matrices + beta * np.eye(len(kspace), dtype=np.float32))
    dual, q = np.zeros_like(x), np.zeros_like(x)
    for step in range(iterations):
        if step % 3 == 0:
            groups = [places(match(coil), x.shape[2]) for coil in x]
        for coil, target, where in zip(x, q, groups, strict=True):
            target.flat = put_back(shrunk(coil.ravel()[where], delta), where) / np.bincount(where.ravel())
        z = np.einsum("yxab,byx->ayx", inverses, beta * (x + dual))
        x = to_image((kspace * mask + to_kspace(beta * (z - dual) + q)) / (mask + np.float32(beta + 1)))
        x = np.ascontiguousarray(x, np.complex64)
        dual += 2**0.5 * (x - z)
    return x
