"""Every method on measured multi-coil k-space, cut to its centre."""

import numpy as np
import pytest

from recon_core import reconstruct
from recon_core.encoding.fourier import resize, to_image
from recon_core.methods import METHODS
from recon_core.metrics import psnr
from recon_core.simulation.masks import sampling_mask


@pytest.mark.parametrize("method", [name for name in METHODS if name != "zero-filled"])
def test_it_beats_zero_filling_with_estimated_noise_and_coils(method, shared, rng):
    kspace = resize(np.load(shared / "data/kspace/brain_8ch.npz")["kspace"], (63, 50))
    mask, truth = sampling_mask((63, 50), "poisson", 3, rng, centre=18), np.linalg.norm(to_image(kspace), axis=1)
    found = reconstruct(kspace, mask, method=method, iterations=3 if "nlr" in method else 0).images
    assert psnr(truth, found) > psnr(truth, np.linalg.norm(to_image(kspace * mask), axis=1)) + 1
