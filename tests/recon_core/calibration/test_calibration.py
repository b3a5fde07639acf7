"""Noise, virtual coils and coil maps, against what was simulated."""

from dataclasses import replace

import numpy as np
import pytest

from recon_core import InputError
from recon_core.api import lines_of
from recon_core.calibration import noise
from recon_core.calibration.centre import Calibration
from recon_core.calibration.compression import virtual_coils
from recon_core.calibration.espirit import enlarged
from recon_core.calibration.maps import estimate_maps
from recon_core.calibration.noise_estimate import estimate_covariance
from recon_core.compute.eigen import eigh
from recon_core.compute.products import gram, interpolation
from recon_core.encoding.fourier import resample, resize, to_kspace
from recon_core.exam import guide, reconstruct_groups
from recon_core.options import Options
from tests.support.phantom_exam import complex_noise, head, scanned


def region_of(kspace, noise_std):
    return Calibration(resize(kspace, (24, 24)).astype(np.complex64) / np.float32(noise_std), np.ones((24, 24), bool))


def test_the_eigensolver(rng):
    factor = complex_noise(rng, 40, 60)
    matrix = factor @ factor.conj().T
    values, vectors = eigh(matrix)
    np.testing.assert_allclose((vectors * values) @ vectors.conj().T, matrix, atol=1e-3)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrix), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("count", [0, 1, 70])
def test_chosen_eigenvectors_span_the_leading_space(scale, count, rng):
    rows = complex_noise(rng, 120, 90)
    np.testing.assert_allclose(gram(rows), rows.T @ rows.conj(), atol=1e-3)
    values, vectors = eigh(gram(rows) * scale, lambda values: np.arange(90) >= 90 - count)
    true_values, true_vectors = np.linalg.eigh(gram(rows).astype(complex))
    leading = true_vectors[:, 90 - count :]
    np.testing.assert_allclose(values / scale, true_values, atol=1e-3)
    np.testing.assert_allclose(vectors @ vectors.conj().T, leading @ leading.conj().T, atol=1e-3)


@pytest.mark.parametrize(("kind", "rate"), [("1d", 2.5), ("uniform", 3), ("2d", 4), ("2d", 8)])
def test_correlated_noise_is_estimated_from_the_data_and_whitened(kind, rate, rng):
    exam = scanned(head((160, 160))[:1], kind=kind, rate=rate, noise_std=0)
    mixing = 0.02 * (np.eye(4) + 0.4 * complex_noise(rng, 4, 4))
    kspace = exam.kspace[0] + np.tensordot(mixing, complex_noise(rng, 4, 160, 160), 1)
    whiten, colour = noise.whitening(estimate_covariance(lines_of(kspace[:, None], exam.mask)))
    assert np.linalg.norm(colour) == pytest.approx(np.linalg.norm(mixing), rel=0.2)
    if kind != "2d":  # scattered points tell the noise's size, but little of its correlation
        np.testing.assert_allclose(np.linalg.svd(whiten @ mixing, compute_uv=False), 1, atol=0.25)
    np.testing.assert_allclose(whiten @ colour, np.eye(4), atol=1e-9)


@pytest.mark.parametrize("coils", [1, 8])
def test_noise_that_the_receiver_shades_along_the_readout_is_not_underestimated(coils, rng):
    exam = scanned(head((128, 128))[:1], coils, noise_std=0)
    shading = 1 / np.sqrt(1 + (np.arange(-64, 64) / 56) ** 10)
    shaded = to_kspace(complex_noise(rng, coils, 128, 128) * shading, (-1,))
    covariance = estimate_covariance(lines_of((exam.kspace[0] + 0.02 * shaded)[:, None], exam.mask))
    assert np.sqrt(covariance.trace().real / coils) == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize("size", [27, 40])
def test_a_bright_object_that_leaves_little_or_no_background_is_not_taken_for_noise(size):
    radius = np.hypot(*(np.indices((64, 64)) - 32))
    exam = scanned(((radius < size) * (1 + np.indices((64, 64))[0] % 5))[None], coils=16, rate=1, noise_std=0.002)
    assert 0.7 < exam.run(noise_std=None).noise_std[0] / 0.002 < 1.8


@pytest.mark.parametrize(
    ("gain", "note"), [(1.2, None), (100, "times as loud"), (0.001, "times as loud"), (0, "empty")]
)
def test_a_noise_scan_is_checked_against_the_data(gain, note):
    given = scanned(head()[:1]).measurement(0, noise_covariance=(0.02 * gain) ** 2 * np.eye(4), noise_is_exact=False)
    outcome = guide(given)
    assert outcome.noise_std == pytest.approx(0.02 if note else 0.024, rel=0.3 if note else 1e-3)
    assert [note in own for own in outcome.notes] == ([True] if note else [])
    assert outcome.noise_estimated == bool(note)


