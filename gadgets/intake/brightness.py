"""A guess at how bright a contrast is, before its images exist. The first slice to be shown may be nearly empty."""

from __future__ import annotations

import math

import numpy as np

from gadgets.intake.grid import Grid
from gadgets.mrd.messages import Readout


def expected_peak(centre_line: Readout, grid: Grid) -> float:
    """The centre line gives the mean of each image column, and the brightest pixel is about twice the largest mean."""
    with np.errstate(all="ignore"):  # samples that are not finite are reported when they are placed
        columns = np.linalg.norm(np.fft.fft(centre_line.samples.astype(complex), norm="ortho"), axis=0)
    peak = 2 * float(columns.max()) / math.sqrt(grid.y.size * grid.z.size)
    return peak if math.isfinite(peak) else 0.0
