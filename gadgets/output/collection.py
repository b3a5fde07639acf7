"""The images of a run, gathered for a file."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from gadgets.mrd.messages import Image


class ImageCollection:
    """Keeps the newest copy of each image: a guidance image is sent again if more lines came for it."""

    def __init__(self) -> None:
        self._images: dict[int, dict[int, Image]] = defaultdict(dict)

    def add(self, image: Image) -> None:
        self._images[image.series][int(image.head["image_index"])] = image

    def series(self) -> dict[int, list[Image]]:
        """Each series sorted by repetition, set, phase and position along the normal, and numbered so."""
        return {
            number: [one.with_head(image_index=i) for i, one in enumerate(sorted(images.values(), key=_order), 1)]
            for number, images in sorted(self._images.items())
        }


def _order(image: Image) -> tuple[float, ...]:
    head = image.head
    height = round(float(np.dot(head["position"], head["slice_dir"])), 3)
    return (int(head["repetition"]), int(head["set"]), int(head["phase"]), height, int(head["slice"]))
