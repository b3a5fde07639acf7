"""The cases, scores and peers in `../shared/bench`, and more cases from the same data."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import recon_core
from recon_core import metrics
from tests.support.public_data import SHARED, bart_scores, bench_module

if not SHARED.is_dir():
    sys.exit(f"This benchmark needs the public data in {SHARED}")
cases, bart, BART = bench_module("cases"), bench_module("bart_baseline"), bart_scores()

Case = Any
TWELVE: dict[str, Callable[[], Case]] = cases.CASES
MEASURED = {name: make for name, make in (TWELVE | cases.MEASURED).items() if "measured" in name}


def _thinned(name: str, kind: str, rate: float, contrasts: Any = slice(None), coils: Any = slice(None)) -> Case:
    return cases.undersample(cases.kspace(name)[contrasts][:, coils], kind, rate, 31)


# These masks, coil subsets and contrasts only check the settings that were chosen on the others.
KEPT_ASIDE: dict[str, Callable[[], Case]] = {
    "head-4coil-1d-r3": lambda: _thinned("head_8ch", "1d", 3, coils=slice(1, 8, 2)),
    "brain-2d-r8": lambda: _thinned("brain_8ch", "2d", 8),
    "pulseq-8coil-2d-r5": lambda: _thinned("pulseq_brain_16ch", "2d", 5, coils=slice(1, 16, 2)),
    "nist2-10coil-uniform-r3": lambda: _thinned("nist_ir_20ch", "uniform", 3, [1, 4], slice(1, 20, 2)),
    "head2-2d-r3": lambda: _thinned("head_prepared_2ch", "2d", 3),
    "thigh2-2d-r3": lambda: _thinned("thigh_bssfp_4pc", "2d", 3, [1, 3]),
    "twix-1d-r2": lambda: _thinned("twix_gre_2rep_2ch", "1d", 2, [1]),
    "bottle-1d-r4": lambda: _thinned("bottle_repeats_4ch", "1d", 4, [1]),
}
OTHER_SIMULATIONS: dict[str, Callable[[], Case]] = {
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


def ssim_and_hfen(case: Case, images: np.ndarray) -> list[str]:
    pairs = list(zip(case.reference, np.abs(images), strict=True))
    return [f"{np.mean([measure(*pair, case.roi) for pair in pairs]):.3f}" for measure in (metrics.ssim, metrics.hfen)]


def table_row(name: str, case: Case, bart_score: float | None, *more: object) -> float:
    """Prints pSNR, over BART, SSIM, HFEN, the joint gain and the leakage check. Returns the lead over BART."""
    result, joint_gain = run(case), ""
    score = cases.psnr(case, result.images)
    if len(case.kspace) > 1:
        gains = scores(case, result.images) - scores(case, run(case, joint=False).images)
        joint_gain = f"{gains.mean():.2f} ({gains.min():.2f})"
    lead = [] if bart_score is None else [f"{score - bart_score:+.2f}"]
    row(name, score, *lead, *ssim_and_hfen(case, result.images), joint_gain, *more, result.leakage.max())
    return score - (bart_score or 0)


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
