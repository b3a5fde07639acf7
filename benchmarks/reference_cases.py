"""The cases, scores and peers in `../shared/bench`, and more cases from the same data."""

import json
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import recon_core

BENCH = Path(__file__).resolve().parents[2] / "shared" / "bench"
if not BENCH.is_dir():
    sys.exit(f"This benchmark needs the public data in {BENCH.parent}")
sys.path.insert(0, str(BENCH))
cases, recipe, bart = (import_module(name) for name in ("cases", "recipe", "bart_baseline"))
BART, RECIPE = (json.loads((BENCH / name).read_text()) for name in ("baseline.json", "recipe_scores.json"))

Case = Any
TWELVE: dict[str, Callable[[], Case]] = cases.CASES
# Other masks, coils and noise. The simulated ones had no part in choosing the denoiser's final settings.
HELD_OUT: dict[str, Callable[[], Case]] = {
    "head-measured-1d-r4": lambda: cases.undersample(cases.kspace("head_8ch"), "1d", 4, 21),
    "brain-measured-2d-r5": lambda: cases.undersample(cases.kspace("brain_8ch"), "2d", 5, 22),
    "pulseq16-measured-2d-r4": lambda: cases.undersample(cases.kspace("pulseq_brain_16ch"), "2d", 4, 24),
    "gre3-measured-1coil-1d-r2": lambda: cases.undersample(cases.kspace("pulseq_gre_3echo"), "1d", 2, 25),
    "lowfield6-4coil-1d-r3": lambda: cases.simulate(cases.images("lowfield_6echo"), 4, "1d", 3, 0.02, 26),
    "liver12-8coil-1d-r5": lambda: cases.simulate(cases.images("liver_multiecho"), 8, "1d", 5, 0.01, 27),
    "sri24-16coil-uniform-r4": lambda: cases.simulate(cases.images("sri24_4"), 16, "uniform", 4, 0.05, 28),
    "brainweb5-4coil-2d-r6": lambda: cases.simulate(cases.brainweb("coronal"), 4, "2d", 6, 0.005, 29),
}


def run(case: Case, **settings: Any) -> recon_core.Result:
    return recon_core.reconstruct(case.kspace, case.mask, **{"noise_std": case.noise_std, **settings})


def scores(case: Case, images: np.ndarray) -> np.ndarray:
    """The pSNR of each contrast of the case. Further images are ignored."""
    singles = (cases.Case(None, None, None, reference[None], case.roi) for reference in case.reference)
    return np.array([cases.psnr(single, image[None]) for single, image in zip(singles, images, strict=False)])


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def main(parts: list[Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all."""
    by_name = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"No part {unknown.pop()!r}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"\n{name}: {by_name[name].__doc__}")
        by_name[name]()
