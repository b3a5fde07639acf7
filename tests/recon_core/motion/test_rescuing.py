"""What becomes of a scan in which the patient moved, or that has spikes."""

from functools import cache

import numpy as np
import pytest

from recon_core import InputError, reconstruct
from recon_core.motion import findings
from recon_core.motion.estimation import Estimator
from recon_core.simulation.coils import coil_maps
from recon_core.simulation.grid import coordinates
from recon_core.simulation.masks import sampling_mask
from recon_core.simulation.phantom import brain_at
from tests.support import moving
from tests.support.phantom_exam import head, scanned
from tests.support.public_data import bench_module

HEAD, POSE = moving.Head(), (1.5, -2.5, 3.0)
ROWS = sampling_mask(HEAD.shape, "1d", 2, np.random.default_rng(0))[:, 0]
SHOTS = {order: moving.shot_numbers(ROWS[None], order, None, train=5)[0] for order in ("trains", "linear")}


def solve(kspace, order="trains", **settings):
    kspace = np.reshape(kspace, (-1, *np.shape(kspace)[-3:]))
    return reconstruct(kspace, ROWS[:, None], noise_std=HEAD.noise, **{"shots": SHOTS[order], **settings})


def decibels(result, truth=None):
    truth = HEAD.truth("T1") if truth is None else truth
    return -20 * np.log10(np.linalg.norm(np.abs(result.images[0]) - truth) / np.linalg.norm(truth))


def late(order):
    return SHOTS[order] >= 0.7 * SHOTS[order].max()


@cache
def still():
    return solve(HEAD.scan("T1"))


def notes(result):
    return [note.removeprefix("contrast 0: ") for note in result.notes]


@pytest.mark.parametrize("order", SHOTS)
def test_a_jerk_is_found_and_undone(order):
    kspace = HEAD.scan("T1", late(order), POSE)
    corrected, left = solve(kspace, order), solve(kspace, order, correct_motion=False)
    assert decibels(corrected) > decibels(still()) - 2 > decibels(left) + 5
    assert (notes(corrected), notes(left)) == ([findings.CORRECTED], [findings.NOT_CORRECTED])
    assert left.shot_motion == ((None,),)
    found, count = corrected.shot_motion[0][0], SHOTS[order].max() + 1
    expected = np.outer(np.arange(count) >= 0.7 * (count - 1), POSE)
    assert np.quantile(np.abs(np.c_[found.shift_mm[:, 1:], found.turn_degrees[:, 0]] - expected), 0.9) < 0.2
    assert not found.left_out.any()


def test_the_image_shows_the_pose_of_most_of_the_centre_and_takes_nothing_from_the_other_contrast():
    result = solve([HEAD.scan("T1"), HEAD.scan("FLAIR")])
    moved = solve([HEAD.scan("T1", SHOTS["trains"] < 3, POSE), HEAD.scan("FLAIR")])
    assert moved.shot_motion[1] == (None,) and moved.partners == ((1,), (0,))
    assert decibels(moved) > decibels(result) - 2
    assert moved.leakage.max() < 6


