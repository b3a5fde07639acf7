"""What counts as a sign of motion in a residual, and what does not."""

import numpy as np
import pytest

from recon_core.measurement import Lines, Measurement
from recon_core.motion import tuning
from recon_core.motion.jolts import lasting_jolt
from recon_core.motion.signs import Traces, signs_of
from tests.support import moving

COILS, WIDTH = 8, 64


def signs(mask, order, louder):
    """Of a residual that is noise, `louder` [z, y] by line, and of an empty image."""
    rng, count = np.random.default_rng(0), np.count_nonzero(mask)
    samples, shots = np.zeros((COILS, count, WIDTH), np.complex64), moving.shot_numbers(mask, order, rng)[mask]
    lines = Lines(samples, np.argwhere(mask), np.ones((count, WIDTH), np.float32), (*mask.shape, WIDTH), shots=shots)
    misfit = rng.gamma(COILS, 1 / COILS, (count, WIDTH)) * louder[mask][:, None]
    traces = Traces(*np.float32([misfit, 0 * misfit + 20, *rng.standard_normal((2, *misfit.shape))]))
    return signs_of(traces, Measurement(lines), np.zeros(lines.shape, np.complex64), peak=50)


@pytest.mark.parametrize(
    ("order", "rows", "factor", "is_a_jerk"),
    [
        ("linear", [], 1, False),
        ("linear", [70, 71, 72], 1.3, True),
        ("centric", [25, 26, 70, 71], 1.3, True),
        ("random", [70, 71, 72], 1.3, False),  # they did not follow each other
        ("linear", [70], 1.6, False),
        ("centric", [*range(26), *range(71, 96)], 1.3, False),  # a step, as where the sampling thins out
    ],
)
def test_a_few_lines_that_follow_each_other_show_a_jerk_though_none_is_loud(order, rows, factor, is_a_jerk):
    found = signs(np.ones((1, 96), bool), order, np.where(np.isin(np.arange(96), rows), factor, 1)[None])
    assert found.loudness < 1 and found.are_quiet != is_a_jerk and not found.are_strong
    assert found.are_suspect == (is_a_jerk or order == "centric")
    assert found.deserve_a_note == (is_a_jerk and order == "centric")
    if is_a_jerk:
        assert found.radius == pytest.approx(23, abs=1)


def test_a_jolt_lasts_only_between_quieter_lines_and_where_it_was_suspected():
    shots, everywhere = np.arange(40), np.ones(40, bool)
    in_between, at_the_rim = (np.where(np.isin(shots, rows), 2.0, 1.0) for rows in ((20, 21), (38, 39)))
    assert lasting_jolt(in_between, shots, everywhere) == 2 > tuning.LASTING_JOLT
    assert lasting_jolt(in_between, shots, shots < 10) == lasting_jolt(at_the_rim, shots, everywhere) == 1


def test_the_lone_lines_of_a_slab_may_be_loud():
    mask = np.zeros((32, 48), bool)
    mask[10:22, 12:36] = mask[5, 20] = True
    lone, surrounded = np.ones((2, *mask.shape))
    lone[5, 20] = surrounded[15, 20] = 8
    assert not signs(mask, "linear", lone).are_suspect
    assert signs(mask, "linear", surrounded).are_suspect
