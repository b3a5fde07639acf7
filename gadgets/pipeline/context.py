"""What the gadgets share while one scan passes through them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import TYPE_CHECKING, Any, NamedTuple

from gadgets.exam.roster import ScansInMemory
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.intake.draft import Draft
from gadgets.intake.scan import Scan
from gadgets.intake.stream import Intake
from gadgets.mrd.image import Image

if TYPE_CHECKING:
    from gadgets.pipeline.early import EarlySolver
    from recon_core.compute.packing import Packed

Progress = Callable[[float], None]  # is told the finished fraction, and may raise to cancel


def ignore(_: object) -> None:
    """For a hook that nobody listens to."""


class EndOfScan(NamedTuple):
    drafts: list[Draft]  # of all frames; there are none in a noise scan


class Conclusion(NamedTuple):
    state: str  # for the log
    lacking: Sequence[str] = ()  # what the exam still waits for
    remarks: Sequence[str] = ()  # what else the sender should know; they name no scan
    ready_to_work_ahead: StoredExam | None = None  # if its next scan may be the last


class EarlyWork(NamedTuple):
    """What was done for an exam while its last scan arrived."""

    scans: ScansInMemory
    pieces: dict[str, Packed]


class Joined(NamedTuple):
    """A joint stage that has run to its end."""

    images: Sequence[Image]
    scans: Sequence[Sequence[Scan]]  # each behind its earlier copies
    exam: str  # its ID in the store; empty if nothing proves which exam this is


AfterJoint = Callable[[Joined], None]  # is called before the exam counts as delivered, and may raise to prevent that


@dataclass
class Context:
    """An entrance makes it, and reads `final_drafts` and `conclusion` afterwards."""

    intake: Intake
    store: ExamStore | None = None
    first_contrast: int = 0  # numbers the guidance series
    guidance_progress: Progress = ignore
    progress: Progress = ignore  # of the joint stage
    mark: Callable[[str], None] = ignore  # is told each stage that the scan has reached
    before_joint: Callable[[Any], None] = ignore  # is shown the finished scan
    unwanted: Event = field(default_factory=Event)  # set once nobody waits for more drafts
    final_drafts: list[Draft] = field(default_factory=list)
    conclusion: Conclusion | None = None
    after_joint: AfterJoint | None = None
    early: EarlySolver | None = None  # is told when the scan begins, and given each frame that is guided early
