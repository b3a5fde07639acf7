"""`recon_core.reconstruct`, as its users call it."""

import os
import subprocess
import sys

import numpy as np
import pytest

from recon_core import InputError, reconstruct
from recon_core.encoding.fourier import to_image
from recon_core.measurement import LEAKAGE_LIMIT
from recon_core.metrics import nrmse
from recon_core.workflow import in_plane
from tests.support.phantom_exam import complex_noise, head, scanned


@pytest.fixture(scope="module")
def exam():
    return scanned(head())


@pytest.fixture(scope="module")
def result(exam):
    return exam.run()


def test_each_contrast_gains_from_the_others(exam, result):
    alone = exam.run(joint=False)
    assert (result.images.dtype, result.images.shape) == (np.complex64, exam.truth.shape)
    assert (exam.scores(result.images) > exam.scores(alone.images) + 0.5).all()
    assert (result.partners, alone.partners) == (((1, 2), (0, 2), (0, 1)), ((), (), ()))
    np.testing.assert_allclose(result.residual, 0.95, atol=0.15)
    np.testing.assert_array_equal(
        alone.images[1], reconstruct(exam.kspace[1:2], exam.mask[1], noise_std=0.02).images[0]
    )


def test_a_lesion_stays_in_its_own_contrast(exam, result):
    lesion = np.hypot(*(np.indices((64, 64)) - np.array([42, 36])[:, None, None])) <= 2
    marked = exam.truth.copy()
    marked[0] *= 1 + 0.4 * lesion
    change = np.abs(scanned(marked).run().images) - np.abs(result.images)
    shares = change[:, lesion].sum(1) / np.abs(marked[0] - exam.truth[0]).sum()
    assert shares[0] > 0.85
    assert np.abs(shares[1:]).max() < 0.03


def test_the_leakage_check_flags_a_lesion_that_the_samples_lack(exam, result, monkeypatch):
    def planting(contrasts, problem, images, *rest):
        images[1, 0, 40:44, 34:38] *= 1.6
        return finish(contrasts, problem, images, *rest)

    finish = in_plane._finish
    monkeypatch.setattr(in_plane, "_finish", planting)
    planted = exam.run()
    assert (result.leakage.max() < LEAKAGE_LIMIT, result.notes) == (True, ())
    assert list(planted.leakage > LEAKAGE_LIMIT) == [False, True, False]
    assert planted.leakage_map[1, 40:44, 34:38].max() == planted.leakage[1]
    assert planted.notes[0].startswith("contrast 1: the leakage check")


@pytest.mark.parametrize("intruder", ["noise", "anatomy"])
@pytest.mark.parametrize("place", [0, 2])
def test_an_unrelated_contrast_is_left_alone_and_costs_nothing(intruder, place, exam, result, rng):
    other = scanned(head(height=0.55, turn_degrees=80)).kspace[0]
    added = 0.02 * complex_noise(rng, *other.shape) if intruder == "noise" else other
    joined = reconstruct(
        np.insert(exam.kspace, place, added, 0), np.insert(exam.mask, place, exam.mask[0], 0), None, 0.02
    )
    assert joined.partners[place] == ()
    assert f"contrast {place}: reconstructed alone" in joined.notes[0]
    assert (exam.scores(np.delete(joined.images, place, 0)) > exam.scores(result.images) - 0.15).all()


@pytest.mark.parametrize("gains", [(1e-6,) * 3, (1e6,) * 3, (1, 1e-3, 1e4)])
def test_scaling_the_input_only_scales_the_output(gains, exam):
    gains = np.array(gains)[:, None, None]
    plain = exam.run(noise_std=None).images
    scaled = reconstruct(exam.kspace * gains[:, None], exam.mask).images
    # Rounding can swap two patches that are equally near.
    assert np.linalg.norm(scaled / gains - plain) < 5e-3 * np.linalg.norm(plain)


def test_fully_sampled_data_beat_plain_combination():
    exam = scanned(head(), rate=1)
    assert (exam.scores(exam.run().images) > exam.scores((to_image(exam.kspace) * exam.maps.conj()).sum(1))).all()


def test_given_maps_define_the_scale_and_phase_of_the_image(exam):
    images = exam.run(maps=exam.maps * 2j).images
    assert np.linalg.norm(images * 2j - exam.truth) < 0.06 * np.linalg.norm(exam.truth)


def test_a_contrast_without_a_centre_borrows_the_maps_of_another(exam):
    mask = exam.mask.copy()
    mask[0] = (np.arange(64) % 2 == 0)[:, None]
    assert exam.scores(exam._replace(mask=mask).run().images)[0] > 32


