"""The gradient-difference paper's experiments: a phantom at 4% sampling, and real pairs at 20%."""

from __future__ import annotations

import numpy as np

from benchmarks.papers.bench import Scan, spelled, table
from benchmarks.reference_cases import cases
from recon_core.simulation.grid import coordinates

# Shepp and Logan's ellipses: half axes, centre and tilt. Then the brightness in a T1-like and a T2-like contrast.
_ELLIPSES = [
    (0.69, 0.92, 0, 0, 0, 1.0, 1.0),
    (0.6624, 0.874, 0, -0.0184, 0, 0.5, 0.3),
    (0.11, 0.31, 0.22, 0, -18, 0.1, 0.9),
    (0.16, 0.41, -0.22, 0, 18, 0.1, 0.9),
    (0.21, 0.25, 0, 0.35, 0, 0.65, 0.45),
    (0.046, 0.046, 0, 0.1, 0, 0.35, 0.6),
    (0.046, 0.046, 0, -0.1, 0, 0.35, 0.6),
    (0.046, 0.023, -0.08, -0.605, 0, 0.7, 0.5),
    (0.023, 0.023, 0, -0.606, 0, 0.7, 0.5),
    (0.023, 0.046, 0.06, -0.605, 0, 0.7, 0.5),
]
_ALONE = [{"tv": tv} for tv in (0.03, 0.1, 0.3, 1)]
_JOINT = [{"tv": tv, "difference": tv, "edge": edge} for tv in (0.1, 0.3) for edge in (2, 20)]


def shepp_logan(size: int = 256) -> np.ndarray:
    (y, x), images = coordinates((size, size)), np.zeros((2, size, size))
    for a, b, centre_x, centre_y, tilt, *brightness in _ELLIPSES:
        turned = (x - centre_x + 1j * (-y - centre_y)) * np.exp(-1j * np.radians(tilt))
        images[:, np.hypot(turned.real / a, turned.imag / b) <= 1] = np.array(brightness)[:, None]
    return images


def pairs() -> None:
    """The paper states no weights, so each method gets the best of four sets."""
    scans = {
        "Shepp-Logan, 4%": Scan.of(shepp_logan(), "2d", 25),
        "T2 and FLAIR, 20%": Scan.of(cases.images("t2_flair"), "2d", 5),
        "T1 and T2, complex, 20%": Scan.of(cases.images("sagittal_pd_t1_t2")[1:], "2d", 5),
    }
    rows, method = [], "gradient-difference"
    for name, scan in scans.items():
        alone, tv = scan.best("tv", _ALONE)
        joint, chosen = scan.best(method, _JOINT)
        rows.append([name, alone, joint, joint - alone, spelled(tv), spelled(chosen)])
    table(["pSNR", "tv", method, "lead", "weights of tv", f"of {method}"], rows)
