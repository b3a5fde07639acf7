"""Scans that moved or differ, and the leakage check, for docs/quality.md.

python -m benchmarks.coupling [PART ...]
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from benchmarks.reference_cases import MEASURED, TWELVE, Case, cases, main, row, run, scores
from recon_core.api import lines_of
from recon_core.compute.pace import Pace
from recon_core.encoding.fourier import resample
from recon_core.exam import guide, reconstruct_groups
from recon_core.measurement import LEAKAGE_LIMIT, Measurement, Outcome
from recon_core.methods import simit_plus
from recon_core.options import Options
from recon_core.problem import Problem
from recon_core.workflow import in_plane
from recon_core.workflow.leakage import leakage_map
from recon_core.workflow.planes import calibrate, whiten_and_compress

_SETUPS = [
    (name, *mask, noise)
    for name, noise in (("sri24_2", 0.02), ("sagittal_pd_t1_t2", 0.01))
    for mask in (("1d", 4), ("2d", 8))
]


def _measurements(case: Case, first_scan: int = 0) -> list[Measurement]:
    covariance = case.noise_std and case.noise_std**2 * np.eye(case.kspace.shape[1])
    return [
        Measurement(lines_of(kspace[:, None], mask[None]), None, covariance, noise_is_exact=True, scan=first_scan + c)
        for c, (kspace, mask) in enumerate(zip(case.kspace, case.mask, strict=True))
    ]


def _as_separate_scans(*scans: Case) -> tuple[np.ndarray, list[Outcome]]:
    """Each contrast's gain over its reconstruction alone."""
    group = [own for n, case in enumerate(scans) for own in _measurements(case, 100 * n)]
    singles = [replace(case, reference=own[None]) for case in scans for own in case.reference]
    joint, alone = (next(reconstruct_groups([group], Options(joint=on))) for on in (True, False))
    gains = [scores(case, a.image) - scores(case, b.image) for case, a, b in zip(singles, joint, alone, strict=True)]
    return np.concatenate(gains), joint


def _moved(image: np.ndarray, shift: np.ndarray, degrees: float) -> np.ndarray:
    """Through a grid twice as fine, so that the move itself does not blur."""
    fine = resample(image.astype(complex), (2 * image.shape[0], 2 * image.shape[1]))
    cos, sin, middle = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), np.array(image.shape) // 2
    back = 2 * np.array([[cos, -sin], [sin, cos]])
    moved = ndimage.affine_transform(fine, back, 2 * middle - back @ (middle + shift), image.shape, order=5)
    return moved if np.iscomplexobj(image) else np.abs(moved)


def motion() -> None:
    """joint gain at rest and with motion, the least gain, and the worst errors of shift (pixels) and turn (degrees)"""
    rng, table = np.random.default_rng(0), []
    for name, kind, rate, noise in _SETUPS:
        images = cases.images(name)
        still = _as_separate_scans(cases.simulate(images, 8, kind, rate, noise, 1))[0].mean()
        for _ in range(2):
            truth = np.vstack([np.zeros(3), rng.uniform(-5, 5, (len(images) - 1, 3))])
            moved = np.stack([_moved(image, own[:2], own[2]) for image, own in zip(images, truth, strict=True)])
            gains, outcomes = _as_separate_scans(cases.simulate(moved, 8, kind, rate, noise, 1))
            found = [(*own.motion.shift_mm[1:], own.motion.turn_degrees[0]) for own in outcomes if own.motion]
            errors = np.array(found) - truth
            table.append([still, gains.mean()])
            row(name, kind, *table[-1], gains.min(), np.hypot(*errors[:, :2].T).max(), np.abs(errors[:, 2]).max())
    row("mean", *np.mean(table, 0))


def stages() -> None:
    """by contrast, the pSNR of separate scans in two stages over that in one"""
    for name, make in (TWELVE | MEASURED).items():
        if len((case := make()).kspace) > 1:
            group = [replace(own, guidance=guide(own).image) for own in _measurements(case)]
            solved = (next(reconstruct_groups([group], Options(work_ahead=on))) for on in (True, False))
            two, one = (scores(case, np.concatenate([own.image for own in outcomes])) for outcomes in solved)
            row(name, (two - one).mean(), *(two - one))


