"""What the correction of motion and spikes is worth, for docs/motion.md.

python -m benchmarks.motion [PART ...]

Splines move the anatomy on a finer grid, under coils that stay put, and the maps are estimated. A "jerk" or a "drift"
is about 4 pixels and 4 degrees. Times are CPU seconds.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import ndimage

import recon_core
from benchmarks.reference_cases import KEPT_ASIDE, MEASURED, SHARED, TWELVE, cases, main, row, run
from recon_core.api import lines_of
from recon_core.encoding.fourier import resample
from recon_core.exam import guide
from recon_core.measurement import Measurement
from recon_core.motion.encoding import in_pose
from recon_core.motion.poses import PoseSpace
from recon_core.simulation.coils import coil_maps
from recon_core.workflow import joint, steadying
from tests.support import moving

NOISE = 0.01
_ALONE = ("sri24_0", "sri24_4", "syndiff_t1_t2_misregistered", "head_8ch", "brain_8ch", "pulseq_brain_16ch")
POSES = {False: np.array([0, -2.4, 3.2, 4, 0, 0]), True: np.array([1.5, 2.6, -2.6, 2.7, -2.1, 2.1])}  # by is_slab


@dataclass(frozen=True)
class Scan:
    moved: np.ndarray  # k-space [coil, z, y, x]
    still: np.ndarray
    lines: np.ndarray  # bool [z, y]
    shots: np.ndarray
    poses: np.ndarray
    truth: np.ndarray
    noise: float | None


def _with_coils(image: np.ndarray, seed: int) -> moving.Subject:
    fine = resample(image / np.abs(image).max(), tuple(2 * n for n in image.shape)).real
    anatomy = cases.with_phase(fine[None], np.random.default_rng(seed)).astype(np.complex64)
    return moving.Subject(anatomy, cases.coil_maps(fine.shape, 8, np.random.default_rng(1))[:, None], (1, *image.shape))


@cache
def _atlas() -> np.ndarray:
    return np.load(SHARED / "data" / "volumes" / "sri24_slab.npz")["images"].astype(np.float32)


@cache
def _subject(name: str, contrast: int) -> moving.Subject:
    if name.endswith("ch"):
        return moving.Subject.of_coil_images(cases.kspace(name)[contrast])
    if name != "slab":
        return _with_coils(cases.images(name)[contrast], contrast)
    # The anatomy ends within the slab, so that none of it moves in or out.
    fine = _atlas()[contrast, 2:62, 4:196, 2:158] * np.clip((23 - abs(np.arange(60) - 30)) / 5, 0, 1)[:, None, None]
    anatomy = cases.with_phase(fine[None] / fine.max(), np.random.default_rng(contrast))[0].astype(np.complex64)
    return moving.Subject(anatomy, coil_maps(fine.shape, 8, np.random.default_rng(1)), (40, 128, 104))


def _scan(subject: moving.Subject, seed: int, order: str, motion: str, size: float = 1, when: float = 0.7) -> Scan:
    rng, is_slab, is_measured = np.random.default_rng(100 + seed), subject.shape[0] > 1, subject.anatomy.ndim == 4
    if is_slab:
        lines = cases.sampling_mask(subject.shape[:2], "2d", 4, rng)
    else:
        lines = cases.sampling_mask(subject.shape[1:], "1d", 3 if is_measured else 4, rng)[None, :, 0]
    shots = moving.shot_numbers(lines, order, rng, train=32 if is_slab else 6)
    count, pose = shots.max() + 1, size * POSES[is_slab] * rng.choice((-1, 1), 6)
    if motion == "drift":
        poses = moving.drift(count, pose, steps=12 if is_slab or is_measured else 24)
    else:
        poses = moving.jerk(count, when, pose) * (motion == "jerk")
    still = subject.kspace() * lines[..., None]
    noise = 0 if is_measured else moving.noise_like(still, NOISE, rng) * lines[..., None]
    moved = subject.scanned(lines, shots, poses)
    return Scan(moved + noise, still + noise, lines, shots, poses, subject.truth(), None if is_measured else NOISE)


def _solve(scans: list[Scan], at_rest: bool = False, **settings: object) -> recon_core.Result:
    kspace = np.stack([scan.still if at_rest else scan.moved for scan in scans])
    lines, shots = (np.stack([getattr(scan, name) for scan in scans]) for name in ("lines", "shots"))
    return recon_core.reconstruct(kspace, lines[..., None], noise_std=scans[0].noise, shots=shots, **settings)


def _unchecked(scans: list[Scan], at_rest: bool = False) -> recon_core.Result:
    """As if nothing were known of motion."""
    joint.is_troubled = lambda _: False
    try:
        return _solve(scans, at_rest)
    finally:
        joint.is_troubled = steadying.is_troubled


def _psnr(scan: Scan, result: recon_core.Result, contrast: int = 0) -> float:
    """After a drift, no pose is the right one. So every image, corrected or not, is scored in that which fits best."""
    image, truth = result.images[contrast], scan.truth
    roi = ndimage.binary_fill_holes(truth > 0.12) if len(image) > 1 else cases.object_roi(truth)[None]
    space, pose, scores = PoseSpace(np.array(image.shape, float), len(image) > 1), np.zeros(6), []
    for _ in range(6):
        moved = np.abs(in_pose(image, space, pose) if pose.any() else image)
        scores.append(cases.psnr(cases.Case(None, None, None, truth[None], roi), moved[None]))
        slopes = {axis: np.gradient(moved, axis=axis) for axis in space.axes}
        flows = (space.flow(np.eye(6)[number], image.shape) for number in space.free)
        changes = [-sum(flow[axis] * slopes[axis] for axis in slopes)[roi] for flow in flows]
        gain, *step = np.linalg.lstsq(np.transpose([moved[roi], *changes]), truth[roi], rcond=None)[0]
        pose[space.free] += 0.8 * np.divide(step, gain)
        if np.abs(step).max() < 0.02 * gain:
            break
    return max(scores)


def _guidance_has_note(scan: Scan) -> bool:
    mask = np.broadcast_to(scan.lines[..., None], scan.truth.shape)
    lines = lines_of(scan.moved, mask, np.broadcast_to(scan.shots[..., None], mask.shape))
    noise = None if scan.noise is None else scan.noise**2 * np.eye(len(scan.moved))
    return guide(Measurement(lines, noise_covariance=noise, noise_is_exact=noise is not None)).is_disturbed


def _timed(solve: Callable[..., recon_core.Result], *arguments: object, **settings: object) -> tuple:
    began = time.process_time()
    return solve(*arguments, **settings), time.process_time() - began


def _rescue(name: str, scans: list[Scan], also_alone: bool = False) -> None:
    """Of the contrasts that moved: still, uncorrected, corrected, percent back, guidance note, time over still."""
    moved = [c for c, scan in enumerate(scans) if scan.poses.any()]
    (still, usual), (corrected, longer) = _timed(_unchecked, scans, at_rest=True), _timed(_solve, scans)
    results = [still, _unchecked(scans), corrected, *([_solve(scans, joint=False)] if also_alone else [])]
    best, worst, got, *alone = (np.mean([_psnr(scans[c], result, c) for c in moved]) for result in results)
    back, note = round(100 * (got - worst) / (best - worst)), _guidance_has_note(scans[moved[0]])
    row(name, best, worst, got, back, note, longer / usual, *(got - score for score in alone))


def one_contrast() -> None:
    """one of two moved: still, uncorrected, corrected, percent back, note in the guidance, time over still"""
    for seed, (name, order, motion) in enumerate(
        (name, order, motion)
        for name in ("sri24_3", "t2_flair")
        for order in moving.ORDERS
        for motion in ("jerk", "drift")
    ):
        scans = [_scan(_subject(name, c), seed + 50 * c, order, "still" if c else motion) for c in range(2)]
        _rescue(f"{name} {order} {motion}", scans)


def all_contrasts() -> None:
    """all three moved: the same, and the gain of the joint solve over correcting each alone"""
    for seed, (order, motion) in enumerate((o, m) for o in ("trains", "linear") for m in ("jerk", "drift")):
        subjects = [_subject("sagittal_pd_t1_t2", c) for c in range(3)]
        scans = [_scan(subjects[c], seed + 10 * c, order, motion, when=0.65 + 0.05 * c) for c in range(3)]
        _rescue(f"{order} {motion}", scans, also_alone=True)


def measured() -> None:
    """the moved coil images of measured scans, each alone"""
    for seed, (name, order, motion) in enumerate(
        (name, *kind)
        for name in ("head_8ch", "brain_8ch")
        for kind in (("trains", "jerk"), ("trains", "drift"), ("linear", "jerk"), ("linear", "drift"))
    ):
        _rescue(f"{name} {order} {motion}", [_scan(_subject(name, 0), seed, order, motion)])


def faint() -> None:
    """a fifth of the motion, and jerks in the last tenth of the scan"""
    kinds = (("jerk", 0.2, 0.6), ("drift", 0.2, 0), ("jerk", 1, 0.89))
    for seed, (order, (motion, size, when)) in enumerate((o, k) for o in moving.ORDERS[:3] for k in kinds):
        scan, other = (
            _scan(_subject("sri24_1", c), seed + 50 * c, order, "still" if c else motion, size, when) for c in range(2)
        )
        _rescue(f"{order} {'late' if size == 1 else 'small'} {motion}", [scan, other])


def at_random() -> None:
    """one scan alone, line by line, with motion of any size: the pixels moved, dB lost, dB won back, a note"""
    kinds = (("linear", "jerk"), ("centric", "jerk"), ("random", "jerk"), ("linear", "drift"), ("centric", "drift"))
    for seed, (name, (order, motion)) in enumerate((n, k) for n in _ALONE for k in (*kinds, *kinds[:2])):
        size, when = np.random.default_rng(2000 + seed).uniform((0.1, 0.5), (0.7, 0.95))
        scan = _scan(_subject(name, 0), 2000 + seed, order, motion, size, when)
        result = _solve([scan])
        best, worst = (_psnr(scan, _unchecked([scan], at_rest)) for at_rest in (True, False))
        what = f"{name} {order} {motion}" + f" at {when:.2f}" * (motion == "jerk")
        row(what, 4 * size, best - worst, _psnr(scan, result) - worst, any("moved" in note for note in result.notes))


def centric() -> None:
    """one scan alone, in centric order, at rest or with a late jerk: dB lost, dB won back, a note, time over still"""
    for seed, (motion, name) in enumerate((m, n) for m in ("still", "jerk") for n in _ALONE * 2):
        size, when = np.random.default_rng(3000 + seed).uniform((0.1, 0.78), (0.7, 0.95))
        scan = _scan(_subject(name, 0), 3000 + seed, "centric", motion, size, when)
        (still, usual), (result, longer) = _timed(_unchecked, [scan], at_rest=True), _timed(_solve, [scan])
        best, worst, got = (_psnr(scan, own) for own in (still, _unchecked([scan]), result))
        row(f"{name} {motion}", best - worst, got - worst, bool(result.notes), longer / usual)


def slabs() -> None:
    """40 x 128 x 104 voxels. One of two contrasts moved, or both"""
    for seed, (order, motion) in enumerate((("trains", "jerk"), ("linear", "jerk"), ("trains", "drift"))):
        scans = [_scan(_subject("slab", c), seed + 50 * c, order, "still" if c else motion) for c in range(2)]
        _rescue(f"{order} {motion}", scans)
    _rescue(
        "both, trains jerk",
        [_scan(_subject("slab", c), 7 + c, "trains", "jerk", when=0.6 + 0.15 * c) for c in range(2)],
    )


def through_the_slice() -> None:
    """a fifth of the shots saw the anatomy 3 mm on: still, uncorrected, with those shots left out by hand, corrected"""
    for seed, (order, start) in enumerate((o, s) for o in moving.ORDERS for s in (0.2, 0.7)):
        here, there = (_with_coils(_atlas()[seed % 3, z : z + 3].mean(0), 0) for z in (24, 27))
        scan, other = (_scan(subject, seed, order, "still") for subject in (here, there))
        count = scan.shots.max() + 1
        spoilt = (scan.shots >= round(start * count)) & (scan.shots < round(start * count) + round(count / 5))
        scan = replace(scan, moved=np.where(spoilt[..., None], other.moved, scan.moved))
        by_hand = _psnr(scan, _unchecked([replace(scan, lines=scan.lines & ~spoilt)]))
        result = _solve([scan])
        scores = (_psnr(scan, _unchecked([scan], at_rest)) for at_rest in (True, False))
        row(f"{order} from {start}", *scores, by_hand, _psnr(scan, result), bool(result.notes))


def spikes() -> None:
    """the loss in dB from five spikes, by their size over the peak of k-space: kept, and removed"""
    for name in ("sri24-8coil-1d-r4", "lesion4-8coil-2d-r8", "brain-measured-1d-r3", "thigh4-measured-1d-r2"):
        case, rng, losses = (TWELVE | MEASURED)[name](), np.random.default_rng(2), []
        case = replace(case, kspace=case.kspace[:1], mask=case.mask[:1], reference=case.reference[:1])
        clean = cases.psnr(case, run(case).images)
        for size in (0.02, 0.2, 2):
            kspace = case.kspace.copy()
            for y, x in rng.permutation(np.argwhere(case.mask[0]))[:5]:
                kspace[0, :, y, x] += (
                    size * np.abs(case.kspace).max() * np.exp(2j * np.pi * rng.random(kspace.shape[1]))
                )
            spiked = replace(case, kspace=kspace)
            losses += [clean - cases.psnr(case, run(spiked, correct_motion=on).images) for on in (False, True)]
        row(name, *losses)


def lesions() -> None:
    """leakage and retention in percent: still, with the lesion's contrast moved, and with another moved"""
    base = cases.images("sri24_2")
    base = base / base.max((1, 2), keepdims=True)
    y, x = np.indices(base.shape[1:])
    discs = [
        (np.hypot(y - 90 - 20 * (n // 2), x - 100 - 40 * (n % 2)) <= r) for n, r in enumerate((9, 6, 4, 4, 2, 2, 2, 2))
    ]
    added = 0.3 * np.sum(discs, axis=0)
    edges = added - ndimage.gaussian_filter(added, 1.5)
    for name, mover in (("still", None), ("the lesion's contrast", 0), ("another", 1)):
        images = []
        for lesion in (0 * added, added):
            truths = [image + lesion * (c == 0) for c, image in enumerate(base)]
            subjects = [_with_coils(truth, c) for c, truth in enumerate(truths)]
            subjects = [
                replace(s, anatomy=s.anatomy * np.float32(t.max())) for s, t in zip(subjects, truths, strict=True)
            ]
            scans = [_scan(subjects[c], c, "trains", "jerk" if c == mover else "still") for c in range(3)]
            images.append(np.abs(_solve(scans).images[:, 0]))
        change = images[1] - images[0]
        leakage = np.abs((change[1:] * edges).sum((1, 2))).max() / (added * edges).sum()
        row(name, 100 * leakage, 100 * change[0][np.any(discs[4:], axis=0)].mean() / 0.3)


def still() -> None:
    """the shared cases: further notes, whether the pixels are those without any check, and the time over that"""
    ratios = []
    for name, make in (TWELVE | MEASURED | KEPT_ASIDE).items():
        case = make()
        result, checked = _timed(run, case)
        joint.is_troubled = lambda _: False
        plain, unchecked = _timed(run, case)
        joint.is_troubled = steadying.is_troubled
        ratios.append(checked / unchecked)
        row(name, len(result.notes) - len(plain.notes), np.array_equal(result.images, plain.images), ratios[-1])
    row("median", np.median(ratios))


if __name__ == "__main__":
    moved = [one_contrast, all_contrasts, measured, faint, at_random, centric, slabs]
    main([*moved, through_the_slice, spikes, lesions, still])
