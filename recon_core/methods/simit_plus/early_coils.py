"""The early steps of the joint solve use only the strongest virtual coils, since their high levels drown the others.

The survey uses all coils throughout: what a weak coil left in its residual would be taken for motion.
"""

from __future__ import annotations

import numpy as np

from recon_core.encoding.interface import Encoding
from recon_core.methods.simit_plus import tuning
from recon_core.problem import Contrast, Problem
from recon_core.solvers.fista import Fista


class EarlyCoils:
    """The operator of one problem, along a schedule of `total` steps from the step `first` on."""

    def __init__(self, problem: Problem, first: int, total: int) -> None:
        self._problem = problem
        tails = list(map(_tails, problem.contrasts))
        left_out = tuning.SIGNAL_LEFT_OUT if total >= tuning.FEWEST_STEPS_TO_LEAVE_OUT else ()
        self._counts = [(round(time * total), [_needed(own, share) for own in tails]) for time, share in left_out]
        self._in_use = self._counts_at(first)

    @property
    def encoding(self) -> Encoding:
        return self._problem.encoding.with_first_coils(self._in_use)

    def advance(self, solver: Fista, step: int, has_new_maps: bool) -> None:
        """Give the solver the operator for that step."""
        before, self._in_use = self._in_use, self._counts_at(step)
        if has_new_maps or before != self._in_use:
            solver.reload(self.encoding)

    def _counts_at(self, step: int) -> list[int]:
        return next((counts for end, counts in self._counts if step < end), self._problem.encoding.coils)


def _tails(contrast: Contrast) -> np.ndarray:
    """For each coil, the share of the signal that it and all later ones hold. A coil that must stay gets one."""
    coils = len(contrast.samples)
    if coils <= tuning.FEWEST_COILS or not contrast.sampling.has_centre:  # without a centre, only the coils can unfold
        return np.ones(coils)
    powers = np.array([np.vdot(own, own).real / len(own) for own in contrast.samples], float)
    tails = np.cumsum(np.maximum(powers - contrast.noise_power, 0)[::-1])[::-1]
    tails[: tuning.FEWEST_COILS] = tails[0]
    return tails / tails[0] if tails[0] else np.ones(coils)


def _needed(tails: np.ndarray, share: float) -> int:
    return int(np.count_nonzero(tails > share))
