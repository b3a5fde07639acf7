"""Each contrast of a plane gets its coil maps: estimated, given by the user, or none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recon_core.calibration.compact_maps import expanded
from recon_core.calibration.inversion import inverted_maps, suits_inversion
from recon_core.calibration.maps import estimate_maps, pools_of
from recon_core.encoding.trajectory.sampling import TrajectorySampling
from recon_core.problem import Contrast
from recon_core.workflow.combination import in_units_of_maps


def with_maps(contrasts: Sequence[Contrast]) -> list[Contrast]:
    """The echoes of one scan learn theirs together. Guidance becomes the start."""
    found = list(contrasts)
    by_scan: dict[tuple[int, int], list[int]] = {}
    kept: dict[int, np.ndarray] = {}  # echoes go on sharing theirs
    for c, contrast in enumerate(contrasts):
        if (compact := contrast.compact_maps) is not None:
            if id(compact) not in kept:
                kept[id(compact)] = expanded(compact, contrast.sampling.shape)
            found[c] = replace(contrast, maps=kept[id(compact)])
        elif contrast.coils is not None and not contrast.maps.size:
            by_scan.setdefault((contrast.coils.scan, -1 if contrast.has_estimated_maps else c), []).append(c)
    for echoes in by_scan.values():
        for c, maps in zip(echoes, _maps([contrasts[c] for c in echoes]), strict=True):
            guidance, coils = contrasts[c].guidance, contrasts[c].coils
            start = None if guidance is None or coils is None else in_units_of_maps(guidance, coils, maps)
            found[c] = replace(contrasts[c], maps=maps, start=start)
    return found


def _maps(echoes: Sequence[Contrast]) -> list[np.ndarray]:
    coils = echoes[0].coils
    assert coils is not None
    if coils.given_maps is not None:
        return [(coils.given_maps / np.maximum(np.linalg.norm(coils.given_maps, axis=0), np.float32(1e-30)))[None]]
    calibrations = [echo.calibration for echo in echoes if echo.calibration is not None]
    if all(suits_inversion(echo.sampling, echo.calibration) for echo in echoes):
        maps: dict[int, np.ndarray] = {}
        for members in pools_of(calibrations):
            strongest = echoes[max(members, key=lambda i: float(np.linalg.norm(calibrations[i].kspace)))]
            assert isinstance(strongest.sampling, TrajectorySampling)
            maps |= dict.fromkeys(members, inverted_maps(strongest.sampling, strongest.samples, coils.phase_reference))
        return [maps[i] for i in range(len(echoes))]
    return estimate_maps(calibrations, echoes[0].sampling.shape, coils.phase_reference)


def coil_by_coil(contrasts: Sequence[Contrast]) -> list[Contrast]:
    """One set of maps for each coil, so that a method's images are the coil images."""

    def identity(coils: int, shape: tuple[int, int]) -> np.ndarray:
        return np.broadcast_to(np.eye(coils, dtype=np.complex64)[..., None, None], (coils, coils, *shape))

    return [replace(c, maps=identity(len(c.samples), c.sampling.shape), start=None) for c in contrasts]