@pytest.mark.parametrize(("gain", "is_rescaled"), [(1, False), (1.4, False), (3, True), (0.1, True)])
def test_a_noise_scan_of_many_coils_is_judged_alike_with_and_without_the_shortcut(gain, is_rescaled):
    lines = scanned(head()[:1], coils=12).measurement(0).lines
    level = noise.settle(lines, (0.02 * gain) ** 2 * np.eye(12), is_exact=False)
    assert bool(level.notes) == is_rescaled
    assert level.std == pytest.approx(0.02 if is_rescaled else 0.02 * gain, rel=0.1)


def test_virtual_coils_keep_the_signal_and_are_not_spent_on_noise(rng):
    region = region_of(scanned(head()[:1], coils=24).kspace[0], 0.02)
    matrix = virtual_coils([region])
    assert 8 <= len(matrix) < 16
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(len(matrix)), atol=1e-9)
    assert np.linalg.norm(region.mixed(matrix).kspace) > 0.99 * np.linalg.norm(region.kspace)
    assert len(virtual_coils([region_of(complex_noise(rng, 24, 24, 24), 1)])) == 8


@pytest.mark.parametrize(
    ("coarse", "fine"), [((48, 48), (131, 100)), ((37, 45), (37, 91)), ((1, 40), (1, 40)), ((60, 50), (48, 41))]
)
def test_enlarged_maps_are_the_smooth_ones_made_orthonormal(coarse, fine, rng):
    smooth = resample(complex_noise(rng, 2, 6, min(coarse[0], 3), 3), coarse)
    along_y, along_x = map(interpolation, fine, coarse)
    maps = enlarged(smooth, fine)
    basis, triangle = np.linalg.qr((along_y @ smooth @ along_x.T).T)
    turns = np.exp(1j * np.angle(triangle.diagonal(0, -2, -1)))
    np.testing.assert_allclose(maps, (basis * turns[..., None, :]).T, atol=1e-3)


@pytest.mark.parametrize(("new", "old"), [(131, 48), (90, 45), (37, 37)])
def test_interpolation_is_exact_for_parabolas_and_does_not_wrap(new, old):
    fine, coarse = ((np.arange(n) - n // 2) / n for n in (new, old))
    error = np.abs(interpolation(new, old) @ (coarse + coarse**2) - (fine + fine**2))
    assert error[8:-8].max() < 1e-6
    assert error.max() < 2 / old


def test_maps_are_the_true_ones_and_shared_only_by_contrasts_with_the_same_coils():
    exam, other = scanned(head((61, 75)), coils=6), scanned(head((61, 75)), coils=6, seed=1)
    regions = [region_of(kspace, 0.02) for kspace in (*exam.kspace[:2], other.kspace[2])]
    maps = estimate_maps(regions, (61, 75), np.eye(6, dtype=np.complex64)[0, :, None, None])
    assert maps[0] is maps[1] is not maps[2]
    for (found,), true in ((maps[0], exam.maps), (maps[2], other.maps)):
        assert np.abs((found * true.conj()).sum(0))[np.abs(exam.truth[0]) > 0.2].min() > 0.99
        np.testing.assert_allclose(np.linalg.norm(found, axis=0), 1, atol=1e-4)  # nothing is cropped


def test_an_object_larger_than_the_field_of_view_keeps_its_fold():
    wide = scanned(head((96, 64))[:1], coils=8, noise_std=0)
    coils = np.roll(wide.truth[0] * wide.maps, -16, 1)
    coils[:, :32] += coils[:, 64:]
    folded, exam = coils[:, :64], scanned(head()[:1], coils=8, rate=2, centre=20)
    exam = exam._replace(truth=np.linalg.norm(folded, axis=0)[None], kspace=to_kspace(folded)[None], noise_std=0.005)
    assert exam.scores(exam.run().images)[0] > 35


def test_twelve_calibration_lines_cost_little_against_true_maps():
    exam = scanned(head((96, 96))[:1], coils=8, kind="uniform", rate=3, centre=12)
    assert exam.scores(exam.run().images) > exam.scores(exam.run(maps=exam.maps).images) - 1.5


@pytest.mark.parametrize("rate", [2, 3])
def test_calibration_lines_that_come_apart_unfold_as_well_as_embedded_ones(rate):
    embedded = scanned(head()[:1], coils=8, kind="uniform", rate=rate, centre=24, noise_std=0.005)
    centre = embedded._replace(mask=np.broadcast_to(np.abs(np.arange(64) - 32)[:, None] < 12, (1, 64, 64)))
    sparse = scanned(head()[:1], coils=8, kind="uniform", rate=rate, centre=0, noise_std=0.005).measurement(0)
    apart = replace(sparse, reference=centre.measurement(0).lines)
    for outcome in (guide(apart), *next(reconstruct_groups([[apart]], Options()))):
        assert embedded.scores(outcome.image) > 37
    with pytest.raises(InputError, match="fully sampled centre"):
        guide(sparse)
