"""`reconstruct`: the entrance for dense arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from recon_core.axes import check_axis_order
from recon_core.errors import InputError
from recon_core.exam import reconstruct_groups
from recon_core.measurement import Lines, Measurement, Outcome, ShotMotion
from recon_core.methods import register_method as register_method
from recon_core.options import Options


@dataclass(frozen=True)
class Result:
    images: np.ndarray  # complex64 [contrast, (z,) y, x], on the scale of the input
    noise_std: np.ndarray  # [contrast]: as given, or as estimated
    residual: np.ndarray  # [contrast]: misfit to the measured samples over the noise; about 1 is ideal
    leakage: np.ndarray  # [contrast]: the largest value of `leakage_map`; above 6 is a warning
    leakage_map: np.ndarray  # float32, like the images: evidence for a feature that the contrast's samples contradict
    partners: tuple[tuple[int, ...], ...]  # for each contrast, those that it was coupled with in any slice
    shift: np.ndarray  # [contrast, (z,) y, x]: motion since the first of its partners, in pixels
    turn: np.ndarray  # [contrast, 1 or 3]: the same, in degrees about z (from x towards y), or about z, y and x
    notes: tuple[str, ...]  # what the user should know
    # [contrast][slice]: the motion during that scan, in pixels, or None if none was corrected. A slab is one slice.
    shot_motion: tuple[tuple[ShotMotion | None, ...], ...] = ()


def reconstruct(
    kspace: ArrayLike,
    mask: ArrayLike,
    maps: ArrayLike | None = None,
    noise_std: ArrayLike | None = None,
    method: str = Options.method,
    *,
    multislice: bool = False,
    shots: ArrayLike | None = None,
    **settings: Any,
) -> Result:
    """Reconstruct all contrasts of one anatomy together.

    Parameters
    ----------
    kspace
        Complex `[contrast, coil, (z,) y, x]` with DC at `n // 2`. Values outside `mask` are ignored.
    mask
        Boolean `[contrast, (z,) y, x]`, or what broadcasts to it: true where a sample was measured.
    maps
        Coil maps `[coil, (z,) y, x]`, or one such array per contrast. None: estimate them from the centre of k-space.
    noise_std
        The root of E|n|^2 of one sample: one number, or one per contrast. None: estimate the noise.
    method
        The name of a method.
    multislice
        The z axis counts 2D slices and is not a k-space axis.
    shots
        Whole numbers `[contrast, (z,) y]`, or what broadcasts to it or to `mask`: the shot in which each line was
        measured, rising with time. None: each line is a shot, and they were measured row by row.
    **settings
        Any further field of `recon_core.options.Options`, such as `joint=False`.

    Raises
    ------
    InputError
        If the arrays or settings cannot be reconstructed.
    """
    options = as_options("reconstruct", method, settings)
    kspace = np.asarray(kspace)
    if kspace.ndim not in (4, 5) or not kspace.size or kspace.dtype.kind not in "iufc":
        raise InputError(f"kspace must be numbers [contrast, coil, (z,) y, x], but is {kspace.dtype} {kspace.shape}")
    check_axis_order(kspace)
    image_shape = kspace.shape[:1] + kspace.shape[2:]
    mask = as_mask(mask, image_shape)
    levels = None if noise_std is None else as_noise(noise_std, len(kspace))
    grid = (1, *kspace.shape[2:])[-3:]
    shots = None if shots is None else _as_shots(shots, image_shape).reshape(len(kspace), *grid)
    maps = None if maps is None else as_maps(maps, kspace.shape).reshape(*kspace.shape[:2], *grid)
    kspace, mask = kspace.reshape(*kspace.shape[:2], *grid), mask.reshape(len(mask), *grid)

    # A slab is solved in planes across its fully sampled axis, which the solvers expect last.
    last = -1 if multislice or grid[0] == 1 else _fully_sampled_axis(mask)
    kspace, mask = kspace.swapaxes(last, -1), mask.swapaxes(last, -1)
    maps = None if maps is None else maps.swapaxes(last, -1)
    shots = None if shots is None else shots.swapaxes(last, -1)
    groups = [
        [
            Measurement(
                lines_of(kspace[c, :, slab], mask[c, slab], None if shots is None else shots[c, slab]),
                noise_covariance=None if levels is None else levels[c] ** 2 * np.eye(kspace.shape[1]),
                noise_is_exact=levels is not None,
                maps=None if maps is None else maps[c, :, slab],
                stance=c,
            )
            for c in range(len(kspace))
        ]
        for slab in ([slice(z, z + 1) for z in range(grid[0])] if multislice else [slice(None)])
    ]
    return result_of(reconstruct_groups(groups, options), image_shape, last, grid[0] > 1 and not multislice)


def result_of(solved: Iterable[list[Outcome]], image_shape: tuple[int, ...], last: int, is_slab: bool) -> Result:
    """From the outcomes of each group. Their axis `last` was swapped with the last."""
    by_contrast: list[tuple[Outcome, ...]] = list(zip(*solved, strict=True))

    order = np.arange(3)
    order[[last, -1]] = order[[-1, last]]
    handedness = 1 if last == -1 else -1  # swapping two axes mirrors the volume, and so every turn

    def unswapped(moves: ShotMotion | None) -> ShotMotion | None:
        return moves and ShotMotion(moves.shift_mm[:, order], moves.turn_degrees[:, order] * handedness, moves.left_out)

    def gather(name: str) -> np.ndarray:
        volumes = [np.concatenate([getattr(slab, name) for slab in slabs]) for slabs in by_contrast]
        return np.stack(volumes).swapaxes(last, -1).reshape(image_shape)

    def typical(name: str) -> np.ndarray:
        return np.array([np.sqrt(np.mean([getattr(slab, name) ** 2 for slab in slabs])) for slabs in by_contrast])

    def motion(name: str) -> np.ndarray:
        found = ([getattr(slab.motion, name) for slab in slabs if slab.motion] or [(0, 0, 0)] for slabs in by_contrast)
        return np.array([np.median(motions, axis=0) for motions in found])[:, order]

    notes = (f"contrast {c}: {note}" for c, slabs in enumerate(by_contrast) for slab in slabs for note in slab.notes)
    return Result(
        images=gather("image"),
        noise_std=typical("noise_std"),
        residual=typical("residual"),
        leakage=np.array([max(slab.leakage or 0.0 for slab in slabs) for slabs in by_contrast]),
        leakage_map=gather("leakage_map"),
        partners=tuple(tuple(sorted({other for slab in slabs for other in slab.partners})) for slabs in by_contrast),
        shift=motion("shift_mm")[:, 0 if is_slab else 1 :],
        turn=motion("turn_degrees")[:, : 3 if is_slab else 1] * handedness,
        notes=tuple(dict.fromkeys(notes)),
        shot_motion=tuple(tuple(unswapped(slab.shot_motion) for slab in slabs) for slabs in by_contrast),
    )


def _broadcast(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, which does not broadcast to {shape}") from None


def as_options(caller: str, method: str, settings: dict[str, Any]) -> Options:
    if unknown := sorted(settings.keys() - {field.name for field in fields(Options)}):
        raise TypeError(f"{caller}() got an unexpected keyword argument {unknown[0]!r}")
    return Options(method=method, **settings)


def as_mask(mask: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.asarray(mask)
    if mask.dtype.kind not in "biufc" or not ((mask == 0) | (mask == 1)).all():
        raise InputError("mask must be boolean, or hold only 0 and 1")
    return _broadcast("mask", mask != 0, shape)


def as_noise(noise_std: ArrayLike, contrasts: int) -> np.ndarray:
    levels = _broadcast("noise_std", np.asarray(noise_std, float), (contrasts,))
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError(f"noise_std must be finite and not negative, but is {noise_std!r}")
    return levels


def as_maps(maps: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    maps = np.asarray(maps, np.complex64)
    if maps.ndim < len(shape) - 1 or maps.shape[1 - len(shape)] != shape[1]:
        raise InputError(f"maps has shape {maps.shape}, but this k-space needs {shape[1:]}")
    if not (np.isfinite(maps).all() and maps.any()):
        raise InputError("maps must be finite, and not all zero")
    return _broadcast("maps", maps, shape)


def _as_shots(shots: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """They are by line unless they have all the axes of `mask`, or end in an axis of one."""
    shots = np.asarray(shots)
    if shots.dtype.kind not in "iu":
        raise InputError(f"shots must be whole numbers, but are {shots.dtype}")
    is_by_sample = shots.ndim == len(shape) or shots.shape[-1:] == (1,)
    return (
        _broadcast("shots", shots, shape)
        if is_by_sample
        else np.broadcast_to(_broadcast("shots", shots, shape[:-1])[..., None], shape)
    )


def _fully_sampled_axis(mask: np.ndarray) -> int:
    """An axis along which every measured line is whole, or else the last."""
    whole = (axis for axis in (-1, -2, -3) if mask.shape[axis] > 1 and (mask.all(axis) == mask.any(axis)).all())
    return next(whole, -1)


def lines_of(kspace: np.ndarray, mask: np.ndarray, shots: np.ndarray | None = None) -> Lines:
    z, y = np.nonzero(mask.any(-1))
    measured = mask[z, y]
    samples = np.zeros((len(kspace), len(z), kspace.shape[-1]), np.complex64)
    for own, coil in zip(samples, kspace, strict=True):
        np.copyto(own, coil[z, y], where=measured)
    counts = measured.astype(np.float32)
    by_line = None if shots is None else shots[z, y, measured.argmax(1)]
    if shots is not None and by_line is not None and ((shots[z, y] != by_line[:, None]) & measured).any():
        raise InputError("shots must be the same along each readout, but they change within a line")
    return Lines(samples, np.stack([z, y], 1), counts, mask.shape, shots=by_line)
