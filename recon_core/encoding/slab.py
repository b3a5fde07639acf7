"""A measurement as a stack of independent 2D problems. A slice is one plane; a slab has one per readout position.

A stack of trajectories has one per slice.
"""

from __future__ import annotations

import weakref
from collections.abc import Sequence

import numpy as np

from recon_core.compute import parallel
from recon_core.encoding.fourier import to_image
from recon_core.encoding.interface import Sampling
from recon_core.encoding.sampling import CartesianSampling
from recon_core.encoding.trajectory.planes import WeightedPlanes, split_trajectory
from recon_core.errors import InputError
from recon_core.measurement import Lines

# The sampling of all planes; their weighted samples [plane, coil, sample]; and their noise over one acquisition's.
Split = tuple[Sampling, np.ndarray | WeightedPlanes, float]
_split_ahead: dict[int, tuple[object, Split]] = {}  # by the identity of the samples


def is_slab(shape: tuple[int, ...]) -> bool:
    return shape[0] > 1


def is_cut_along_readout(lines: Lines) -> bool:
    """What `stack` and `unstack` take for `as_slab`."""
    return is_slab(lines.shape) and lines.trajectory is None


def split(lines: Lines, as_slab: bool) -> Split:
    if lines.trajectory is not None:
        return split_trajectory(lines)
    if not as_slab:
        return _split_slice(lines)
    layout, ready = _split_ahead.get(id(lines.samples), (None, None))
    return ready if ready and layout == _layout(lines) else _split_slab(lines)


def split_ahead(lines: Lines) -> None:
    """Have the answer of `split` ready for as long as these samples exist, if they are cut along the readout."""
    if is_cut_along_readout(lines) and (key := id(lines.samples)) not in _split_ahead:
        _split_ahead[key] = _layout(lines), _split_slab(lines)
        weakref.finalize(lines.samples, _split_ahead.pop, key, None)


def _layout(lines: Lines) -> tuple[object, ...]:
    return lines.shape, lines.positions.tobytes(), lines.counts.tobytes()


def stack(planes: Sequence[np.ndarray], as_slab: bool) -> np.ndarray:
    """The images of the planes as [z, y, x]."""
    if not as_slab:
        return np.stack(planes)
    volume = np.empty((*planes[0].shape, len(planes)), planes[0].dtype)

    def fill(start: int, stop: int) -> None:
        for z in range(start, stop):  # a layer at a time stays in the cache
            volume[z] = np.array([plane[z] for plane in planes]).T

    parallel.split(fill, len(volume), size=volume.size)
    return volume


def unstack(image: np.ndarray, as_slab: bool) -> np.ndarray:
    """[..., z, y, x] with the planes first."""
    return np.moveaxis(image, -1 if as_slab else -3, 0)


def shared_columns(lines: Lines) -> np.ndarray:
    """The readout samples that every line has."""
    return np.asarray((lines.counts > 0).all(0))


def _split_slice(lines: Lines) -> Split:
    rows = lines.positions[:, 1]
    counts = np.zeros(lines.shape[1:], np.float32)
    counts[rows] = lines.counts
    sampling = CartesianSampling(counts)
    y, x = np.divmod(sampling.indices, lines.shape[2])
    line_of_row = np.zeros(lines.shape[1], int)
    line_of_row[rows] = np.arange(len(rows))
    samples = lines.samples.reshape(len(lines.samples), -1).take(line_of_row[y] * lines.shape[2] + x, axis=1)
    return sampling, (samples * sampling.weights)[None], sampling.averages**-0.5


def _split_slab(lines: Lines) -> Split:
    columns = shared_columns(lines)
    if np.count_nonzero(columns) * len(lines.counts) < 0.8 * np.count_nonzero(lines.counts):
        raise InputError("the lines of a 3D scan must all have the same readout samples, but these differ")
    counts = np.zeros(lines.shape[:2], np.float32)
    counts[tuple(lines.positions.T)] = lines.counts[:, columns].mean(1)
    sampling = CartesianSampling(counts)
    order = np.lexsort(lines.positions.T[::-1])
    samples = np.empty((lines.shape[2], len(lines.samples), len(order)), np.complex64)

    def transform(coil: int) -> None:
        samples[:, coil] = to_image(lines.samples[coil, order] * columns, (-1,)).T * sampling.weights

    parallel.gather(transform, len(lines.samples), samples.size)
    return sampling, samples, float(np.sqrt(columns.mean() / sampling.averages))
