"""From a method's images to one image on the scale of the input, and back."""

from __future__ import annotations

import numpy as np

from recon_core.compute.caching import while_it_lives
from recon_core.compute.jit import kernel
from recon_core.compute.simd import WIDTH, conj, fill, lanes, parts, sqrt
from recon_core.encoding.interface import Sampling
from recon_core.problem import VirtualCoils

_RING = 200  # samples that judge together whether the residual is more than noise
_MORE_THAN_NOISE = 1.3  # four standard deviations of the power of a ring
_TINY = np.float32(1e-20)


def coil_images(images: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """[coil, y, x] from images [set, y, x]."""
    coils = maps[0] * images[0]
    for m in range(1, len(maps)):
        coils += maps[m] * images[m]
    return coils


def add_unexplained_signal(coils: np.ndarray, sampling: Sampling, residual: np.ndarray) -> None:
    """Add to the coil images what the residual [coil, sample] holds beyond its noise, and maps or prior left out.

    Each sample gets the Wiener gain of its ring of k-space.
    """
    order, starts, rings, noise = _rings(sampling)
    power = np.add.reduceat((residual.real**2 + residual.imag**2).take(order, 1), starts, axis=1) / noise
    gains = np.where(power > _MORE_THAN_NOISE, 1 - 1 / np.maximum(power, 1), 0).astype(np.float32)
    if len(kept := np.flatnonzero(gains.any(1))):
        for coil, signal in zip(kept, sampling.zero_filled(residual[kept] * gains[kept].take(rings, 1)), strict=True):
            coils[coil] += signal


@while_it_lives
def _rings(sampling: Sampling) -> tuple[np.ndarray, ...]:
    """The samples from the centre outwards, where each ring starts among those, each sample's ring, and its noise."""
    order = np.argsort(sampling.radii, kind="stable")
    starts = np.arange(0, max(len(order) - _RING // 2, 1), _RING)
    rings = np.empty_like(order)
    rings[order] = np.minimum(np.arange(len(order)) // _RING, len(starts) - 1)
    return order, starts, rings, np.add.reduceat(sampling.variances[order], starts, dtype=float)


def combine(coils: np.ndarray, maps: np.ndarray, virtual: VirtualCoils) -> np.ndarray:
    """The root sum of squares of the real coils' images, with the phase that the first set of maps gives.

    With given maps, the image that those maps turn into `coils`.
    """
    first, size = _projection_and_size(coils, maps[0], virtual)
    if virtual.given_maps is not None and len(maps) == 1:
        lengths = np.linalg.norm(virtual.given_maps, axis=0)
        return np.divide(first, lengths, out=np.zeros_like(first), where=lengths > 1e-6 * lengths.max())
    return (first + _TINY) * (1 / np.abs(first + _TINY)) * size


def in_units_of_maps(image: np.ndarray, virtual: VirtualCoils, maps: np.ndarray) -> np.ndarray:
    """Images [1, y, x] that `combine` would turn into `image`."""
    if virtual.given_maps is not None:
        return (image * np.linalg.norm(virtual.given_maps, axis=0))[None]
    return (image / _projection_and_size(maps[0], maps[0], virtual)[1])[None]


def _projection_and_size(coils: np.ndarray, maps: np.ndarray, virtual: VirtualCoils) -> tuple[np.ndarray, np.ndarray]:
    """[y, x]: the part of `coils` along `maps`, and the root sum of squares that the real coils would give."""
    metric, pixels = np.linalg.qr(virtual.to_real, "r"), coils[0].size
    scale = np.abs(metric).max()
    flat = [np.ascontiguousarray(array, np.complex64).reshape(len(array), -1) for array in (coils, maps)]
    if pixels % WIDTH:
        flat = [np.pad(array, ((0, 0), (0, -pixels % WIDTH))) for array in flat]
    projection, size = np.empty_like(flat[0][0]), np.empty(flat[0].shape[1], np.float32)
    _project(*flat, np.ascontiguousarray(metric / scale, np.complex64), projection, size)
    return projection[:pixels].reshape(coils.shape[1:]), size[:pixels].reshape(coils.shape[1:]) * np.float32(scale)


@kernel
def _project(coils: np.ndarray, maps: np.ndarray, metric: np.ndarray, projection: np.ndarray, size: np.ndarray) -> None:
    """`metric` is upper triangular."""
    seen, along, projections, sizes = lanes(coils), lanes(maps), lanes(projection), lanes(size)
    for at in range(0, len(size), WIDTH):
        total, energy = fill(0j), fill(0.0)
        for a in range(len(coils)):
            total += seen[a, at] * conj(along[a, at])
        for row in range(len(metric)):
            mixed = fill(0j)
            for a in range(row, len(coils)):
                mixed += seen[a, at] * metric[row, a]
            real, imaginary = parts(mixed)
            energy += real * real + imaginary * imaginary
        projections[at], sizes[at] = total, sqrt(energy)