def test_a_still_scan_keeps_its_pixels_also_if_its_echoes_fade():
    assert still().notes == () and still().shot_motion == ((None,),)
    faded = HEAD.scan("T1") * np.exp(-0.15 * ((np.cumsum(ROWS) - 1) // (SHOTS["trains"].max() + 1)))[:, None]
    result = solve(faded)
    assert result.notes == ()
    np.testing.assert_array_equal(result.images, solve(faded, correct_motion=False).images)


def test_one_coil_is_enough():
    head = moving.Head(coils=1)
    corrected, resting = (solve(head.scan("T1", moved, POSE)) for moved in (late("trains"), False))
    assert notes(corrected) == [findings.CORRECTED]
    assert decibels(corrected, head.truth("T1")) > decibels(resting, head.truth("T1")) - 3


def test_a_steady_drift_is_noticed_though_neighbouring_lines_agree():
    times = SHOTS["linear"] * 12 // (SHOTS["linear"].max() + 1)
    kspace = sum(HEAD.scan("T1", True, np.multiply(POSE, (n - 5.5) / 8)) * (times == n)[:, None] for n in range(12))
    found = solve(kspace, "linear").shot_motion[0][0]
    assert np.ptp(found.turn_degrees[:, 0]) == pytest.approx(POSE[2] * 11 / 8, rel=0.25)


def test_a_measured_scan_whose_jerk_is_only_in_the_outer_lines_is_corrected(shared):
    """Its residual is no louder than at rest, and the image loses 9 dB."""
    subject = moving.Subject.of_coil_images(bench_module("cases").kspace("pulseq_brain_16ch")[0, ::3])
    lines = sampling_mask(subject.shape[1:], "1d", 2.5, np.random.default_rng(0))[None, :, 0]
    shots = moving.shot_numbers(lines, "centric", None)
    scans = (subject.scanned(lines, shots, moving.jerk(shots.max() + 1, t, (0, 1, -1.5, 2, 0, 0))) for t in (0.8, 1))
    moved, resting = (reconstruct(kspace[None], lines[..., None], shots=shots) for kspace in scans)
    assert (notes(moved), notes(resting)) == ([findings.CORRECTED], [])
    assert decibels(moved, subject.truth()) > decibels(resting, subject.truth()) - 1.5


def test_the_rough_phase_of_a_still_liver_is_not_corrected_as_a_shift(shared):
    """Undoing that shift of a pixel would cost over 5 dB."""
    cases = bench_module("cases")
    liver = cases.simulate(cases.images("liver_multiecho"), 8, "1d", 5, 0.01, 27)
    result = reconstruct(liver.kspace[5:6], liver.mask[5:6], noise_std=liver.noise_std, iterations=1)
    assert result.shot_motion == ((None,),)
    assert findings.CORRECTED not in notes(result)


@pytest.mark.parametrize(("order", "is_examined"), [("centric", True), ("linear", False), ("trains", False)])
def test_a_slice_in_centric_order_is_examined_even_without_a_sign(order, is_examined, monkeypatch):
    examined = []
    monkeypatch.setattr(Estimator, "finds_motion", lambda self: examined.append(self))
    exam = scanned(head((96, 96))[:1], coils=8, kind="1d", rate=2.5)
    shots = moving.shot_numbers(exam.mask[:, :, 0], order, np.random.default_rng(0))
    assert exam.run(shots=shots).notes == ()
    assert bool(examined) == is_examined


def test_shots_that_saw_another_slice_are_left_out():
    spoilt = np.isin(SHOTS["trains"], (6, 7))
    kspace = HEAD.scan("T1", spoilt, height=0.3)
    result = solve(kspace)
    by_hand = reconstruct(kspace[None], (ROWS & ~spoilt)[:, None], noise_std=HEAD.noise, correct_motion=False)
    assert np.flatnonzero(result.shot_motion[0][0].left_out).tolist() == [6, 7]
    assert findings.LEFT_OUT in notes(result) and decibels(result) > decibels(by_hand) - 1


@pytest.mark.parametrize("offset", [0, 0.4])
def test_spikes_are_removed_also_if_they_lie_between_samples(offset):
    rng, kspace, x = np.random.default_rng(1), HEAD.scan("T1"), np.arange(96)
    for row, column, size in zip(
        np.flatnonzero(ROWS)[[2, 9, 20, 31, 44]], (10, 70, 30, 60, 85), (1, 3, 9, 2, 30), strict=True
    ):
        spread = np.exp(-2j * np.pi * np.outer(x - column - offset, x - 48) / 96).mean(1)
        kspace[:, row] += size * np.exp(2j * np.pi * rng.random((6, 1))) * spread
    result, kept = solve(kspace), solve(kspace, correct_motion=False)
    assert decibels(result) > decibels(still()) - 0.3 > decibels(kept) + 10
    assert notes(result) == [findings.SPIKES_REMOVED] and findings.SPIKES_KEPT in notes(kept)


def test_without_shots_the_guessed_order_is_named():
    kspace = HEAD.scan("T1", late("linear"), POSE)
    assert notes(solve(kspace, shots=None)) == [findings.CORRECTED, findings.ORDER_GUESSED]


def test_a_method_without_a_survey_gets_the_corrected_samples():
    kspace = HEAD.scan("T1", late("trains"), POSE)
    corrected, left = (solve(kspace, method="l1-espirit", correct_motion=on) for on in (True, False))
    assert decibels(corrected) > decibels(left) + 3


def test_when_the_time_is_up_the_image_comes_with_a_note():
    result = solve(HEAD.scan("T1", late("trains"), POSE), time_budget=1e-3)
    assert findings.NO_TIME_TO_TELL in notes(result) and np.isfinite(result.images).all()


@pytest.mark.parametrize(
    ("shots", "cause"),
    [
        (np.zeros(96), "whole numbers"),
        (np.zeros(95, int), "does not broadcast"),
        (np.arange(96)[None, None], "within a line"),
    ],
)
def test_shots_that_do_not_fit_are_refused(shots, cause):
    with pytest.raises(InputError, match=cause):
        solve(HEAD.scan("T1"), shots=shots)


def test_a_slab_is_corrected_in_all_six_ways_and_loses_its_spike():
    rng, fine, shape = np.random.default_rng(0), (36, 54, 48), (24, 36, 32)
    z, y, x = coordinates(fine)
    anatomy = brain_at(1.5 * z, 1.1 * y, 1.1 * x, pixel=2 / 48)["T1"]
    subject = moving.Subject(anatomy, coil_maps(fine, 6, rng), shape)
    lines = sampling_mask(shape[:2], "2d", 1.5, rng, centre=12)
    shots, pose = moving.shot_numbers(lines, "trains", rng, train=48), np.array([1, -1, 1.5, 3, -3, 2])
    poses = moving.jerk(shots.max() + 1, 0.7, pose)
    kspace = subject.scanned(lines, shots, poses)
    kspace += moving.noise_like(kspace, 0.004, rng)
    kspace[(slice(None), *np.argwhere(lines)[40], 5)] += 8
    result = reconstruct(kspace[None], lines[..., None], noise_std=0.004, shots=shots)
    found = result.shot_motion[0][0]
    np.testing.assert_allclose(found.shift_mm, poses[:, :3], atol=0.15)
    np.testing.assert_allclose(found.turn_degrees, poses[:, 3:], atol=0.6)
    assert notes(result) == [findings.SPIKES_REMOVED, findings.CORRECTED]
    assert decibels(result, subject.truth()) > 22
