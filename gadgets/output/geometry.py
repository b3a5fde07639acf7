"""Where an image's voxels lie in the patient."""

from __future__ import annotations

import numpy as np

from gadgets.mrd.image import Image


def has_geometry(image: Image) -> bool:
    return bool(image.head["slice_dir"].any())


def voxel_size(image: Image) -> np.ndarray:
    """Along x, y and z, in mm."""
    return np.asarray(image.head["field_of_view"], float) / image.head["matrix_size"]


def directions(image: Image) -> np.ndarray:
    """Rows: the unit vectors along which x, y and z grow, made exactly orthogonal, as DICOM and NIfTI demand."""
    stated = np.array([image.head[name] for name in ("read_dir", "phase_dir", "slice_dir")], float)
    left, _, right = np.linalg.svd(stated)
    return np.asarray(left @ right)


def affine(image: Image) -> np.ndarray:
    """[4, 4], from voxel (x, y, z) to LPS millimetres. MRD's position is that of voxel `N // 2`, not of the first."""
    matrix = np.eye(4)
    matrix[:3, :3] = directions(image).T * voxel_size(image)
    matrix[:3, 3] = image.head["position"] - matrix[:3, :3] @ (image.head["matrix_size"] // 2)
    return matrix


def edge_letters(image: Image) -> list[str]:
    """The patient's side at the left, right, top and bottom of the pixel array."""
    if not has_geometry(image):
        return ["?"] * 4
    letters: list[str] = []
    for direction in directions(image)[:2]:
        axis = int(np.abs(direction).argmax())
        letters += ("RL", "AP", "FH")[axis][:: 1 if direction[axis] > 0 else -1]
    return letters
