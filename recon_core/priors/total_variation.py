"""Isotropic total variation, of magnitudes or of complex values: per contrast, or of all contrasts together.

The prox is projected gradient on the dual problem. The dual variable survives between calls, so a few inner steps
are enough once the outer solver settles.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.compute import parallel
from recon_core.compute.jit import inline, kernel
from recon_core.compute.simd import WIDTH, Lanes, aligned, fill, lanes, larger, sqrt, vectors_for

_DUAL_STEP = 0.48  # over the number of axes, just under 2 / |divergence|^2
_TINY = 1e-30

# Work arrays are [contrast, set, y + 2, 8 + x + 8]: a margin of zeros stands in for the boundary conditions.
# In a volume the second axis runs over planes and then sets, and the next plane is `reach` further on. In 2D that is 0.


@kernel
def _magnitudes(start: int, stop: int, v: np.ndarray, size: np.ndarray) -> None:
    for c in range(v.shape[0]):
        for m in range(v.shape[1]):
            for y in range(start, stop):
                row, target = v[c, m, y], size[c, m, y + 1, WIDTH:]
                for x in range(len(row) // 2):
                    target[x] = np.sqrt(row[2 * x] * row[2 * x] + row[2 * x + 1] * row[2 * x + 1])


@kernel
def _parts(start: int, stop: int, v: np.ndarray, parts: np.ndarray) -> None:
    for c in range(v.shape[0]):
        for m in range(v.shape[1]):
            for y in range(start, stop):
                row, real, imaginary = v[c, m, y], parts[2 * c, m, y + 1, WIDTH:], parts[2 * c + 1, m, y + 1, WIDTH:]
                for x in range(len(row) // 2):
                    real[x], imaginary[x] = row[2 * x], row[2 * x + 1]


@inline
def _smoothed(f: Lanes, dual: Lanes, at: int, width: int, axis: int, back: int) -> Lanes:
    """The image plus the divergence of the dual, whose components are `axis` apart. `back` leads to the last plane."""
    value = f[at] + dual[at] - dual[at - width] + dual[axis + at] - dual[axis + at - 1]
    if back >= 0:
        value += dual[2 * axis + at]
        if back:
            value -= dual[2 * axis + at - back]
    return value


@kernel
def _ascend(
    start: int,
    stop: int,
    size: np.ndarray,
    old: np.ndarray,
    new: np.ndarray,
    has_next: np.ndarray,
    radii: np.ndarray,
    reach: int,
    scratch: np.ndarray,
) -> None:
    """One dual step. `radii` has an entry for each group of contrasts that share a norm."""
    contrasts, sets, height, width = size.shape
    members, axis, step = contrasts // len(radii), size.size, np.float32(_DUAL_STEP / len(old))
    contrast, plane = sets * height * width, reach * height * width
    f, inside, norms = lanes(size.reshape(axis)), lanes(has_next), lanes(scratch.reshape(axis))
    dual, result = lanes(old.reshape(old.size)), lanes(new.reshape(new.size))
    for group in range(len(radii)):
        for m in range(sets):
            back = -1 if not reach else plane if m >= reach else 0
            for y in range(start + 1, stop + 1):
                step_down = step if y < height - 2 else np.float32(0)
                first = group * members * contrast + (m * height + y) * width
                for c in range(members):
                    for x in range(WIDTH, width - WIDTH, WIDTH):
                        at, step_across = first + c * contrast + x, inside[x] * step
                        here = _smoothed(f, dual, at, width, axis, back)
                        p = dual[at] + (_smoothed(f, dual, at + width, width, axis, back) - here) * step_down
                        q = dual[axis + at] + (_smoothed(f, dual, at + 1, width, axis, back) - here) * step_across
                        result[at], result[axis + at] = p, q
                        energy = (norms[first + x] if c else fill(_TINY)) + p * p + q * q
                        if reach and m + reach < sets:
                            r = dual[2 * axis + at] + (_smoothed(f, dual, at + plane, width, axis, plane) - here) * step
                            result[2 * axis + at] = r
                            energy += r * r
                        norms[first + x] = energy
                for at in range(first + WIDTH, first + width - WIDTH, WIDTH):
                    norms[at] = radii[group] / larger(sqrt(norms[at]), radii[group])
                for component in range(len(new)):
                    for c in range(members):
                        for at in range(first + WIDTH, first + width - WIDTH, WIDTH):
                            result[component * axis + c * contrast + at] *= norms[at]


@kernel
def _smooth(start: int, stop: int, size: np.ndarray, dual: np.ndarray, reach: int, out: np.ndarray) -> None:
    contrasts, sets, height, width = size.shape
    f, flux, target = lanes(size.reshape(size.size)), lanes(dual.reshape(dual.size)), lanes(out.reshape(out.size))
    for image in range(contrasts * sets):
        back = -1 if not reach else reach * height * width if image % sets >= reach else 0
        for at in range((image * height + start + 1) * width, (image * height + stop + 1) * width, WIDTH):
            target[at] = _smoothed(f, flux, at, width, size.size, back)


@kernel
def _rephase(start: int, stop: int, v: np.ndarray, size: np.ndarray, smooth: np.ndarray, out: np.ndarray) -> None:
    for c in range(v.shape[0]):
        for m in range(v.shape[1]):
            for y in range(start, stop):
                row, target = v[c, m, y], out[c, m, y]
                before, wanted = size[c, m, y + 1, WIDTH:], smooth[c, m, y + 1, WIDTH:]
                for x in range(len(row) // 2):
                    after = max(wanted[x], np.float32(0))
                    gain = after / max(before[x], np.float32(1e-18))
                    target[2 * x] = row[2 * x] * gain if before[x] > 0 else after
                    target[2 * x + 1] = row[2 * x + 1] * gain


@kernel
def _interleave(start: int, stop: int, parts: np.ndarray, out: np.ndarray) -> None:
    for c in range(out.shape[0]):
        for m in range(out.shape[1]):
            for y in range(start, stop):
                row, real, imaginary = out[c, m, y], parts[2 * c, m, y + 1, WIDTH:], parts[2 * c + 1, m, y + 1, WIDTH:]
                for x in range(len(row) // 2):
                    row[2 * x], row[2 * x + 1] = real[x], imaginary[x]


class _RealTV:
    """Of real images [contrast, (plane,) set, y, x]. The contrasts fall into as many groups as there are weights."""

    def __init__(self, shape: tuple[int, ...], weights: Sequence[float], inner_steps: int) -> None:
        self._weights, self._inner_steps = np.array(weights, np.float32), inner_steps
        self._reach = shape[2] if len(shape) == 5 else 0
        self._axes = [1, -2, -1] if self._reach else [-2, -1]
        self._rows, columns = shape[-2:]
        padded = (shape[0], int(np.prod(shape[1:-2])), self._rows + 2, (vectors_for(columns) + 2) * WIDTH)
        self.image = aligned(padded)
        self._dual, self._next_dual = (aligned((len(self._axes), *padded)) for _ in range(2))
        self._smooth = aligned(padded)
        self._has_next = aligned(padded[-1:])
        self._has_next[WIDTH : WIDTH + columns - 1] = 1
        self._radii = np.zeros_like(self._weights)

    def value(self, x: np.ndarray) -> float:
        energy = sum(np.abs(np.diff(x, axis=axis, append=x.take([-1], axis))) ** 2 for axis in self._axes)
        groups = len(self._weights)
        return float(self._weights @ np.sqrt(np.reshape(energy, (groups, len(x) // groups, -1)).sum(1)).sum(1))

    def denoised(self, step: float) -> np.ndarray:
        """The prox of `image`."""
        np.multiply(self._weights, step, out=self._radii)
        for _ in range(self._inner_steps):
            arguments = self.image, self._dual, self._next_dual, self._has_next, self._radii, self._reach
            parallel.split(_ascend, self._rows, *arguments, self._smooth, size=2 * self.image.size)
            self._dual, self._next_dual = self._next_dual, self._dual
        parallel.split(_smooth, self._rows, self.image, self._dual, self._reach, self._smooth, size=self.image.size)
        return self._smooth


def _rows_of_floats(images: np.ndarray) -> np.ndarray:
    return images.reshape(len(images), -1, *images.shape[-2:]).view(np.float32)


class MagnitudeTV:
    """For images [contrast, (plane,) set, y, x]. One weight per contrast gives individual TV; a single one, colour TV.

    The prox keeps each pixel's phase.
    """

    def __init__(self, shape: tuple[int, ...], weights: Sequence[float], inner_steps: int = 3) -> None:
        self._real = _RealTV(shape, weights, inner_steps)

    def value(self, x: np.ndarray) -> float:
        return self._real.value(np.abs(x))

    def prox(self, v: np.ndarray, step: float, out: np.ndarray) -> None:
        rows, values, size = v.shape[-2], _rows_of_floats(v), self._real.image
        parallel.split(_magnitudes, rows, values, size, size=v.size)
        parallel.split(_rephase, rows, values, size, self._real.denoised(step), _rows_of_floats(out), size=v.size)


class ComplexTV:
    """As `MagnitudeTV`, but of the complex values, and so convex."""

    def __init__(self, shape: tuple[int, ...], weights: Sequence[float], inner_steps: int = 3) -> None:
        self._real = _RealTV((2 * shape[0], *shape[1:]), weights, inner_steps)

    def value(self, x: np.ndarray) -> float:
        return self._real.value(x)

    def prox(self, v: np.ndarray, step: float, out: np.ndarray) -> None:
        parallel.split(_parts, v.shape[-2], _rows_of_floats(v), self._real.image, size=v.size)
        parallel.split(_interleave, v.shape[-2], self._real.denoised(step), _rows_of_floats(out), size=v.size)
