"""Images into an ISMRMRD file, laid out as Gadgetron's client does it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from gadgets.atomic import replacing
from gadgets.files.containers import holds_raw_data
from gadgets.mrd.messages import Image
from gadgets.mrd.meta import write_meta
from recon_core.errors import InputError


def check_output(path: Path, inputs: Sequence[Path] = ()) -> None:
    """Refuse a useless or harmful output before the work is done."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"the output's folder {path.parent} does not exist, or cannot be written")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"the output {path} exists, and is not a regular file")
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise InputError(f"the output {path} is one of the inputs, which are never overwritten")
    if holds_raw_data(path):
        raise InputError(f"the output {path} holds raw data, which are never overwritten")


def write_images(path: Path, series: dict[int, list[Image]]) -> None:
    # Built in memory, because HDF5 does not recover from a full disk.
    with h5py.File(f"{path}.image", "w", driver="core", backing_store=False) as file:
        dataset = file.create_group("dataset")
        for number, images in series.items():
            _write_series(dataset.create_group(f"image_{number}"), images)
        file.flush()
        content = file.id.get_file_image()
    try:
        with replacing(path) as output:
            output.write(content)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _write_series(group: h5py.Group, images: list[Image]) -> None:
    metas = [write_meta(image.meta) for image in images]
    heads = np.stack([image.head for image in images])
    heads["attribute_string_len"] = [len(meta) for meta in metas]
    group.create_dataset("header", data=heads, maxshape=(None,))
    group.create_dataset("attributes", data=metas, dtype=h5py.string_dtype("ascii"), maxshape=(None,))
    shape, pixel = (1, *images[0].pixels.shape), images[0].pixels.dtype
    pixels = group.create_dataset("data", (len(images), *shape), pixel, maxshape=(None, *shape), chunks=(1, *shape))
    for index, image in enumerate(images):
        pixels[index, 0] = image.pixels
