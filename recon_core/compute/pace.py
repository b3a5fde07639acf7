"""A share of a job's progress and of its time. It also lets urgent work go first."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from recon_core.compute.urgency import urgent


@dataclass(frozen=True)
class Pace:
    report: Callable[[float], None] | None = None  # is told the finished fraction of the job, and may raise to cancel
    done: tuple[float, float] = (0.0, 1.0)  # that fraction before and after this share
    period: tuple[float, float] | None = None  # when this share is to start and end, by `time.time`
    gives_way: bool = False  # to `urgent` work, here or in another process of ours

    def between(self, start: float, stop: float) -> Pace:
        period = self.period and _within(self.period, start, stop)
        return replace(self, done=_within(self.done, start, stop), period=period)

    def cut_at(self, share: float) -> tuple[Pace, Pace]:
        return self.between(0, share), self.between(share, 1)

    def item(self, index: int, count: int, at_once: int = 1) -> Pace:
        """The share of one of `count` equal items, of which `at_once` run side by side."""
        turn, turns = index // at_once, math.ceil(count / at_once)
        return self.between(turn / turns, (turn + 1) / turns)

    def unhurried(self) -> Pace:
        return replace(self, period=None)

    def is_overdue(self) -> bool:
        return self.period is not None and time.time() >= self.period[1]

    def tell(self, fraction: float) -> None:
        if self.gives_way:
            urgent.wait()
        if self.report:
            self.report(_within(self.done, fraction, 1)[0])

    def steps(self, count: int) -> Iterator[int]:
        """`range(count)`, thinned out evenly if time is short. The last step is always taken."""
        step, taken, began = 0, 0, time.time()
        while step < count:
            self.tell(step / count)
            yield step
            taken, left, stride = taken + 1, count - 1 - step, 1
            if self.period is not None and left:
                now = time.time()
                affordable = (self.period[1] - now) * taken / max(now - began, 1e-9)
                stride = max(int(left / max(affordable, 1)), 1)
            step += stride


def _within(span: tuple[float, float], start: float, stop: float) -> tuple[float, float]:
    return span[0] + start * (span[1] - span[0]), span[0] + stop * (span[1] - span[0])
