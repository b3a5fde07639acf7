"""The papers' undersampling patterns."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from recon_core.encoding.fourier import resize
from recon_core.simulation.masks import sampling_mask


@pytest.mark.parametrize("rate", [1, 2.5, 7])
@pytest.mark.parametrize("kind", ["1d", "2d", "poisson"])
def test_a_random_mask_has_its_rate_and_its_centre(kind, rate, rng):
    mask = sampling_mask((97, 80), kind, rate, rng, centre=12)
    assert mask.size / mask.sum() == pytest.approx(rate, rel=0.02)
    assert resize(mask, (7, 7) if kind == "2d" else (12, 12)).all()
    assert (mask.all(1) == mask.any(1)).all() == (kind == "1d" or rate == 1)


def test_poisson_points_keep_their_distance_and_thin_out_towards_the_edge(rng):
    mask = sampling_mask((96, 96), "poisson", 8, rng)
    points = np.argwhere(mask)
    outer = points[np.hypot(*(points - 48).T) > 30]
    assert KDTree(outer).query(outer, 2)[0][:, 1].min() > 2
    assert mask[24:36, 24:72].mean() > 1.5 * mask[:12].mean()
