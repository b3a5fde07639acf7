import numpy as np
import pytest

from recon_core.coupling.teams import Coupling
from recon_core.coupling.views import View
from recon_core.encoding.shears import Shears, factors

SHAPES = [(64, 64), (45, 70), (57, 39)]


def rigid(degrees, shift, extent=(1.0, 1.0)):
    """In fields of view of that extent."""
    cos, sin, scale = np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), np.diag([*extent, 1])
    return np.linalg.inv(scale) @ [[cos, -sin, shift[0]], [sin, cos, shift[1]], [0, 0, 1]] @ scale


@pytest.mark.parametrize("degrees", [0, 1e-6, -3, 14])
def test_the_factors_multiply_to_the_move(degrees):
    matrix = rigid(degrees, (0.03, -0.05), extent=(1, 0.7))
    np.testing.assert_allclose(np.linalg.multi_dot(factors(matrix)), matrix, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_an_image_is_read_where_the_matrix_says(shape):
    def blob(y, x):
        return np.exp(-(((y - 0.05) / 0.1) ** 2) - ((x + 0.08) / 0.06) ** 2 + 9j * x).astype(np.complex64)

    matrix = rigid(11, (0.031, -0.052), extent=(1, 0.8))
    y, x = np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij")
    image = blob(y, x)
    Shears(matrix, shape).to_common(image)
    np.testing.assert_allclose(image, blob(*np.tensordot(matrix, [y, x, np.ones(shape)], 1)[:2]), atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_noise_keeps_its_size_and_comes_back_whole(shape, rng):
    noise = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    image, shears = noise.copy(), Shears(rigid(-7, (0.04, 0.013)), shape)
    shears.to_common(image)
    assert np.linalg.norm(image) == pytest.approx(np.linalg.norm(noise), rel=1e-5)
    assert abs(np.vdot(image, noise)) < 0.1 * np.linalg.norm(noise) ** 2
    shears.to_own(image)
    np.testing.assert_allclose(image, noise, atol=2e-5)


@pytest.mark.parametrize(
    ("pixel", "degrees", "shift", "teams"),
    [(1, 5, 3, [[0, 1]]), (1.1, 5, 3, [[0], [1]]), (1, 0, 20, [[0], [1]]), (1, 180, 0, [[0], [1]])],
)
def test_only_slices_that_shears_can_match_share_a_team(pixel, degrees, shift, teams):
    views = [View(np.zeros((64, 64)), np.diag([size, size, 1]) @ rigid(0, (-32, -32))) for size in (1, pixel)]
    coupling = Coupling([[[0], [1]]], [np.eye(3), rigid(degrees, (shift, 0))]).with_moved_slices_in_teams(views)
    assert coupling.teams == teams
