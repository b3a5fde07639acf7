"""The methods by name. Each has a file that says which priors and which solver, and a line here with its weights."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any, Literal

import numpy as np

from recon_core.errors import InputError
from recon_core.methods import simit_plus
from recon_core.options import Options
from recon_core.problem import Problem


@dataclass(frozen=True)
class Method:
    summary: str
    solve: Callable[[Any, Options], Any]  # from a `Problem` to its images; with a wider reach, from a list to a list
    reach: Literal["plane", "block", "slab"] = "plane"  # what it takes at once: a block is a few neighbouring planes
    couples: bool = True  # false if it treats each contrast alone
    # It takes no coil maps. Its problem has one set for each coil, so its images are the coil images.
    coil_by_coil: bool = False
    refines_survey: bool = False  # it goes on from the survey, and keeps measured signal that it cannot explain
    has_stages: bool = False  # it can take a part of its schedule, as `Problem.span` says
    takes_poses: bool = False  # it heeds `Contrast.pose`, so slices that moved need no companions
    weights: Mapping[str, float] = field(default_factory=dict)  # the defaults of the setting `weights`
    settings: tuple[str, ...] = ()  # its other settings, beyond those that all methods have

    def solve_planes(self, problems: Sequence[Problem], options: Options) -> Sequence[np.ndarray]:
        if self.reach == "plane":
            return [self.solve(problem, options) for problem in problems]
        return self.solve(problems, options)


def _published(summary: str, function: str, weights: Mapping[str, float], **flags: Any) -> Method:
    """`function` takes the weights as keywords. Its module is imported on first use, to keep the start short."""

    def solve(problem: Any, options: Options) -> Any:
        module, _, name = function.partition(".")
        return getattr(import_module(f"{__name__}.{module}"), name)(
            problem, options, **{**weights, **options.named_weights()}
        )

    return Method(summary, solve, weights=weights, **flags)


_SIMIT = {"colour_tv": 0.19, "group": 0.51, "tv": 0.11, "l1": 9.13}
_FCSA = {"tv": 0.01, "wavelet": 0.035}
_NLR = {"delta": 1.0, "beta": 0.3}
_BOUND, _FACTORS = ("data_bound",), ("contrast_weights",)
_BOTH: dict[str, Any] = {"settings": _BOUND + _FACTORS}
_ALONE: dict[str, Any] = {"couples": False, "settings": _FACTORS}
_SPIRIT: dict[str, Any] = {"coil_by_coil": True, **_ALONE}

METHODS: dict[str, Method] = {
    "simit-plus": Method(
        "Joint and individual Wiener priors, then non-local low rank.",
        simit_plus.solve,
        reach="block",
        refines_survey=True,
        has_stages=True,
        takes_poses=True,
        settings=("denoise", "through_plane"),
    ),
    "simit": _published("SIMIT as published: colour TV, group sparsity, TV and l1.", "simit.simit", _SIMIT, **_BOTH),
    "indiv-only": _published(
        "SIMIT's individual penalties.", "simit.indiv_only", {"tv": 0.021, "l1": 1.142}, couples=False, **_BOTH
    ),
    "joint-only": _published(
        "SIMIT's joint penalties.", "simit.joint_only", {"colour_tv": 0.085, "group": 0.23}, settings=_BOUND
    ),
    "simit-coil-by-coil": _published(
        "SIMIT on each coil alone, without coil maps.", "simit.simit_coil_by_coil", _SIMIT, coil_by_coil=True, **_BOTH
    ),
    "simit-3d": _published("SIMIT with TV along all three axes.", "simit.simit_3d", _SIMIT, reach="slab", **_BOTH),
    "fcsa-mt": _published("Joint TV and group wavelet sparsity, by composite splitting.", "fcsa.fcsa_mt", _FCSA),
    "fcsa": _published("TV and wavelet sparsity, by composite splitting.", "fcsa.fcsa", _FCSA, **_ALONE),
    "nlr-spirit": _published("SPIRiT with non-local weighted nuclear norm.", "spirit.nlr_spirit", _NLR, **_SPIRIT),
    "nlr-spirit-admm": _published(
        "nlr-spirit by the paper's second solver.", "spirit.nlr_spirit_admm", {**_NLR, "patch_beta": 0.02}, **_SPIRIT
    ),
    "nlr-spirit-nuclear": _published(
        "nlr-spirit with the plain nuclear norm.",
        "spirit.nlr_spirit_nuclear",
        {"threshold": 1.0, "beta": 0.3},
        **_SPIRIT,
    ),
    "jtv-spirit": _published(
        "SPIRiT with joint TV of the coils.", "spirit.jtv_spirit", {"tv": 0.25, "consistency": 1.0}, **_SPIRIT
    ),
    "gradient-difference": _published(
        "TV, and reweighted l1 of the difference between the contrasts' gradients.",
        "gradient_difference.gradient_difference",
        {"tv": 0.5, "difference": 0.5, "edge": 5.0},
        settings=_FACTORS,
    ),
    "tv": _published("TV alone.", "gradient_difference.tv_alone", {"tv": 1.0}, **_ALONE),
    "sparse-mri": _published(
        "SparseMRI: TV and wavelet sparsity.", "baselines.sparse_mri", {"tv": 0.012, "wavelet": 0.01}, **_ALONE
    ),
    "tvcmri": _published(
        "TVCMRI: TV and Haar sparsity.", "baselines.tv_haar", {"tv": 0.355, "wavelet": 0.696}, **_ALONE
    ),
    "recpf": _published("RecPF: TV and Haar sparsity.", "baselines.tv_haar", {"tv": 0.419, "wavelet": 0.04}, **_ALONE),
    "gsmri": _published("GSMRI: group wavelet sparsity.", "baselines.gsmri", {"wavelet": 0.035}, settings=_BOUND),
    "l1-espirit": _published(
        "ESPIRiT with TV and wavelet sparsity.", "baselines.l1_espirit", {"tv": 0.000625, "wavelet": 0.00025}, **_ALONE
    ),
    "zero-filled": _published(
        "No prior: the root sum of squares of the coils.", "baselines.zero_filled", {}, couples=False, coil_by_coil=True
    ),
}


_SHIPPED = frozenset(METHODS)


def register_method(
    name: str, solve: Callable[..., np.ndarray], summary: str = "", weights: Mapping[str, float] | None = None
) -> None:
    """Make `solve(problem, iterations, **weights)` a choice for the setting `method`. See docs/extending.md."""
    if not re.fullmatch(r"[a-z][a-z0-9-]*", name) or name in _SHIPPED:
        raise InputError(f"a new method needs a name of its own, in small letters, digits and hyphens, not {name!r}")
    defaults = dict(weights or {})
    if not all(re.fullmatch(r"[a-z][a-z0-9_]*", weight) for weight in defaults):
        raise InputError(f"the weights of {name} must be named in small letters, digits and underscores")

    def checked(problem: Problem, options: Options) -> np.ndarray:
        images = solve(problem, options.iterations, **{**defaults, **options.named_weights()})
        if np.shape(images) != problem.encoding.image_shape:
            raise InputError(f"{name} returned the shape {np.shape(images)}, not {problem.encoding.image_shape}")
        return np.ascontiguousarray(images, np.complex64)

    METHODS[name] = Method(summary or "A method of this site.", checked, weights=defaults)


@cache
def all_methods() -> Mapping[str, Method]:
    """With those of the modules that the environment variable `SIMIT_METHODS` names."""
    for module in os.environ.get("SIMIT_METHODS", "").replace(",", " ").split():
        try:
            import_module(module)
        except ImportError as error:
            raise InputError(f"SIMIT_METHODS names the module {module!r}, which cannot be imported: {error}") from None
    return METHODS


def method_named(name: str) -> Method:
    if name not in all_methods():
        nearest = difflib.get_close_matches(name.lower(), METHODS, 1)
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(METHODS)}"
        raise InputError(f"unknown method {name!r}; {hint}")
    return METHODS[name]


def check_method(name: str, weights: Mapping[str, float] | None = None) -> None:
    known = method_named(name).weights
    for weight in weights or ():
        if weight not in known:
            raise InputError(f"the method {name} has no weight {weight[:60]!r}; it has {', '.join(known) or 'none'}")
