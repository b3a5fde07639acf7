"""Magnitude images that know where they lie, and their resampling onto each other's grids.

Slices are handled in two dimensions and slabs in three. Maps between coordinates are homogeneous matrices.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from recon_core.coupling.resampling import resampled
from recon_core.encoding.fourier import resample
from recon_core.measurement import Measurement, Placement


@dataclass(frozen=True)
class View:
    image: np.ndarray  # float32 [(z,) y, x]
    to_world: np.ndarray  # from its indices to millimetres along the axes of the group's first grid, from its centre

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.to_world[:-1, :-1], axis=0)

    def regridded(self, shape: tuple[int, ...], image: np.ndarray, origin: np.ndarray) -> View:
        """The same field of view with another matrix, whose first pixel is at the index `origin` of this one."""
        step = np.diag([*np.divide(self.image.shape, shape), 1.0])
        step[:-1, -1] = origin
        return View(image, self.to_world @ step)

    def coarsened(self, spacing: float) -> View:
        """Blurred to about that resolution, on as few pixels as that needs."""
        strides = np.clip((spacing / self.spacing + 0.2).astype(int), 1, np.maximum(np.array(self.image.shape) // 8, 1))
        image = self.image
        for axis, (stride, pixel) in enumerate(zip(strides, self.spacing, strict=True)):
            image = ndimage.gaussian_filter1d(image, 0.7 * min(max(spacing / pixel, 1), 2 * stride), axis, truncate=3)
            image = image[(slice(None),) * axis + (slice(None, None, stride),)]
        return View(np.ascontiguousarray(image), self.to_world @ np.diag([*strides, 1]))

    def onto(self, target: View, motion: np.ndarray, order: int = 1, outside: float = 0.0) -> np.ndarray:
        """This image on the target's grid. `motion` takes the anatomy from where the target saw it to here."""
        matrix = self.indices_from(target, motion)
        if self.image.shape == target.image.shape and np.allclose(matrix, np.eye(len(matrix)), atol=1e-6):
            return self.image
        linear, offset = matrix[:-1, :-1], matrix[:-1, -1]
        return ndimage.affine_transform(self.image, linear, offset, target.image.shape, order=order, cval=outside)

    def faithfully_onto(self, target: View, motion: np.ndarray) -> np.ndarray:
        """Like `onto`, but as sharp as both grids allow, and without aliasing on a coarser one."""
        pixels_per_target = np.linalg.norm((np.linalg.inv(self.to_world) @ target.to_world)[:-1, :-1], axis=1)
        old = np.array(self.image.shape)
        shape = tuple(np.maximum(np.round(old / np.maximum(pixels_per_target, 0.5)), 1).astype(int))
        image = resample(self.image, shape).real.astype(np.float32)
        source = self.regridded(shape, image, old // 2 - np.array(shape) // 2 * old / shape)
        if image.ndim == 2:
            return np.maximum(source.onto(target, motion, order=3), 0)
        return np.maximum(resampled(image, source.indices_from(target, motion), target.image.shape), 0)

    def indices_from(self, target: View, motion: np.ndarray) -> np.ndarray:
        """The matrix that takes an index of the target to that of the same anatomy here."""
        return np.linalg.inv(self.to_world) @ motion @ target.to_world


def view_of(measurement: Measurement, image: np.ndarray, first: Measurement) -> View:
    """`image` is [z, y, x]. If a placement is unknown, the two cover the same field of view."""
    known = measurement.placement is not None and first.placement is not None
    base = first.placement or Placement(np.zeros(3), np.eye(3), np.array(first.lines.shape, float))
    place = measurement.placement if known and measurement.placement else base
    used = slice(0 if len(image) > 1 else 1, 3)
    shape = np.array(image.shape)[used]
    to_world = np.eye(len(shape) + 1)
    to_world[:-1, :-1] = base.axes[used] @ place.axes[used].T * (place.extent[used] / shape)
    to_world[:-1, -1] = base.axes[used] @ (place.centre - base.centre) - to_world[:-1, :-1] @ (shape // 2)
    return View(image.reshape(shape), to_world)


def displacement(view: View, other: View, motion: np.ndarray) -> float:
    """How many pixels, at most, the anatomy lies apart on two grids of one shape, over the inner field of view."""
    shape = np.array(view.image.shape)
    matrix = other.indices_from(view, motion) - np.eye(len(shape) + 1)
    reach = np.diag(0.35 * shape)
    points = np.concatenate([reach, -reach]) + shape // 2
    return float(np.linalg.norm(points @ matrix[:-1, :-1].T + matrix[:-1, -1], axis=1).max())
