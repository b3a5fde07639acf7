"""All that can refuse a measurement, without solving for its image."""

from __future__ import annotations

import numpy as np

from recon_core.calibration.espirit import projector_lags
from recon_core.calibration.inversion import suits_inversion
from recon_core.encoding.trajectory.sampling import without_solving
from recon_core.measurement import Group, Measurement, Outcome
from recon_core.options import Options
from recon_core.workflow.planes import Planes, whiten_and_compress


class Unsolved(Options):
    """With these, `exam` rehearses: it raises as usual, but gives blank images."""


@without_solving()
def rehearse_guidance(measurement: Measurement) -> Outcome:
    (planes,) = whiten_and_compress([measurement], weights=(), joint=False)
    if planes.samples.shape[1] > 1 and not suits_inversion(planes.sampling, planes.calibration(0)):
        projector_lags([planes.calibration(0).mixed(planes.compression(0))])
    return _blank(measurement)


@without_solving()
def rehearse_group(group: Group, options: Options) -> list[Outcome]:
    for planes in whiten_and_compress(group, options.contrast_weights, options.joint):
        if "-spirit" in options.method:
            _rehearse_spirit(planes, with_patches=options.method.startswith("nlr-"))
    return [_blank(measurement) for measurement in group]


def _rehearse_spirit(planes: Planes, with_patches: bool) -> None:
    """These methods have a calibration of their own. They load on first use, to keep the start short."""
    from recon_core.calibration.spirit import inconsistency
    from recon_core.priors.patch_groups import PatchGroups

    if planes.samples.shape[1] > 1:
        inconsistency(planes.calibration(0).mixed(planes.compression(0)), (1, 1))
    if with_patches:
        PatchGroups((1, *planes.sampling.shape))


def _blank(measurement: Measurement) -> Outcome:
    return Outcome(np.zeros(measurement.lines.shape, np.complex64), 0.0, noise_estimated=True, residual=0.0)
