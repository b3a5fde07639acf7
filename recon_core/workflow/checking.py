"""From solutions to outcomes: how far each image can be trusted, and what the user should know."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from recon_core.coupling.teams import Coupling
from recon_core.measurement import LEAKAGE_LIMIT, Outcome
from recon_core.methods import method_named
from recon_core.options import Options
from recon_core.workflow.planes import Planes

# At a high SNR the residual is always well above the noise, so it must also be this share of the samples to matter.
_MISFIT_FLOOR, _UNEXPLAINED = 1.5, 0.05
_LEAKAGE = "the leakage check found a feature that this contrast's own samples contradict"
_MISFIT = "the image does not fit its samples and may be aliased: suspect the coil maps, the header or motion"
_HURRIED = "the time budget cut the reconstruction short"
_NO_MATCH = "reconstructed alone: its edges match those of no other contrast (other anatomy, noise or non-rigid motion)"


def check(group: Sequence[Planes], coupling: Coupling, options: Options, was_hurried: bool = False) -> list[Outcome]:
    """`was_hurried` is of a first stage."""
    outcomes = []
    for i, planes in enumerate(group):
        outcome, partners = outcome_of(planes), coupling.partners(i)
        if was_hurried and _HURRIED not in outcome.notes:
            outcome = replace(outcome, notes=(*outcome.notes, _HURRIED))
        if coupling.was_sought and not partners:
            outcome = replace(outcome, notes=(*outcome.notes, _NO_MATCH))
        if method_named(options.method).coil_by_coil:  # such a method takes no companions
            partners = tuple(j for team in coupling.teams if i in team for j in team if j != i)
        motion = coupling.motion(i) if partners and options.align else None
        outcomes.append(replace(outcome, partners=partners, motion=motion))
    return outcomes


def outcome_of(planes: Planes) -> Outcome:
    solution, noise = planes.solution, planes.noise
    assert solution is not None
    found = planes.findings
    outcome = Outcome(
        solution.image,
        noise.std,
        noise.is_estimate,
        math.sqrt(solution.misfit),
        notes=(*planes.notes, *found.notes),
        is_disturbed=bool(found.notes),
        shot_motion=found.motion,
        spikes=found.spikes,
    )
    if solution.leakage is None:
        return outcome
    leakage = float(solution.leakage.max())
    doubts = {
        _LEAKAGE: leakage > LEAKAGE_LIMIT,
        _MISFIT: solution.misfit > _MISFIT_FLOOR**2 + _UNEXPLAINED**2 * solution.power,
        _HURRIED: solution.hurried,
    }
    notes = (*outcome.notes, *(note for note, applies in doubts.items() if applies))
    return replace(outcome, leakage=leakage, leakage_map=solution.leakage, notes=notes)
