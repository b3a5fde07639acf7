"""Which combination of the coils has phase zero, at each place.

Coil maps are known only up to a phase at each pixel. One fixed combination settles that, unless it is blind somewhere
in the object. Around such a point its phase turns through a full circle, so maps and image both get a singularity that
no interpolation and no prior can follow. Then the combination has to change from place to place.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft, ndimage

from recon_core.calibration.centre import Calibration
from recon_core.calibration.compression import virtual_coils

_GRID, _MOST_NODES, _COILS = 20, 16, 8
_OBJECT = 0.003  # of the peak energy
_STEEPEST = 0.45  # radians between two points of the grid; around a singularity one step is a quarter turn or more


class PhaseReference:
    """For all planes of a scan, so that the phase is continuous across them. `calibrations` takes a plane."""

    def __init__(self, calibrations: Callable[[int], Sequence[Calibration]], planes: int) -> None:
        spread = range(planes // 16, planes, max(planes // 8, 1))
        virtual = virtual_coils([calibration for index in spread for calibration in calibrations(index)], _COILS)
        strongest = virtual[0]
        first = strongest[np.argmax(np.abs(strongest) > np.abs(strongest).max() / 2)]
        self._virtual = (virtual * np.abs(first) / first).astype(np.complex64)  # rounding cannot change its phase
        self._nodes = np.linspace(0, planes - 1, min(planes, _MOST_NODES)).round().astype(int)
        images = np.array(
            [[echo.mixed(self._virtual).blurred((_GRID, _GRID)) for echo in calibrations(i)] for i in self._nodes]
        )
        directions, energy = _directions(images)
        self._field = None if _is_safe(directions, energy) else _aligned(directions, energy)

    def at(self, plane: int) -> np.ndarray:
        """complex64 [coil, y, x]: the weights of the coils, on a coarse grid over the field of view or on one pixel."""
        if self._field is None:
            return self._virtual[0][:, None, None]
        shares = np.array([np.interp(plane, self._nodes, unit) for unit in np.eye(len(self._nodes))], np.float32)
        return np.einsum("vc,yxv->cyx", self._virtual, np.tensordot(shares, self._field, 1).conj())


def _directions(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors [node, y, x, coil] along which the coils see the object, and its energy [node, y, x].

    `images` are [node, contrast, coil, y, x]. Where there is no object, the directions of the nearest part go on.
    """
    images = images / (np.abs(images).max() + np.float32(1e-30))
    near = np.einsum("ncayx,ncbyx->nyxab", images, images.conj())
    energy = np.einsum("...aa", near).real
    far = ndimage.gaussian_filter(near, (1, 2, 2, 0, 0), mode="nearest", truncate=3)
    matrices = near + 0.1 * far + 1e-4 * near.mean((0, 1, 2)) + np.float32(1e-12) * np.eye(near.shape[-1], dtype="f")
    for _ in range(4):  # the sixteenth power has little but the leading eigenvector left
        matrices /= np.einsum("...aa", matrices).real[..., None, None]
        matrices = matrices @ matrices
    columns = np.einsum("...aa->...a", matrices).real.argmax(-1)
    directions = np.take_along_axis(matrices, columns[..., None, None], -1)[..., 0]
    return directions / np.linalg.norm(directions, axis=-1, keepdims=True), energy


def _turns(directions: np.ndarray, axis: int) -> np.ndarray:
    """The phase from each vector to the next along that axis."""
    along = np.moveaxis(directions, axis, 0)
    return np.moveaxis(np.angle((along[1:] * along[:-1].conj()).sum(-1)), 0, axis)


def _is_safe(directions: np.ndarray, energy: np.ndarray) -> bool:
    """Whether the first coil's phase is smooth throughout the object."""
    phased = directions * np.exp(-1j * np.angle(directions[..., :1]))
    inside = energy > _OBJECT * energy.max()
    steps = [np.abs(_turns(phased, axis))[np.delete(inside, 0, axis) | np.delete(inside, -1, axis)] for axis in (1, 2)]
    return bool(np.concatenate(steps).max(initial=0) < _STEEPEST)


def _aligned(directions: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """The same vectors, phased so that they change little between neighbours and have no singularity."""
    field = directions.copy()
    # Carrying the phase along the middle row and then down the columns leaves no singularity, but a growing shear.
    field[:, :, 1:] *= np.exp(-1j * np.cumsum(_turns(field[:, _GRID // 2 : _GRID // 2 + 1], 2), 2))[..., None]
    down = np.cumsum(np.pad(_turns(field, 1), ((0, 0), (1, 0), (0, 0))), 1)
    field *= np.exp(-1j * (down - down[:, _GRID // 2, None]))[..., None]
    across = np.unwrap(_turns(field, 2), axis=1)
    across -= 2 * np.pi * np.round(across[:, _GRID // 2, None] / (2 * np.pi))
    field *= np.exp(-1j * _potential(across))[..., None]
    for node in range(len(field)):
        anchor = field[node - 1] if node else np.eye(field.shape[-1])[0]
        field[node] *= np.exp(-1j * np.angle(np.vdot(energy[node, ..., None] * anchor, field[node])))
    return field


def _potential(across: np.ndarray) -> np.ndarray:
    """The phase [node, y, x] whose steps best match `across` along x and zero along y: a Poisson equation."""
    divergence = np.diff(across, axis=2, prepend=0, append=0)
    curvature = 2 * np.cos(np.pi * np.arange(_GRID) / _GRID) - 2
    laplacian = curvature[:, None] + curvature
    laplacian[0, 0] = 1
    return fft.idctn(fft.dctn(divergence, axes=(1, 2)) / laplacian, axes=(1, 2))
