import numpy as np
import pytest

from recon_core.encoding.sampling import CartesianSampling
from recon_core.simulation.coils import coil_maps
from recon_core.solvers.fista import Fista

RIDGE = 0.1


@pytest.fixture
def problem(rng):
    samplings = [CartesianSampling(rng.random((12, 10)) < 0.5) for _ in range(2)]
    maps = coil_maps((12, 10), 3, rng).astype(np.complex64)
    encoding = samplings[0].encoding(samplings, [(maps / np.linalg.norm(maps, axis=0))[None]] * 2)
    return encoding, rng.standard_normal((encoding.segments[-1], 2), np.float32).view(np.complex64)[:, 0]


def step(solver, size, held=0):
    noisy, clean = solver.begin_step(held)
    clean[:] = noisy / (1 + size * RIDGE)
    solver.end_step()


@pytest.mark.parametrize("size", [1, 1.5, 1.9])
def test_long_steps_reach_the_minimum(size, problem):
    encoding, samples = problem
    solver = Fista(encoding, samples, memory=9, size=size, head_start=4)
    for _ in range(200):
        step(solver, size)
    np.testing.assert_allclose(encoding.normal(solver.x) + RIDGE * solver.x, encoding.adjoint(samples), atol=1e-4)


def test_a_held_contrast_stays_and_the_other_goes_on_as_usual(problem):
    free, held = (Fista(*problem, size=1.9, head_start=4) for _ in range(2))
    start = held.x.copy()
    for _ in range(5):
        step(free, 1.9)
        step(held, 1.9, held=1)
    np.testing.assert_array_equal(held.x[0], start[0])
    np.testing.assert_allclose(held.x[1], free.x[1], atol=1e-6)
    assert not np.allclose(free.x[0], start[0])
