"""How the schedule of `simit-plus` is shared between two stages. A span is a pair of shares of that schedule.

The first stage takes the earlier scans through the early steps. The last stage takes all scans through the late ones.
The last scan has only had its survey, and still needs levels at which aliasing moves. So it comes in earlier, and the
others only guide it, from their own level, until the schedule has come down to that.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import takewhile

import numpy as np

from recon_core.problem import Problem

FIRST = (0.0, 0.95)
_PEAKS = (100, 400)  # for the pairs below: at a high SNR, the late levels are too low to change an image
_RESUMING = (0.72, 0.62)  # before the first stage ended, so that the last scan's samples can still move the others
_JOINING = 0.12  # where the last scan comes in, if at least half of the contrasts have a head start
_STRIDES = (1.35, 1.0)  # a step of the last stage covers so many of the usual ones, since its partners lead the way
MOMENTUM = 5.0  # in steps, from the start of the last stage: building it up anew would take most of that stage


def last_span(has_head_start: bool, partners_with: int, partners_without: int, peak: float) -> tuple[float, float]:
    """For one contrast. The counts are of its partners with a head start and without."""
    if has_head_start:
        return _at(peak, _RESUMING), 1.0
    return _JOINING * min(partners_with / (1 + partners_without), 1), 1.0


def steps_within(problem: Problem, usual: int) -> tuple[int, int, int]:
    """The first step to take, the end, and the length of the whole schedule. At least one step is taken."""
    span, stride = problem.span, _at(float(problem.peaks.max()), _STRIDES)
    total = round(usual / float(np.interp(span[0], (0, _JOINING), (1, stride))))
    first = min(round(span[0] * total), total - 1)
    return first, max(round(span[1] * total), first + 1), total


def _at(peak: float, values: tuple[float, float]) -> float:
    return float(np.interp(np.log(peak), np.log(_PEAKS), values))


def waiting(problem: Problem, step: int, total: int) -> int:
    """How many of the first contrasts have yet to go on."""
    return sum(1 for _ in takewhile(lambda own: own > step, _own_steps(problem, total)))


def _own_steps(problem: Problem, total: int) -> list[int]:
    return [min(round(contrast.span[0] * total), total - 1) for contrast in problem.contrasts]


@contextmanager
def at_own_levels(
    problem: Problem, levels: np.ndarray, step: int, noisy: Sequence[np.ndarray], clean: Sequence[np.ndarray]
) -> Iterator[None]:
    """Surrounds the denoiser. To it, a contrast that is made brighter is at a lower level."""
    own_steps = _own_steps(problem, len(levels))
    gains = {c: np.float32(levels[step] / levels[own]) for c, own in enumerate(own_steps) if own > step}
    for images in noisy:
        for c, gain in gains.items():
            images[c] *= gain
    yield
    for images in clean:
        for c, gain in gains.items():
            images[c] *= 1 / gain
