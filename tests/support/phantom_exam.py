"""Small simulated exams as arrays."""

from typing import NamedTuple

import numpy as np

from recon_core import metrics, reconstruct
from recon_core.api import lines_of
from recon_core.encoding.fourier import to_kspace
from recon_core.measurement import Measurement
from recon_core.simulation.coils import coil_maps
from recon_core.simulation.masks import sampling_mask
from recon_core.simulation.phantom import brain


def complex_noise(rng, *shape):
    return (rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5).astype(np.complex64)


def head(shape=(64, 64), **pose):
    return np.stack(list(brain(shape, **pose).values()))


class Exam(NamedTuple):
    truth: np.ndarray
    maps: np.ndarray
    kspace: np.ndarray  # every sample
    mask: np.ndarray
    noise_std: float

    def run(self, **settings):
        return reconstruct(self.kspace, self.mask, **{"noise_std": self.noise_std, **settings})

    def scores(self, images):
        return np.array([metrics.psnr(*pair) for pair in zip(self.truth, images, strict=False)])

    def measurement(self, c, **fields):
        grid = (1, *self.truth.shape[1:])[-3:]
        lines = lines_of(self.kspace[c].reshape(-1, *grid), self.mask[c].reshape(grid))
        covariance = self.noise_std**2 * np.eye(len(self.maps))
        return Measurement(lines, **{"noise_covariance": covariance, "noise_is_exact": True, "scan": c, **fields})


def scanned(truth, coils=4, kind="1d", rate=2.5, noise_std=0.02, centre=14, seed=0):
    rng, shape = np.random.default_rng(seed), truth.shape[1:]
    maps = coil_maps(shape, coils, rng)
    kspace = to_kspace(truth[:, None] * maps, tuple(range(-len(shape), 0)))
    masks = np.stack([sampling_mask(shape[:2], kind, rate, rng, centre) for _ in truth])
    masks = np.broadcast_to(masks[..., None], truth.shape) if len(shape) == 3 else masks
    return Exam(truth, maps, kspace + noise_std * complex_noise(rng, *kspace.shape), masks, noise_std)