def mismatches() -> None:
    """the gain of each contrast, and who was coupled"""
    head, atlas = cases.images("t2_flair")[:, 8:-8, 8:-8], cases.images("sri24_2")
    exams = {
        "syndiff_t1_t2_misregistered": cases.images("syndiff_t1_t2_misregistered"),
        "two atlas contrasts and a patient": np.stack([*atlas[:2], head[0]]),
        "atlas slices 12 mm apart": np.stack([atlas[0], cases.images("sri24_3")[1]]),
    }
    for name, images in exams.items():
        for kind, rate in (("1d", 4), ("2d", 8)):
            gains, outcomes = _as_separate_scans(cases.simulate(images, 8, kind, rate, 0.01, 1))
            row(name, kind, *gains, [own.partners for own in outcomes])


def grids() -> None:
    """the gains of a 256 x 256 and a 192 x 192 scan of one field of view"""
    for name in ("sagittal_pd_t1_t2", "lesion_4contrast"):
        images = cases.images(name)
        for kind, rate in (("1d", 4), ("2d", 8)):
            coarse = resample(images[1:2], (192, 192))
            pair = images[:1], coarse if np.iscomplexobj(images) else np.abs(coarse)
            row(
                name,
                kind,
                *_as_separate_scans(*(cases.simulate(own, 8, kind, rate, 0.01, n) for n, own in enumerate(pair)))[0],
            )


def lesions() -> None:
    """leakage and retention, in percent, if the contrast with the lesions lay three pixels off"""

    def apart(case: Case) -> np.ndarray:
        kspace = case.kspace.copy()
        kspace[0] = cases.to_kspace(np.roll(cases.to_image(kspace[0]), 3, -1))
        images = run(replace(case, kspace=kspace)).images
        return np.concatenate([np.roll(images[:1], -3, -1), images[1:]])

    for name, kind, rate, _ in _SETUPS:
        row(name, kind, *(100 * share for share in cases.lesion_test(apart, cases.images(name), kind, rate, 1)))


def planted() -> None:
    """lesions planted in the finished image of the first contrast: the share flagged, by radius and by brightness"""
    rng, sizes = np.random.default_rng(0), [(radius, height) for radius in (2, 4, 9) for height in (0.3, -0.15, 0.05)]
    flagged: dict[tuple[int, float], list[bool]] = {size: [] for size in sizes}
    for make in TWELVE.values():
        case = make()
        contrast = calibrate(whiten_and_compress(_measurements(case)[:1], (), joint=False))[0].contrast(0)
        problem = Problem([in_plane.survey([contrast], Pace())[0].surveyed])
        solved = simit_plus.solve([problem], Options())[0]
        size, (y, x) = np.abs(solved[0, 0]), np.indices(case.roi.shape)
        places = np.argwhere(ndimage.binary_erosion(case.roi, iterations=12) & (size > 0.15 * size.max()))
        for radius, height in sizes * 5:
            cy, cx = places[rng.integers(len(places))]
            distance, images = np.hypot(y - cy, x - cx), solved.copy()
            images[0, 0] += (distance <= radius) * height * size.max() * np.exp(1j * np.angle(solved[0, 0]))
            pull = problem.encoding.adjoint(problem.samples - problem.encoding.forward(images))
            evidence = leakage_map(images[0, 0], pull[0, 0], contrast.sampling)
            flagged[radius, height].append(evidence[distance <= radius + 2].max() > LEAKAGE_LIMIT)
    for (radius, height), own in flagged.items():
        row(radius, f"{height:+.0%} of the peak", f"{sum(own)} of {len(own)}")


def false_alarms() -> None:
    """images of the twelve cases that the leakage check flags, and the largest figure"""
    figures = np.concatenate([run(make()).leakage for make in TWELVE.values()])
    row(f"{np.count_nonzero(figures > LEAKAGE_LIMIT)} of {len(figures)}", figures.max())


if __name__ == "__main__":
    main([motion, stages, mismatches, grids, lesions, planted, false_alarms])
