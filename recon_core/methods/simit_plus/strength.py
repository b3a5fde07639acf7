"""How strongly `simit-plus` should denoise, read from the residual of the solve so far.

For the best possible estimate, the residual is the expected noise given the samples. Its inner product with the samples
then averages the noise's variance. A prior that is too weak leaves less, and one that is too strong leaves more. The
test is made within the coils' signal subspace, where the prior acts, and away from the bright centre of k-space.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.methods.simit_plus import tuning
from recon_core.problem import Problem


def correction(planes: Sequence[Problem], images: Sequence[np.ndarray], level: float) -> float:
    """The factor on the usual last level. The images are those at `level` times the usual one."""
    judged = range(min(len(planes), tuning.PLANES_PER_JUDGED) // 2, len(planes), tuning.PLANES_PER_JUDGED)
    product, count, misfit, size = np.sum([_sums(planes[n], planes[n].residual(images[n])) for n in judged], axis=0)
    # What the model cannot explain acts as further noise.
    noise = max(misfit / size / tuning.NOISE_LEFT, 1)
    if product <= 0:
        return 1.0
    ideal = level * (tuning.TARGET * noise * count / product) ** (1 / tuning.GROWTH)
    return float(np.clip(ideal**tuning.TRUST * noise ** ((1 - tuning.TRUST) / 2), *tuning.CORRECTIONS))


def _sums(problem: Problem, residual: np.ndarray) -> tuple[float, float, float, float]:
    """The product and its number of terms; the squared misfit and its number of terms."""
    encoding, outer = problem.encoding, np.array([problem.samples, residual])
    count, misfit, size = 0.0, 0.0, 0.0
    for contrast, samples, left in zip(problem.contrasts, *map(encoding.by_contrast, outer), strict=True):
        counted = np.zeros(samples.shape[1], bool)
        if not contrast.is_companion:
            counted = contrast.sampling.radii >= tuning.CENTRE * np.median(contrast.sampling.radii)
            count += float(contrast.sampling.variances[counted].sum())
            misfit, size = misfit + float(np.linalg.norm(left)) ** 2, size + left.size * contrast.noise_power
        samples *= counted
        left *= counted
    return float(np.vdot(*map(encoding.adjoint, outer)).real), count, misfit, size
