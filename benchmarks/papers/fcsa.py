"""The FCSA-MT paper's experiment on the SRI24 atlas."""

from __future__ import annotations

import numpy as np

from benchmarks.papers.bench import Scan, plot, snr, table
from benchmarks.reference_cases import cases

# The paper takes 100 iterations, and a TV weight of either 0.01 or 0.1.
_SETTINGS = {
    "": {},
    ", 100 iterations": {"iterations": 100},
    ", 100 iterations, tv=0.1": {"iterations": 100, "weights": {"tv": 0.1}},
}


def atlas() -> None:
    """Five slices of T1, T2 and PD at R=4, with noise of 0.01 on a scale of 255."""
    slices = [cases.images(f"sri24_{i}") for i in range(5)]
    scans = [Scan.of(255 * own / own.max((1, 2), keepdims=True), "2d", 4, i, 0.01) for i, own in enumerate(slices)]
    scores = {
        name + label: [scan.score(scan.solve(name, **settings), snr) for scan in scans]
        for label, settings in _SETTINGS.items()
        for name in ("fcsa-mt", "fcsa", "gsmri")[: 2 if settings else 3]
    }
    table(["SNR", *range(1, 6), "mean"], ([name, *own, np.mean(own)] for name, own in scores.items()))
    plot("fcsa-mt", "slice", "SNR (dB)", {"SRI24, R=4": (range(1, 6), dict(list(scores.items())[:3]))})
