"""A rigid move of a slice as three shears, each a phase ramp in k-space.

That keeps every bit of the image and leaves white noise white, and its inverse is exact. So contrasts between which the
patient moved can meet in one pose for each denoising, and go back to their own without blur. The images are periodic.
"""

from __future__ import annotations

import numpy as np

from recon_core.compute.jit import kernel, part
from recon_core.compute.simd import WIDTH, aligned, conj, in_a_row, lanes, transpose, vectors_for
from recon_core.encoding.sense_kernels import cut, paste
from recon_core.encoding.strip_fft import FftPlan, plan, transform


def factors(matrix: np.ndarray) -> list[np.ndarray]:
    """The shears along y, x and y whose product is the homogeneous 3 x 3 `matrix`, if that is a rigid move.

    The axes may be scaled differently. For any other matrix the product is only near it, or not at all.
    """
    first, middle, last = np.eye(3), np.eye(3), np.eye(3)
    first[0, 1] = last[0, 1] = matrix[0, 1] / max(1 + (matrix[0, 0] + matrix[1, 1]) / 2, 1)
    middle[1, 0], middle[1, 2] = matrix[1, 0], matrix[1, 2]
    first[0, 2] = matrix[0, 2] - first[0, 1] * matrix[1, 2]
    return [first, middle, last]


class Shears:
    """`matrix` takes a place in the common pose to that in the image's own, in fields of view from the centre."""

    def __init__(self, matrix: np.ndarray, shape: tuple[int, ...]) -> None:
        ny, nx = shape
        first, middle, last = factors(matrix)
        self._ramps = _ramps(ny, nx, *first[0, 1:]), _ramps(nx, ny, *middle[1, ::2]), _ramps(ny, nx, *last[0, 1:])
        self._plans = plan(ny), plan(nx)
        rows, columns = (vectors_for(n) * WIDTH for n in shape)
        shapes = (vectors_for(nx), 1, rows, WIDTH), (columns, WIDTH), (max(shape), WIDTH)
        self._work = tuple(aligned(own, np.complex64) for own in shapes)

    def to_common(self, image: np.ndarray) -> None:
        """In place, for complex64 [y, x]."""
        _shear(image[None], *self._ramps, False, *self._plans, *self._work)

    def to_own(self, image: np.ndarray) -> None:
        _shear(image[None], *self._ramps[::-1], True, *self._plans, *self._work)


def _ramps(length: int, lines: int, slope: float, offset: float) -> np.ndarray:
    """[strip, frequency, 8], in the order of the transform and with its scale: each line is read from further on."""
    frequencies = np.empty(length)
    frequencies[plan(length).places] = np.fft.fftfreq(length, 1 / length)
    starts, within = np.arange(0, lines, WIDTH) - lines // 2, np.arange(WIDTH)
    by_strip = np.exp(2j * np.pi * np.outer(offset + slope * starts / lines, frequencies)) / length
    by_lane = np.exp(2j * np.pi * np.outer(frequencies, slope * within / lines))
    ramps = aligned((len(starts), length, WIDTH), np.complex64)
    return np.multiply(by_strip.astype(np.complex64)[..., None], by_lane.astype(np.complex64), out=ramps)


@part
def _slide(strip: np.ndarray, ramps: np.ndarray, is_back: bool, fft: FftPlan, spare: np.ndarray) -> None:
    values, phases = lanes(strip), lanes(ramps)
    transform(strip, spare, fft, np.bool_(False))
    for k in range(len(ramps)):
        values[k] *= conj(phases[k]) if is_back else phases[k]
    transform(strip, spare, fft, np.bool_(True))


@kernel
def _shear(
    image: np.ndarray,
    first: np.ndarray,
    middle: np.ndarray,
    last: np.ndarray,
    is_back: bool,
    along_y: FftPlan,
    along_x: FftPlan,
    strips: np.ndarray,
    block: np.ndarray,
    spare: np.ndarray,
) -> None:
    cut(image, np.int64(0), len(strips), strips)
    for s in range(len(strips)):
        _slide(strips[s, 0], first[s], is_back, along_y, spare)
    for b in range(len(middle)):
        for s in range(len(strips)):
            transpose(strips[s], in_a_row(b * WIDTH * WIDTH), block, in_a_row(s * WIDTH * WIDTH))
        _slide(block, middle[b], is_back, along_x, spare)
        for s in range(len(strips)):
            transpose(block, in_a_row(s * WIDTH * WIDTH), strips[s], in_a_row(b * WIDTH * WIDTH))
    for s in range(len(strips)):
        _slide(strips[s, 0], last[s], is_back, along_y, spare)
    paste(strips, np.int64(0), len(strips), image)
