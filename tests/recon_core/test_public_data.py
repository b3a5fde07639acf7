"""The quality floors, on some of the public cases."""

import json
from importlib import import_module

import pytest

from recon_core import reconstruct


@pytest.mark.parametrize("name", ["sri24-8coil-2d-r8", "head-measured-2d-r6", "brain-measured-1d-r3"])
def test_the_default_beats_tuned_bart_and_keeps_up_with_the_recipe(name, shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "bench")
    cases = import_module("cases")
    bart, recipe = (json.loads((shared / "bench" / own).read_text()) for own in ("baseline.json", "recipe_scores.json"))
    case = cases.CASES[name]()
    result = reconstruct(case.kspace, case.mask, noise_std=case.noise_std)
    assert cases.psnr(case, result.images) >= max(bart[name]["psnr"] + 1, recipe[name]["joint"] - 0.3)
    assert result.notes == ()
