"""The methods by name. Each says which priors, which solver and which weights."""

from __future__ import annotations

import difflib
from collections.abc import Callable

import numpy as np

from recon_core.errors import InputError
from recon_core.methods import simit
from recon_core.options import Options
from recon_core.problem import Problem

Method = Callable[[Problem, Options], np.ndarray]

METHODS: dict[str, Method] = {
    "simit": simit.simit,
    "indiv-only": simit.indiv_only,
    "joint-only": simit.joint_only,
}


def check_method(name: str) -> None:
    if name not in METHODS:
        nearest = difflib.get_close_matches(name.lower(), METHODS, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(METHODS)}"
        raise InputError(f"unknown method {name!r}; {hint}")
