"""The windowed sinc against waves whose value is known everywhere."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from recon_core.coupling.resampling import resampled


def wave(points, frequency):
    return np.cos(2 * np.pi * np.tensordot(frequency, points, 1) + 0.3).astype(np.float32)


@pytest.mark.parametrize("seed", range(4))
def test_a_moved_wave_keeps_its_height_and_its_phase(seed):
    rng, shape, matrix = np.random.default_rng(seed), (21, 30, 17), np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_rotvec(rng.normal(0, 0.1, 3)).as_matrix(), rng.normal(0, 2, 3)
    frequency, size = rng.uniform(-0.3, 0.3, 3), np.array([24, 26, 22])[:, None, None, None]
    points = np.tensordot(matrix[:3, :3], np.indices(shape), 1) + matrix[:3, 3, None, None, None]
    moved = resampled(wave(np.indices(size.ravel()), frequency), matrix, shape)
    inside, outside = ((points > 3) & (points < size - 4)).all(0), ((points < -0.5) | (points > size - 0.5)).any(0)
    np.testing.assert_allclose(moved[inside], wave(points, frequency)[inside], atol=0.03)
    assert inside.sum() > 1000 and outside.any() and not moved[outside].any()


def test_a_volume_that_did_not_move_stays_as_it_is_up_to_its_edges(rng):
    volume = rng.standard_normal((3, 9, 5), np.float32)
    np.testing.assert_allclose(resampled(volume, np.eye(4), volume.shape), volume, atol=1e-6)
