"""The SIMIT paper's interval search: a grid over two weights that narrows around its best point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import product

import numpy as np

Weights = dict[str, float]

_REACH = 50.0  # the first grid spans this factor either way: as wide as the paper's 0.001 to 2.5
_MOST_MOVES = 2
_RANGE = (1e-9, 1e6)
_WORTH_A_CHANGE = 1e-6


class IntervalSearch:
    """Maximises `score`. The grids are geometric. More than two weights are taken a pair at a time."""

    def __init__(self, score: Callable[[Weights], float], start: Mapping[str, float], points: int, depth: int) -> None:
        self._score, self._points, self._depth = score, points, depth
        self._seen: dict[tuple[float, ...], float] = {}
        self.best = dict(start)
        self.first_score = self.best_score = self._evaluate(self.best)

    def __len__(self) -> int:
        return len(self._seen)

    def run(self, progress: Callable[[float], None]) -> None:
        names = list(self.best)
        rounds = list(product(range(self._depth), [names[i : i + 2] for i in range(0, len(names), 2)]))
        for done, (level, pair) in enumerate(rounds):
            # Each grid spans the neighbours of the last one's best point, and is at least twice as fine.
            reach = math.log(_REACH) * min(2 / (self._points - 1), 0.5) ** level
            for _ in range(1 + _MOST_MOVES):
                if not self._best_is_on_edge(pair, reach):
                    break
            progress((done + 1) / len(rounds))

    def _best_is_on_edge(self, names: list[str], reach: float) -> bool:
        """Try a grid around the best weights so far."""
        centre, on_edge = self.best, False
        for steps in product(np.linspace(-1, 1, self._points), repeat=len(names)):
            moved = (np.clip(centre[n] * math.exp(reach * step), *_RANGE) for n, step in zip(names, steps, strict=True))
            candidate = centre | {name: float(f"{value:.3g}") for name, value in zip(names, moved, strict=True)}
            if (score := self._evaluate(candidate)) > self.best_score + _WORTH_A_CHANGE:
                self.best, self.best_score, on_edge = candidate, score, max(map(abs, steps)) == 1
        return on_edge

    def _evaluate(self, weights: Weights) -> float:
        key = tuple(weights.values())
        if key not in self._seen:
            self._seen[key] = self._score(weights)
        return self._seen[key]
