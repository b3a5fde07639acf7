"""What a prior must not draw: zippers at singularities of the phase, and one contrast's specks in another."""

import numpy as np
import pytest

from recon_core.calibration import phase_reference
from recon_core.exam import guide
from recon_core.motion.signs import Signs
from recon_core.workflow import steadying
from tests.support.phantom_exam import head, scanned
from tests.support.zipper import LIMIT, exam_with_blind_coil, measurement_in, singularities, solved, variant, zipper


@pytest.fixture
def accelerated(shared, monkeypatch):
    monkeypatch.setattr(steadying, "signs_of", lambda *_: Signs())  # saves a search for motion, which finds none
    return measurement_in(shared / "data" / "ismrmrd" / "meas_MID00349_FID09273_SNR_R3.h5")


@pytest.fixture
def one_reference_coil(monkeypatch):
    """Phase the maps by the strongest virtual coil everywhere, blind or not."""
    monkeypatch.setattr(phase_reference, "_is_safe", lambda *_: True)


def test_the_accelerated_siemens_scan_has_no_zipper(accelerated):
    for scan in (accelerated, *(variant(accelerated, seed) for seed in (6, 10, 22, 26))):
        assert zipper(solved(scan)) < LIMIT
        assert zipper(guide(scan).image) < LIMIT


def test_one_reference_coil_would_draw_the_zipper(accelerated, one_reference_coil):
    assert max(zipper(solved(variant(accelerated, seed))) for seed in (6, 10, 22, 26)) > 2 * LIMIT


@pytest.mark.parametrize(("method", "seed"), [("simit-plus", 0), ("simit-plus", 1), ("simit", 2), ("l1-espirit", 3)])
def test_a_blind_virtual_coil_leaves_no_singularity(method, seed):
    image = solved(exam_with_blind_coil(seed).measurement(0), method=method)
    assert singularities(image) == 0
    assert zipper(image) < LIMIT


def test_one_reference_coil_would_leave_a_singularity(one_reference_coil):
    assert singularities(solved(exam_with_blind_coil(0).measurement(0))) > 0


def test_single_bright_pixels_stay_in_their_contrast():
    plain = head((96, 96))
    marked, spots = plain.copy(), np.s_[33:64:15, 30:67:12]
    marked[0][spots] += 0.3 * np.exp(1j * np.angle(plain[0][spots]))
    before, after = (np.abs(scanned(truth, 8, rate=3, noise_std=0.01).run().images) for truth in (plain, marked))
    own_share, *leaked = ((image[spots] / 0.3).mean() for image in after - before)
    assert own_share > 0.8
    assert np.abs(leaked).max() < 0.025
