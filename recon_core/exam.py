"""The two reconstructions that the gadgets ask for."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from recon_core import planes
from recon_core.compute import parallel
from recon_core.encoding.sense import Sense
from recon_core.measurement import Measurement, Outcome
from recon_core.methods import METHODS, check_method
from recon_core.options import Options
from recon_core.problem import Problem
from recon_core.scan import Calibrated, Scan


def guide(measurement: Measurement, options: Options) -> Outcome:
    """A short reconstruction of one contrast."""
    short = replace(options, method="simit", iterations=40, contrast_weights=())
    return next(reconstruct_groups([[measurement]], short))[0]


def reconstruct_groups(
    groups: Sequence[Sequence[Measurement]], options: Options, progress: Callable[[float], None] | None = None
) -> Iterator[list[Outcome]]:
    """Solve each group's contrasts together. `progress` is told the finished fraction, and may raise to cancel."""
    check_method(options.method)
    with parallel.single_threaded_blas():
        for done, group in enumerate(groups):

            def watch(fraction: float, done: int = done) -> None:
                if progress:
                    progress((done + fraction) / len(groups))

            outcomes: dict[int, Outcome] = {}
            for number in dict.fromkeys(own.scan for own in group):
                members = [i for i, own in enumerate(group) if own.scan == number]
                scan = Scan([group[i] for i in members], options)
                for i, outcome in zip(members, _solve_scan(scan, options, watch), strict=True):
                    outcomes[i] = replace(outcome, partners=tuple(j for j in members if j != i))
            watch(1.0)
            yield [outcomes[i] for i in range(len(group))]


def _solve_scan(scan: Scan, options: Options, watch: Callable[[float], None]) -> list[Outcome]:
    def solve(plane: int) -> list[tuple[np.ndarray, float]]:
        return _solve_plane(scan.calibrate(plane), options, lambda part: watch((plane + part) / len(scan)))

    solved = list(parallel.each(solve, range(len(scan))))
    return [
        Outcome(
            planes.stack(np.stack([plane[c][0] for plane in solved]), scan.volume),
            scan.noise_std[c],
            scan.noise_estimated[c],
            float(np.sqrt(np.mean([plane[c][1] for plane in solved]))),
        )
        for c in range(len(scan.measurements))
    ]


def _solve_plane(
    contrasts: list[Calibrated], options: Options, watch: Callable[[float], None]
) -> list[tuple[np.ndarray, float]]:
    encoding = Sense([own.sampling for own in contrasts], [own.maps for own in contrasts])
    samples = np.concatenate([own.samples for own in contrasts], axis=None)
    problem = Problem(encoding, samples, np.array([own.peak for own in contrasts]), np.ones(len(contrasts)), watch)
    images = METHODS[options.method](problem, options)
    misfits = encoding.by_contrast(np.abs(encoding.forward(images) - samples) ** 2)
    return [
        (image[0] * np.linalg.norm(np.tensordot(own.to_real_coils, own.maps[0], 1), axis=0).astype("f4"), misfit.mean())
        for image, own, misfit in zip(images, contrasts, misfits, strict=True)
    ]
