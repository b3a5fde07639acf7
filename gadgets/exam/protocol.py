"""Which scans count towards an exam, and when it is complete."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Protocol

from gadgets.settings.model import Settings

_LOCALISER = re.compile(r"locali[sz]er|scout|survey|(?<![a-z])loc(?![a-z])", re.IGNORECASE)


class ProtocolScan(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def contrasts(self) -> int: ...


def spans_scans(settings: Settings) -> bool:
    """Without any of these settings, a scan is reconstructed on its own."""
    return bool(settings.protocol or settings.expected_contrasts or settings.more_scans or settings.last_scan)


def counts(name: str, settings: Settings) -> bool:
    """Does the scan with this `protocolName` take part in the joint reconstruction?"""
    if settings.protocol:
        return any(_matches(name, pattern) for pattern in settings.protocol)
    return not _LOCALISER.search(name)


def awaited(members: Sequence[ProtocolScan], settings: Settings) -> list[str]:
    """What the exam still lacks, in words. `members` are its scans that count."""
    lacking = _unmatched(settings.protocol, [member.name for member in members])
    if (more := settings.expected_contrasts - sum(member.contrasts for member in members)) > 0:
        lacking.append(f"{more} more contrast{'s' if more > 1 else ''}")
    if settings.more_scans and not settings.last_scan:
        lacking.append("the last scan")
    return lacking


def may_end_with_next(members: Sequence[ProtocolScan], settings: Settings) -> bool:
    """One scan can bring any number of contrasts, but can match only one pattern."""
    return len(_unmatched(settings.protocol, [member.name for member in members])) <= 1


def _matches(name: str, pattern: str) -> bool:
    """A pattern with `*` or `?` must fit the whole name; any other may stand anywhere in it."""
    if _LOCALISER.search(name) and not _LOCALISER.search(pattern):
        return False
    name, pattern = name.casefold(), pattern.casefold()
    return pattern in name or fnmatchcase(name, pattern)


def _unmatched(patterns: Sequence[str], names: Sequence[str]) -> list[str]:
    """Each pattern needs a scan of its own: `t2_flair` may stand for "T2" or for "FLAIR", but not for both."""
    if not patterns or not names:
        return list(patterns)
    from scipy.optimize import linear_sum_assignment  # slow to import

    # The longer of two fitting patterns is the more telling.
    fit = [[_matches(name, pattern) * (1 + len(pattern) * 1e-9) for name in names] for pattern in patterns]
    matched = {row for row, column in zip(*linear_sum_assignment(fit, maximize=True), strict=True) if fit[row][column]}
    return [pattern for row, pattern in enumerate(patterns) if row not in matched]
