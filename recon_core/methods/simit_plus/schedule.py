"""How many steps a problem gets, how long they are, and at which levels they denoise."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from recon_core.methods.simit_plus import tuning
from recon_core.priors.nonlocal_low_rank import Sparing
from recon_core.problem import Problem


def is_due(shares: Sequence[float], previous: int, step: int, total: int) -> bool:
    """Steps may be skipped to keep to the time budget."""
    return any(previous < round(share * total) <= step for share in shares)


def round_of(step: int, total: int) -> int:
    """The steps of a round share their groups. Rounds count from the end, so that the last one is whole."""
    return (total - 1 - step) // tuning.STEPS_PER_MATCH


def usual_level(problem: Problem) -> float:
    """More samples bring more noise into each step."""
    return tuning.LAST_LEVEL * max(3 * _measured(problem), 1) ** 0.4


def step_size(problem: Problem, time: float = 0.0) -> float:
    longest = max(float(np.interp(time, tuning.STEP_SIZE_TIMES, tuning.STEP_SIZES)) / problem.encoding.norm, 1)
    return 1 + (longest - 1) * _effort(problem)


def by_peak(values: Sequence[float], problem: Problem) -> float:
    return float(np.interp(np.log(max(aliased_peak(problem), 1)), np.log(tuning.PEAKS), values))


def sparing(level: float, time: float) -> Sparing:
    is_late = time >= tuning.SPARING_TIME
    return Sparing(
        tuning.BUSY_COVER[is_late],
        tuning.CALM_COVER[is_late],
        tuning.CALM_SLOPE * level,
        tuning.BLANK_SLOPE * level,
        tuning.AIR * level if is_late else math.inf,
    )


def levels(problem: Problem, total: int, last: float) -> np.ndarray:
    peak = aliased_peak(problem)
    snr = np.log(max(peak / usual_level(problem), 1))
    share, easing = (
        np.interp(snr, np.log(tuning.PEAK_OVER_LEVEL), ends) for ends in (tuning.FIRST_SHARES, tuning.EASINGS)
    )
    first = max(share * peak, last)
    remaining = np.arange(total)[::-1] / max(total - 1, 1)
    return last * (first / last) ** (remaining**easing)


def _measured(problem: Problem) -> float:
    return min(np.count_nonzero(one.sampling.mask) / one.sampling.mask.size for one in problem.contrasts)


def _effort(problem: Problem) -> float:
    """From zero if every sample was measured, where one step is exact, to one if a quarter or more are missing."""
    return min(4 * (1 - _measured(problem)), 1)


def aliased_peak(problem: Problem) -> float:
    return float(problem.peaks.max()) * _effort(problem)


def scaled(steps: float, problem: Problem) -> int:
    """Under a larger norm the steps are shorter, and more are needed."""
    return round(steps * max(_effort(problem), 0.1) * problem.encoding.norm)
