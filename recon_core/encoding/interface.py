"""What calibration, the methods and the checks may ask of the way in which a plane was measured.

`CartesianSampling` and `CartesianSense` implement it on the grid, and the pair in `trajectory` off the grid.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Sampling(Protocol):
    """Where the samples of one contrast lie in k-space. Samples are [coil, sample], and carry their `weights`."""

    shape: tuple[int, int]  # of the image
    mask: np.ndarray  # bool [y, x]: the cells of centred k-space that the samples cover
    weights: np.ndarray  # float32 [sample]: what keeps the noise of each sample within one, and bounds the operator

    @property
    def has_centre(self) -> bool:
        """Whether the middle of k-space is fully sampled, as it is not when calibration lines come apart."""

    @property
    def variances(self) -> np.ndarray:
        """float32 [sample]: of the weighted noise. It is one, except where samples crowd and share their weight."""

    @property
    def radii(self) -> np.ndarray:
        """float32 [sample]: the distance from the centre, in cycles per pixel."""

    @property
    def depths(self) -> np.ndarray:
        """[sample]: the distance from the edge of k-space, in cells."""

    @property
    def has_whole_readouts(self) -> bool:
        """Whether each row of k-space is measured whole or not at all."""

    def peak(self, samples: np.ndarray) -> float:
        """The brightest pixel of the root sum of squares of `zero_filled`."""

    def zero_filled(self, samples: np.ndarray) -> np.ndarray:
        """The coil images [coil, y, x] that have these samples, and nothing else in their k-space."""

    def centre(self, samples: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """The middle of k-space on a grid [coil, y, x] of at most that size, and which of its cells are known."""

    def on_grid(self, shape: tuple[int, int]) -> Sampling:
        """The same samples, for an image with more pixels over the same field of view."""

    def encoding(self, samplings: Sequence[Sampling], maps: Sequence[np.ndarray]) -> Encoding:
        """The operator of contrasts with these samplings, all of its own kind, and coil maps [set, coil, y, x]."""


class Encoding(Protocol):
    """From complex64 images [contrast, set, y, x] to one flat array of samples, by contrast and then coil.

    An instance serves one caller at a time.
    """

    image_shape: tuple[int, int, int, int]
    norm: float  # which that of `normal` does not exceed: one on the grid, and 1.25 off it
    maps: Sequence[np.ndarray]
    coils: list[int]  # by contrast
    segments: np.ndarray  # where each coil of each contrast begins among the samples, and where the last ends

    @property
    def coverage(self) -> np.ndarray:
        """float32, shaped like the images: a diagonal that bounds `normal` from above."""

    def forward(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        """The samples of contrasts before `first` are not needed, and may be anything."""

    def adjoint(self, samples: np.ndarray, out: np.ndarray | None = None) -> np.ndarray: ...

    def normal(self, images: np.ndarray, out: np.ndarray | None = None, first: int = 0) -> np.ndarray:
        """`adjoint(forward(images))`. The result for contrasts before `first` is not needed, and may be anything."""

    def adjoint_for_maps(self, c: int, samples: np.ndarray, image: np.ndarray) -> np.ndarray:
        """[coil, y, x] from the samples of contrast `c`: the adjoint with `image` fixed and the maps free."""

    def set_maps(self, maps: Sequence[np.ndarray]) -> None:
        """Take new maps of the old shapes. Contrasts that shared an array must go on sharing one."""

    def new_images(self) -> np.ndarray: ...

    def by_contrast(self, samples: np.ndarray) -> list[np.ndarray]:
        """Views [coil, sample]."""
