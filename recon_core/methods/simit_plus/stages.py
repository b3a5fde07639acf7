"""How the schedule of `simit-plus` is shared between two stages. A span is a pair of shares of that schedule.

The first stage takes the earlier scans through the early steps. The last stage takes all scans through the late ones.
The last scan has only had its survey, and still needs levels at which aliasing moves. So it comes in earlier, and the
others wait at their own level until the schedule has come down to it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from recon_core.problem import Problem

FIRST = (0.0, 0.85)
_RESUMING = 0.68  # a little before the first stage ended, so that the last scan's samples can still move the others
_JOINING = 0.12  # where the last scan comes in, if at least half of the contrasts have a head start
_STRIDE = 1.2  # a step of the last stage covers so many of the usual ones, since its partners lead the way
MOMENTUM = 5.0  # in steps, from the start of the last stage: building it up anew would take most of that stage


def last_span(has_head_start: bool, partners_with: int, partners_without: int) -> tuple[float, float]:
    """For one contrast. The counts are of its partners with a head start and without."""
    if has_head_start:
        return _RESUMING, 1.0
    return _JOINING * min(partners_with / (1 + partners_without), 1), 1.0


def steps_within(span: tuple[float, float], usual: int) -> tuple[int, int, int]:
    """The first step to take, the end, and the length of the whole schedule. At least one step is taken."""
    total = round(usual / float(np.interp(span[0], (0, _JOINING), (1, _STRIDE))))
    first = min(round(span[0] * total), total - 1)
    return first, max(round(span[1] * total), first + 1), total


@contextmanager
def at_own_levels(
    problem: Problem, levels: np.ndarray, step: int, noisy: Sequence[np.ndarray], clean: Sequence[np.ndarray]
) -> Iterator[None]:
    """Surrounds the denoiser. To it, a contrast that is made brighter is at a lower level."""
    own_steps = (min(round(contrast.span[0] * len(levels)), len(levels) - 1) for contrast in problem.contrasts)
    gains = {c: np.float32(levels[step] / levels[own]) for c, own in enumerate(own_steps) if own > step}
    for images in noisy:
        for c, gain in gains.items():
            images[c] *= gain
    yield
    for images in clean:
        for c, gain in gains.items():
            images[c] *= 1 / gain
