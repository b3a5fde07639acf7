"""The settings of a reconstruction."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from recon_core.errors import InputError


def _setting(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Options:
    """Each field is also a keyword of `reconstruct` and a setting of the chains."""

    method: str = _setting("simit", "The reconstruction method.")
    joint: bool = _setting(True, "Couple the contrasts. If false, each is solved alone with the same method.")
    iterations: int = _setting(0, "Solver iterations. 0 takes the method's own number.")
    data_bound: float = _setting(1.0, "The misfit that `simit` allows each coil, as a fraction of the noise norm.")
    contrast_weights: tuple[float, ...] = _setting((), "Factors on the individual penalties, one per contrast.")

    def __post_init__(self) -> None:
        for name in ("iterations", "data_bound", "contrast_weights"):
            given = getattr(self, name)
            if not all(
                math.isfinite(value) and value >= 0 for value in (given if isinstance(given, tuple) else [given])
            ):
                raise InputError(f"{name} must be finite and not negative, but is {given}")
