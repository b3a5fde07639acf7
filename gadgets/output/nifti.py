"""Series as NIfTI-1 volumes, each with a JSON file beside it."""

from __future__ import annotations

import gzip
import json
from collections.abc import Iterator

import nibabel
import numpy as np

from gadgets.mrd.image import ImageType
from gadgets.output.collection import Series, series_name
from gadgets.output.forms import DERIVED, OF_SCANNER
from gadgets.output.geometry import has_geometry, voxel_size
from gadgets.output.motion import DISTURBANCE_FIELDS
from gadgets.output.stacks import ImageStack, regular_parts, stack_affine
from gadgets.version import NAME, version
from recon_core.compute import parallel

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_OF_EACH_IMAGE = ("NoiseStd", "Residual", "Leakage", "MotionShift_mm", "MotionTurn_deg", *DISTURBANCE_FIELDS)


def nifti_files(series: Series, suffix: str, names_protocol: bool = False) -> Iterator[tuple[str, bytes]]:
    """Names and contents. A series that is no single regular grid is written in parts, and never resampled."""
    named: list[tuple[str, list[ImageStack]]] = []
    for images in series.values():
        parts = regular_parts(images)
        for number, stacks in enumerate(parts, 1):
            named.append((series_name(images[0], names_protocol) + (f"_{number}" if len(parts) > 1 else ""), stacks))
    # Compressing takes most of the time, and needs no GIL.
    contents = parallel.each(lambda part: nifti_volume(part[1], suffix.endswith(".gz")), named, len(named))
    for (name, stacks), content in zip(named, contents, strict=True):
        yield name + suffix, content
        yield f"{name}.json", sidecar(stacks)


def nifti_volume(stacks: list[ImageStack], is_compressed: bool) -> bytes:
    content = _volume(stacks).to_bytes()
    return gzip.compress(content, 1, mtime=0) if is_compressed else content


def _volume(stacks: list[ImageStack]) -> nibabel.Nifti1Image:
    first = stacks[0][0]
    voxels = np.stack([np.concatenate([image.values() for image in stack]) for stack in stacks]).T
    volume = nibabel.Nifti1Image(voxels if len(stacks) > 1 else voxels[..., 0], None)
    header, matrix = volume.header, stack_affine(stacks[0])
    header["pixdim"][1:4] = np.linalg.norm(matrix[:3, :3], axis=0)
    if has_geometry(first):
        volume.set_qform(_LPS_TO_RAS @ matrix, "scanner")
        volume.set_sform(_LPS_TO_RAS @ matrix, "scanner")
    header.set_xyzt_units("mm")
    header.set_dim_info(freq=0, phase=1, slice=2)
    header["descrip"] = f"DERIVED {NAME} {version()} {first.meta['SIMIT_Stage'][0]}"
    return volume


def sidecar(stacks: list[ImageStack], **further: object) -> bytes:
    """Names and units as in BIDS, where it has any."""
    images = [image for stack in stacks for image in stack]
    meta = images[0].meta
    record: dict[str, object] = {name: meta[name][0] for name in ("SeriesDescription", "ImageComments")}
    record |= {"SeriesNumber": images[0].series, "ImageType": [*DERIVED, images[0].kind.name]}
    if images[0].kind == ImageType.PHASE:
        record["Units"] = "rad"
    for name in ("EchoTime", "InversionTime", "RepetitionTime"):
        record |= {name: float(f"{float(meta[name][0]) / 1000:.7g}")} if name in meta else {}
    record |= {name: float(meta[name][0]) for name in OF_SCANNER if name in meta}
    record["SliceThickness"] = round(float(voxel_size(images[0])[2]), 4)
    record["Volumes"] = [dict(zip(("repetition", "set", "phase"), stack[0].loops, strict=True)) for stack in stacks]
    for name in dict.fromkeys(name for image in images for name in image.meta if name.startswith("SIMIT_")):
        if name.removeprefix("SIMIT_") in _OF_EACH_IMAGE:
            record[name] = [list(map(float, image.meta.get(name, ()))) for image in images]
        elif name != "SIMIT_Unit":  # the voxels are in the units of the raw data
            record[name] = list(dict.fromkeys(value for image in images for value in image.meta.get(name, ())))
    return json.dumps(record | further, indent=2).encode() + b"\n"
