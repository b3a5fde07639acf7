"""Each image's smooth phase. With it taken out, the anatomy lies in the real part and the imaginary part is small.

The phase is found up to a sign, since the signal changes sign in inversion recovery and across bands. It is unwrapped
before it is smoothed, so it has no singularities, around which a prior would invent structure.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import kernel
from recon_core.compute.products import coarsening, real_product
from recon_core.priors.unwrapping import unwrapped

_SPACING, _BLUR = 3.0, 2.0  # pixels; the blur is applied before the unwrapping and again after it


class SmoothPhase:
    """For complex images [contrast, set, y, x]."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._flat = (-1, *shape[2:])
        self._phase = np.ones((shape[0] * shape[1], *shape[2:]), np.complex64)
        self._along_y, self._along_x = (coarsening(n, _SPACING, _BLUR) for n in shape[2:])

    def estimate(self, images: np.ndarray, first: int = 0) -> None:
        """Contrasts before `first` keep their phase."""
        (down_y, up_y), (down_x, up_x) = self._along_y, self._along_x

        def estimate_one(i: int) -> None:
            phases = self._phase[i]
            _double_phase(images.reshape(self._flat)[i].ravel(), phases.reshape(-1))
            coarse = real_product(down_x, real_product(down_y, phases).T).T
            angles = up_y @ (unwrapped(coarse) / np.float32(2) @ up_x.T)
            phases.real, phases.imag = np.cos(angles), np.sin(angles)

        parallel.run(
            [partial(estimate_one, i) for i in range(first * images.shape[1], len(self._phase))], 4 * images.size
        )

    def agree_in_sign(self, images: np.ndarray, other: SmoothPhase, others: np.ndarray, first: int = 0) -> None:
        """Choose each sign so that the real part of `images` goes with that of `others`, whose phase is `other`."""
        for c in range(first, len(images)):
            phases, theirs = self._phase[c * images.shape[1]], other._phase[c * others.shape[1]]
            if np.vdot((images[c, 0] * phases.conj()).real, (others[c, 0] * theirs.conj()).real) < 0:
                phases *= -1

    def split(self, images: np.ndarray, out: np.ndarray) -> None:
        """`out`, float32 [2, set, contrast, y, x], gets the parts along and across the phase."""
        parallel.split(_split, images.shape[2], images.reshape(self._flat), self._phase, out, size=images.size)

    def merge(self, turned: np.ndarray, out: np.ndarray) -> None:
        parallel.split(_merge, out.shape[2], turned, self._phase, out.reshape(self._flat), size=out.size)


@kernel
def _double_phase(image: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(image)):
        real, imaginary = image[i].real, image[i].imag
        gain = np.float32(1) / np.sqrt(real * real + imaginary * imaginary + np.float32(1e-30))
        out[i] = complex((real * real - imaginary * imaginary) * gain, (real + real) * imaginary * gain)


@kernel
def _split(start: int, stop: int, images: np.ndarray, phase: np.ndarray, turned: np.ndarray) -> None:
    sets = turned.shape[1]
    for c in range(len(images)):
        for y in range(start, stop):
            row, phases = images[c, y], phase[c, y]
            real, imaginary = turned[0, c % sets, c // sets, y], turned[1, c % sets, c // sets, y]
            for x in range(len(row)):
                value = row[x] * phases[x].conjugate()
                real[x], imaginary[x] = value.real, value.imag


@kernel
def _merge(start: int, stop: int, turned: np.ndarray, phase: np.ndarray, images: np.ndarray) -> None:
    sets = turned.shape[1]
    for c in range(len(images)):
        for y in range(start, stop):
            row, phases = images[c, y], phase[c, y]
            real, imaginary = turned[0, c % sets, c // sets, y], turned[1, c % sets, c // sets, y]
            for x in range(len(row)):
                row[x] = complex(real[x], imaginary[x]) * phases[x]
