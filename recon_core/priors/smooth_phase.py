"""Each image's smooth phase. With it taken out, the anatomy lies in the real part and the imaginary part is small."""

from __future__ import annotations

import math

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import kernel
from recon_core.compute.simd import WIDTH, aligned, fill, lanes, parts, sqrt, vectors_for


@kernel
def _estimate(start: int, stop: int, images: np.ndarray, taps: np.ndarray, phase: np.ndarray, row: np.ndarray) -> None:
    """Blur periodically, and keep the direction."""
    count, ny, nx = images.shape
    reach, source, blurred, target = len(taps) // 2, lanes(images), lanes(row), lanes(phase)
    for c in range(count):
        for y in range(start, stop):
            for x in range(nx + 2 * reach):
                row[x] = 0
            for tap in range(len(taps)):
                line = (y + tap - reach) % ny
                for x in range(0, nx - WIDTH + 1, WIDTH):
                    blurred[reach + x] += source[c, line, x] * taps[tap]
                for x in range(nx - nx % WIDTH, nx):
                    row[reach + x] += images[c, line, x] * taps[tap]
            for x in range(reach):
                row[x], row[reach + nx + x] = row[reach + (x - reach) % nx], row[reach + x % nx]
            for x in range(0, nx, WIDTH):
                total = fill(1e-12 + 0j)
                for tap in range(len(taps)):
                    total += blurred[x + tap] * taps[tap]
                real, imaginary = parts(total)
                target[c, y, x] = total * (1.0 / sqrt(real * real + imaginary * imaginary + 1e-36))


@kernel
def _split(start: int, stop: int, images: np.ndarray, phase: np.ndarray, turned: np.ndarray) -> None:
    sets = turned.shape[1]
    for c in range(len(images)):
        for y in range(start, stop):
            row, own = images[c, y], phase[c, y]
            real, imaginary = turned[0, c % sets, c // sets, y], turned[1, c % sets, c // sets, y]
            for x in range(len(row)):
                value = row[x] * own[x].conjugate()
                real[x], imaginary[x] = value.real, value.imag


@kernel
def _merge(start: int, stop: int, turned: np.ndarray, phase: np.ndarray, images: np.ndarray) -> None:
    sets = turned.shape[1]
    for c in range(len(images)):
        for y in range(start, stop):
            row, own = images[c, y], phase[c, y]
            real, imaginary = turned[0, c % sets, c // sets, y], turned[1, c % sets, c // sets, y]
            for x in range(len(row)):
                row[x] = complex(real[x], imaginary[x]) * own[x]


class SmoothPhase:
    """For complex images [contrast, set, y, x]. `blur` is the standard deviation of a Gaussian, in pixels."""

    def __init__(self, shape: tuple[int, ...], blur: float) -> None:
        reach = math.ceil(2.5 * blur)
        self._taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / blur) ** 2).astype(np.float32)
        self._taps /= self._taps.sum()
        width = vectors_for(shape[3]) * WIDTH
        self._phase = aligned((shape[0] * shape[1], shape[2], width), np.complex64)
        self._flat = (-1, *shape[2:])
        self._rows = parallel.PerThread(lambda: aligned((width + 2 * reach,), np.complex64))

    def estimate(self, images: np.ndarray) -> None:
        def rows(start: int, stop: int) -> None:
            _estimate(start, stop, images.reshape(self._flat), self._taps, self._phase, self._rows.get())

        parallel.split(rows, images.shape[2], size=4 * images.size)

    def split(self, images: np.ndarray, out: np.ndarray) -> None:
        """`out`, float32 [2, set, contrast, y, x], gets the parts along and across the phase."""
        parallel.split(_split, images.shape[2], images.reshape(self._flat), self._phase, out, size=images.size)

    def merge(self, turned: np.ndarray, out: np.ndarray) -> None:
        parallel.split(_merge, out.shape[2], turned, self._phase, out.reshape(self._flat), size=out.size)
