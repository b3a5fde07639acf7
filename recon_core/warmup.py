"""Compile the kernels ahead of the first scan. Run as a program, it writes the list of the kernels."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from recon_core.api import reconstruct
from recon_core.calibration.refinement import refined
from recon_core.compute.first_run import prepare_kernels
from recon_core.compute.kernel_list import LIST, TRAJECTORIES, Call, recorded_calls
from recon_core.coupling.resampling import resampled
from recon_core.encoding.fourier import to_kspace
from recon_core.encoding.sampling import CartesianSampling
from recon_core.encoding.shears import Shears
from recon_core.encoding.trajectory.sampling import TrajectorySampling
from recon_core.options import Options
from recon_core.simulation.coils import coil_maps
from recon_core.simulation.masks import sampling_mask
from recon_core.simulation.phantom import brain
from recon_core.simulation.trajectories import radial

_USUAL_METHODS = (Options.method, "simit")
_SHAPE = (32, 32)


def compile_kernels(methods: Iterable[str] = _USUAL_METHODS) -> None:
    """Each method is also run on a tiny exam, for what the list lacks. A kernel serves all sizes."""
    purposes = [*methods, TRAJECTORIES]
    prepare_kernels([Options.method, *purposes])
    for purpose in purposes:
        _exercise(purpose)


def kernel_list() -> str:
    """Each kernel stands under the first purpose that calls it. Every reconstruction prepares the default method's."""
    lines: list[str] = []
    earlier: set[Call] = set()
    for purpose in (*_USUAL_METHODS, TRAJECTORIES):
        with recorded_calls() as calls:
            _exercise(purpose)
        lines += sorted(call.line(purpose) for call in calls - earlier)
        earlier |= calls
    return "".join(f"{line}\n" for line in lines)


def _exercise(purpose: str) -> None:
    rng = np.random.default_rng(0)
    kspace = to_kspace(np.stack(list(brain(_SHAPE).values()))[:, None] * coil_maps(_SHAPE, 4, rng))
    if purpose == TRAJECTORIES:
        spokes = radial(_SHAPE[0], 16).reshape(-1, 2)
        sampling = TrajectorySampling(spokes, np.ones(len(spokes), np.float32), _SHAPE)  # runs the Toeplitz kernel
        sampling.gridded(sampling.nufft.to_samples(kspace[0]))
    else:
        mask = sampling_mask(_SHAPE, "uniform", 2, rng, centre=10)
        reconstruct(kspace, mask, noise_std=3e-4 * np.abs(kspace).max(), method=purpose, iterations=5)
    if purpose == Options.method:
        Shears(np.eye(3), _SHAPE).to_common(np.zeros(_SHAPE, np.complex64))
        resampled(np.ones((2, 2, 2), np.float32), np.eye(4), (2, 2, 2))
        _refine_wrong_maps(rng)


def _refine_wrong_maps(rng: np.random.Generator) -> None:
    """On the tiny exam's grid, no error of the maps stands out enough."""
    shape = (128, 128)
    sampling, images = CartesianSampling(np.ones(shape, bool)), np.full((1, 1, *shape), 100, np.complex64)
    maps = coil_maps(shape, 4, rng)[None]
    right, wrong = (sampling.encoding([sampling], [own]) for own in (maps, maps[:, ::-1].copy()))
    refined(wrong, right.forward(images) - wrong.forward(images), images, [True])


if __name__ == "__main__":
    LIST.write_text(kernel_list())