def test_an_image_that_does_not_fit_its_samples_says_so(exam, result):
    assert result.notes == scanned(head(), noise_std=1e-5).run().notes == ()
    assert "may be aliased" in " ".join(exam.run(maps=exam.maps[:, ::-1]).notes)


def test_one_coil_without_a_centre_says_that_it_cannot_unfold():
    exam = scanned(head()[:1], coils=1)
    assert exam.run().notes == ()
    assert "may be folded" in reconstruct(exam.kspace, np.arange(64)[:, None] % 2 == 0).notes[0]


def test_denoise_trades_grain_for_smoothness(exam):
    grain = [np.abs(exam.run(denoise=strength).images[:, :6]).mean() for strength in (0.3, 1, 2)]
    assert grain == sorted(grain, reverse=True)


def test_partial_fourier_is_recovered():
    exam = scanned(head()[:1], rate=1, noise_std=0.01)
    exam.mask[:, :20] = False
    assert exam.scores(exam.run().images) > exam.scores(exam.run(method="zero-filled").images) + 4


@pytest.mark.parametrize(("contrasts", "coils", "shape"), [(1, 1, (33, 47)), (17, 2, (24, 24)), (2, 40, (31, 24))])
def test_any_number_of_contrasts_and_coils(contrasts, coils, shape):
    exam = scanned(head(shape)[np.arange(contrasts) % 3], coils, rate=1.4, noise_std=0.01)
    assert nrmse(exam.truth, exam.run(align=False).images) < 0.15


@pytest.mark.parametrize("shape", [(1, 1), (1, 12), (5, 3), (8, 8), (18, 18, 1), (18, 1, 18)])
def test_tiny_and_empty_images(shape, rng):
    kspace = complex_noise(rng, 2, 1, *shape)
    assert (
        nrmse(to_image(kspace[:, 0], tuple(range(-len(shape), 0))), reconstruct(kspace, True, noise_std=0).images)
        < 0.01
    )
    assert np.abs(reconstruct(np.zeros((2, 3, 20, 20)), True).images).max() < 1e-12


def test_slices_are_solved_as_they_would_be_one_by_one():
    slices = [scanned(head((32, 32), height=height)[:2], rate=1.6) for height in (0, 0.3, 0.5)]
    kspace, mask = (np.stack([getattr(own, name) for own in slices], -3) for name in ("kspace", "mask"))
    together = reconstruct(kspace, mask, noise_std=0.02, multislice=True).images
    np.testing.assert_array_equal(together, np.stack([own.run().images for own in slices], 1))


def test_the_number_of_threads_does_not_matter(tmp_path):
    exam = scanned(head((160, 144))[:2])
    np.savez(tmp_path / "in.npz", kspace=exam.kspace, mask=exam.mask)
    script = "import numpy as np, recon_core; np.save('out', recon_core.reconstruct(**np.load('in.npz')).images)"
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"NUMBA_NUM_THREADS": "3"}, check=True
    )
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), exam.run(noise_std=None).images, atol=1e-5)


def test_values_outside_the_mask_are_ignored_and_the_input_is_untouched(exam, result):
    kspace = np.where(exam.mask[:, None], exam.kspace, np.nan)
    kspace.flags.writeable = False
    np.testing.assert_array_equal(reconstruct(kspace, exam.mask, noise_std=0.02).images, result.images)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kspace": np.zeros((4, 64, 64))}, "kspace must be"),
        ({"kspace": np.full((3, 4, 64, 64), np.nan)}, "NaN"),
        ({"mask": np.ones(5, bool)}, "mask has shape"),
        ({"mask": 0.5}, "mask must be boolean"),
        ({"mask": False}, "no measured samples"),
        ({"maps": np.ones((3, 64, 64))}, "maps has shape"),
        ({"noise_std": -1}, "noise_std must be"),
        ({"method": "simit_plus"}, "did you mean 'simit-plus'"),
        ({"denoise": np.inf}, "denoise must be"),
        ({"denoise": "1"}, "denoise must be"),
        ({"joint": "false"}, "joint must be"),
        ({"through_plane": True}, "through_plane must be"),
        ({"iterations": 2.5}, "whole number"),
        ({"contrast_weights": (1, 2)}, "2 values"),
        ({"contrast_weights": [1, 2]}, "2 values"),
        ({"contrast_weights": np.array([1, -2, 1])}, "not negative"),
    ],
)
def test_bad_input_is_named(change, cause, exam):
    with pytest.raises(InputError, match=cause):
        reconstruct(**{"kspace": exam.kspace, "mask": exam.mask, **change})
