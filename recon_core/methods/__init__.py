"""The methods by name. Each says which priors, which solver and which weights."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.errors import InputError
from recon_core.methods import simit, simit_plus
from recon_core.options import Options
from recon_core.problem import Problem


@dataclass(frozen=True)
class Method:
    summary: str
    solve: Callable[[Problem, Options], np.ndarray] | None
    couples: bool = True  # false if it treats each contrast alone
    # It takes no coil maps. Its problem has one set for each coil, so its images are the coil images.
    coil_by_coil: bool = False
    refines_survey: bool = False  # it goes on from the survey, and keeps measured signal that it cannot explain
    # In place of `solve`: it takes all the planes of a volume at once.
    solve_volume: Callable[[Sequence[Problem], Options], Sequence[np.ndarray]] | None = None


METHODS: dict[str, Method] = {
    "simit-plus": Method(
        "Joint and individual Wiener priors, then non-local low rank.", simit_plus.solve, refines_survey=True
    ),
    "simit": Method("SIMIT as published: colour TV, group sparsity, TV and l1.", simit.simit),
    "indiv-only": Method("SIMIT's individual penalties: TV and l1.", simit.indiv_only, couples=False),
    "joint-only": Method("SIMIT's joint penalties: colour TV and group sparsity.", simit.joint_only),
}


def check_method(name: str) -> None:
    if name not in METHODS:
        nearest = difflib.get_close_matches(name.lower(), METHODS, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(METHODS)}"
        raise InputError(f"unknown method {name!r}; {hint}")
