"""The quality floors, on some of the public cases."""

import csv

import pytest

from recon_core import reconstruct
from tests.support.product import simit
from tests.support.public_data import bart_scores, bench_module


@pytest.fixture
def cases(shared):
    return bench_module("cases")


def score(cases, case, **settings):
    result = reconstruct(case.kspace, case.mask, noise_std=case.noise_std, **settings)
    assert result.notes == ()
    return cases.psnr(case, result.images)


@pytest.mark.parametrize(
    ("name", "lead"),
    [
        ("sri24-8coil-2d-r8", 2.8),
        ("head-measured-2d-r6", 1.2),
        ("brain-measured-1d-r3", 0.8),
        ("nist4-measured-2d-r8", 3.5),  # needs the noise of a 2D mask, and the finer grid
        ("thigh4-measured-1d-r2", 0.45),  # changes sign across bands
    ],
)
def test_the_default_beats_tuned_bart(name, lead, cases):
    assert score(cases, (cases.CASES | cases.MEASURED)[name]()) >= bart_scores()[name]["psnr"] + lead


def test_more_steps_do_no_harm(cases):
    case = cases.MEASURED["head2-measured-1d-r2"]()
    assert score(cases, case, iterations=80) > score(cases, case) - 0.1


def test_the_bands_in_the_field_map_stay_faint(shared, tmp_path):
    path = shared / "data" / "ismrmrd" / "fieldMap_30_2.h5"
    simit("compare", path, "--methods", "simit-plus", "-o", tmp_path)
    with (tmp_path / "comparison.csv").open(encoding="utf-8-sig") as table:
        assert float(next(csv.DictReader(table))["psnr"]) > 38.3  # with strong bands it is 37
