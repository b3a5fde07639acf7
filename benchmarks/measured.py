"""The default method on measured scans, for docs/quality.md.

python -m benchmarks.measured [PART ...]
"""

from dataclasses import replace

import numpy as np

from benchmarks.reference_cases import (
    BART,
    KEPT_ASIDE,
    MEASURED,
    SHARED,
    TWELVE,
    bart,
    cases,
    main,
    row,
    run,
    table_row,
)
from recon_core.api import lines_of
from recon_core.calibration.noise_estimate import estimate_covariance
from recon_core.measurement import Lines
from tests.support.zipper import exam_with_blind_coil, measurement_in, solved, variant, zipper

_FILES = SHARED / "data" / "ismrmrd"
_ACCELERATED = _FILES / "meas_MID00349_FID09273_SNR_R3.h5"
_MASKS = (("1d", 3), ("uniform", 3), ("2d", 4), ("2d", 8))


def ten() -> None:
    """pSNR, over BART, SSIM, HFEN, joint gain (mean, least), leakage check"""
    row("mean over BART", np.mean([table_row(name, make(), BART[name]["psnr"]) for name, make in MEASURED.items()]))


def kept_aside() -> None:
    """the same, with BART tuned here, which takes a few minutes"""
    gains = [table_row(name, case := make(), bart.tune(case)["psnr"]) for name, make in KEPT_ASIDE.items()]
    row("mean over BART", np.mean(gains))


def iterations() -> None:
    """the change in pSNR with 80 iterations, which is two to four times the default"""
    for name, make in (TWELVE | MEASURED | KEPT_ASIDE).items():
        case = make()
        row(name, cases.psnr(case, run(case, iterations=80).images) - cases.psnr(case, run(case).images))


def zippers() -> None:
    """the largest alternation down a column, in percent of the brightness: median and worst of 50 variants"""
    scan = measurement_in(_ACCELERATED)
    row("the file", 100 * zipper(solved(scan)))
    for name, make in (
        ("its variants", lambda seed: variant(scan, seed)),
        ("a blind virtual coil", lambda seed: exam_with_blind_coil(seed).measurement(0)),
    ):
        found = [100 * zipper(solved(make(seed))) for seed in range(50)]
        row(name, np.median(found), max(found))


def _level(covariance: np.ndarray) -> float:
    return float(np.sqrt(covariance.trace().real / len(covariance)))


def _by_mask(name: str, kspace: np.ndarray, truth: float) -> None:
    masks = (cases.sampling_mask(kspace.shape[1:], *mask, np.random.default_rng(1)) for mask in _MASKS)
    row(name, *(_level(estimate_covariance(lines_of(kspace[:, None], mask[None]))) / truth for mask in masks))


def _on_grid(lines: Lines) -> np.ndarray:
    kspace = np.zeros((len(lines.samples), *lines.shape[1:]), np.complex64)
    kspace[:, lines.positions[:, 1]] = lines.samples
    return kspace


def noise() -> None:
    """the estimate over the truth: at 1D R=3, uniform R=3, 2D R=4 and 2D R=8, or with a scan's own mask"""
    for name, make in TWELVE.items():
        if (case := make()).noise_std:
            ratios = run(replace(case, noise_std=None), method="zero-filled").noise_std / case.noise_std
            row(name, ratios.min(), ratios.max())
    for name in ("bottle_repeats_4ch", "twix_gre_2rep_2ch"):
        first, second = cases.kspace(name)
        difference = first - second * (np.vdot(second, first) / np.vdot(second, second))
        outer = np.fft.fftshift(difference, 1)[:, len(first[0]) // 8 : -len(first[0]) // 8]  # the centre may drift
        _by_mask(name, first, float(np.sqrt(np.mean(np.abs(outer) ** 2) / 2)))
    for path in (_ACCELERATED, _FILES / "fieldMap_30_2.h5", _FILES / "siemens_gre.h5"):
        scan = measurement_in(path)
        if scan.noise_covariance is None:
            continue
        if scan.lines.counts.all() and len(scan.lines.positions) == scan.lines.shape[1]:
            _by_mask(path.name, _on_grid(scan.lines), _level(scan.noise_covariance))
        else:
            row(path.name, _level(estimate_covariance(scan.lines)) / _level(scan.noise_covariance))


if __name__ == "__main__":
    main([ten, kept_aside, iterations, zippers, noise])
