"""Which coils the steps of the joint solve use."""

import numpy as np
import pytest

from recon_core.encoding.sampling import CartesianSampling
from recon_core.encoding.sense import CartesianSense
from recon_core.methods.simit_plus import tuning
from recon_core.methods.simit_plus.early_coils import EarlyCoils
from recon_core.problem import Contrast, Problem
from tests.support.phantom_exam import head, scanned

SHAPE = (16, 16)


def counts(signals, step, total=20, has_centre=True):
    """How many coils pass anything at that step, if they have these powers above the noise."""
    mask = np.ones(SHAPE, bool)
    mask[8] = has_centre
    samples = np.sqrt(np.add(signals, 1))[:, None] * np.ones(mask.sum())
    maps = np.ones((1, len(signals), *SHAPE), np.complex64)
    problem = Problem([Contrast(CartesianSampling(mask), samples.astype(np.complex64), maps)])
    point = problem.encoding.new_images()
    point[0, 0, 3, 3] = 1
    return round(EarlyCoils(problem, step, total).encoding.normal(point)[0, 0, 3, 3].real / mask.mean())


@pytest.mark.parametrize(
    ("signals", "expected"),
    [
        ([40, 20, 15, 10, 8, 4, 2, 1], [5, 7, 8]),
        ([1000, 1, 1, 1, 1, 1], [4, 4, 6]),
        ([5] * 8, [8, 8, 8]),
        ([0] * 8, [8, 8, 8]),
        ([100, 0, 0], [3, 3, 3]),
    ],
)
def test_weak_coils_join_later(signals, expected):
    assert [counts(signals, step) for step in (0, 9, 13)] == expected


def test_a_short_run_and_a_scan_without_a_centre_keep_all():
    assert counts([1000, 1, 1, 1, 1, 1], 0, total=5) == counts([1000, 1, 1, 1, 1, 1], 0, has_centre=False) == 6


def test_the_images_are_as_good_as_with_all_coils(monkeypatch):
    exam, used = scanned(head((96, 96))[:2], coils=8, kind="1d", rate=3), []
    with_first_coils = CartesianSense.with_first_coils
    monkeypatch.setattr(CartesianSense, "with_first_coils", lambda *own: used.append(own[1]) or with_first_coils(*own))
    fewer = exam.run().images
    assert max(used[0]) < 8 and used[-1] == [8, 8]
    monkeypatch.setattr(tuning, "SIGNAL_LEFT_OUT", ())
    errors = [np.linalg.norm(np.abs(images) - np.abs(exam.truth)) for images in (fewer, exam.run().images)]
    assert errors[0] < 1.02 * errors[1]
