"""The settings of a reconstruction."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from recon_core.errors import InputError

_LARGEST_WEIGHT = 1e6
_THROUGH_PLANE = ("auto", "on", "off")


def _setting(default: Any, meaning: str, trusted: bool = False, choices: tuple[str, ...] = ()) -> Any:
    """A server must not take a `trusted` setting from its clients."""
    return field(default=default, metadata={"help": meaning, "trusted": trusted, "choices": choices})


@dataclass(frozen=True)
class Options:
    """Each field is also a keyword of `reconstruct` and a setting of the chains."""

    method: str = _setting("simit-plus", "The reconstruction method.")
    joint: bool = _setting(True, "Couple the contrasts. If false, each is solved alone with the same method.")
    align: bool = _setting(
        True, "Correct motion between scans, and couple only contrasts that match. If false, couple all as they lie."
    )
    denoise: float = _setting(1.0, "The strength of `simit-plus`. Under 1 keeps more grain; over 1 is smoother.")
    weights: tuple[str, ...] = _setting((), "Weights of the method, such as `tv=0.1, l1=2`. See `simit methods`.")
    iterations: int = _setting(0, "Solver iterations. 0 takes the method's own number.")
    data_bound: float = _setting(1.0, "The misfit that `simit` allows each coil, as a fraction of the noise norm.")
    contrast_weights: tuple[float, ...] = _setting((), "Factors on the individual penalties, one per contrast.")
    time_budget: float = _setting(0.0, "Seconds after which the joint stage delivers what it has. 0 is no limit.")
    scheduler: str = _setting("", "The address of a Dask scheduler for the joint stage.", trusted=True)
    through_plane: str = _setting(
        "auto",
        "Let `simit-plus` use neighbouring planes. `auto` does so in slabs, and in slices that are thin and touch.",
        choices=_THROUGH_PLANE,
    )
    correct_delays: bool = _setting(True, "Find the gradient delays of radial scans, and correct them.")
    correct_motion: bool = _setting(
        True, "Undo motion within a scan, and leave out spikes and spoilt shots. If false, they only get a note."
    )
    work_ahead: bool = _setting(
        True,
        "Solve the earlier scans in a first stage, which can run before the last scan. If false, solve all at once.",
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", _as_pairs(self.weights))
        self.named_weights()
        object.__setattr__(self, "contrast_weights", tuple(np.ravel(self.contrast_weights).tolist()))
        for name in ("joint", "correct_delays", "correct_motion", "align", "work_ahead"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, but is {getattr(self, name)!r}")
        for name in ("denoise", "iterations", "data_bound", "contrast_weights", "time_budget"):
            given = getattr(self, name)
            values = given if name == "contrast_weights" else [given]
            if not all(isinstance(value, Real) and 0 <= float(value) < math.inf for value in values):
                raise InputError(f"{name} must be finite and not negative, but is {given!r}")
        if not isinstance(self.through_plane, str) or self.through_plane not in _THROUGH_PLANE:
            raise InputError(f"through_plane must be one of {', '.join(_THROUGH_PLANE)}, but is {self.through_plane!r}")
        if self.iterations % 1:
            raise InputError(f"iterations must be a whole number, but is {self.iterations}")
        object.__setattr__(self, "iterations", int(self.iterations))

    def named_weights(self) -> dict[str, float]:
        named = {}
        for pair in self.weights:
            given, _, text = pair.partition("=")
            name = given.strip().lower().replace("-", "_")
            try:
                value = float(text)
            except ValueError:
                raise InputError(f"weights must be pairs such as tv=0.1, but one is {pair[:60]!r}") from None
            if not 0 <= value <= _LARGEST_WEIGHT:
                raise InputError(f"a weight must be from 0 to {_LARGEST_WEIGHT:g}, but one is {pair[:60]!r}")
            if name in named:
                raise InputError(f"the weight {name[:60]!r} is given twice")
            named[name] = value
        return named


def _as_pairs(weights: Any) -> tuple[str, ...]:
    """From Python they may also be a dictionary, or one text."""
    if isinstance(weights, Mapping):
        return tuple(f"{name}={value}" for name, value in weights.items())
    return tuple(filter(str.strip, weights.split(",") if isinstance(weights, str) else map(str, weights)))
