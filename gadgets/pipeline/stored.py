"""A finished scan joins its exam in the store, and may complete it."""

from __future__ import annotations

import logging
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from gadgets.errors import StoreError
from gadgets.exam import protocol
from gadgets.exam.identity import ExamIdentity, exam_identity, noise_key
from gadgets.exam.roster import Roster
from gadgets.exam.shelf import ExamShelf, ShelfInMemory
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.intake.noise import Noise
from gadgets.intake.scan import Scan
from gadgets.mrd.header import Header
from gadgets.mrd.image import Image
from gadgets.pipeline.admission import admit
from gadgets.pipeline.context import AfterJoint, Conclusion, EarlyWork, Joined, Progress, ignore
from gadgets.pipeline.guidance import Received
from gadgets.pipeline.joint import joint_images
from gadgets.settings.model import Settings
from recon_core.errors import InputError

if TYPE_CHECKING:
    from recon_core.compute.shelf import Shelf

log = logging.getLogger(__name__)

NO_IDENTITY = (
    "this scan was not joined with others, because its header does not say which exam it belongs to: "
    "name the exam with the setting exam_key, a new one for each patient, or give the files to `simit recon`"
)
_NOTHING_COUNTS = "the exam has no scan that counts towards its protocol, so there is nothing to reconstruct"


_ALONE = "reconstructed on its own"


def find_noise(store: ExamStore, header: Header) -> Noise | None:
    key = noise_key(header, header.noise_dependency)
    try:
        return store.noise(key) if key else None
    except (StoreError, OSError) as error:
        log.warning("the noise scan cannot be read: %s", error)  # the images say that it was not received
        return None


def keep_noise(store: ExamStore, received: Received) -> None:
    key = noise_key(received.header, received.header.identifiers.measurement)
    if key and received.noise:
        store.add_noise(key, received.noise)


def conclude(
    received: Received,
    store: ExamStore,
    progress: Progress,
    after: AfterJoint | None = None,
    early: EarlyWork | None = None,
) -> Generator[Image, None, Conclusion]:
    """Store a scan, and yield the joint images that are now due. Some of the work may have been done `early`."""
    scan, settings = received.scan, received.settings
    if scan is None:
        keep_noise(store, received)
        return Conclusion("")
    identity = exam_identity(received.header, settings.exam_key)
    counts = protocol.counts(scan.name, settings)
    if not protocol.spans_scans(settings):
        return (yield from _conclude_alone(received, identity, store, progress, after))
    if not counts and not settings.last_scan:
        yield from admit(received, identity, store, keep=False).late_images
        keep_noise(store, received)
        return Conclusion(
            "guidance only", (), ["a scan is a localiser or outside the protocol, and gets no joint images"]
        )
    admitted = admit(received, identity, store, keep=counts)
    yield from admitted.late_images
    if admitted.exam is None:
        wants_others = bool(settings.last_scan or protocol.awaited([scan], settings))
        if counts:
            yield from _joined([[admitted.scan]], settings, progress, after, [NO_IDENTITY] if wants_others else [])
        if wants_others:
            raise InputError(NO_IDENTITY)
        return Conclusion(_ALONE)
    exam = admitted.exam
    keep_noise(store, received)
    in_memory, pieces = early or EarlyWork({}, {})
    if admitted.path:
        in_memory[admitted.path, exam.files[admitted.path]] = admitted.scan
    roster = Roster(exam, settings, in_memory)
    if roster.awaited and not settings.last_scan:
        state, options = f"exam {exam.id} waits for {', '.join(roster.awaited)}", settings.options
        is_ready = roster.may_end_with_next and options.work_ahead and not options.scheduler
        return Conclusion(state, roster.awaited, admitted.remarks, exam if is_ready else None)
    if not roster.copies:
        raise InputError("; ".join([_NOTHING_COUNTS, *admitted.remarks]))
    shelf = ShelfInMemory(pieces, ExamShelf(store, exam))
    store.close(exam)  # now, since the next patient may come while it is solved
    try:
        yield from _exam_images(roster, shelf, settings, progress, after, admitted.path)
    except BaseException:  # also if the images are no longer wanted
        store.reopen(exam)  # so that its last scan can be sent again
        raise
    store.mark_delivered(exam)
    return Conclusion(f"exam {exam.id} delivered to this connection; {shelf.summary()}", (), admitted.remarks)


def finish_exam(exam: StoredExam, store: ExamStore, settings: Settings, progress: Progress = ignore) -> Iterator[Image]:
    """The joint images of the scans that an exam has, complete or not."""
    roster = Roster(exam, settings)
    if not roster.copies:
        raise InputError("; ".join([_NOTHING_COUNTS, *roster.notes()]))
    yield from _exam_images(roster, ExamShelf(store, exam), settings, progress)


def unfinished_notes(lacking: Sequence[str]) -> list[str]:
    return [f"the exam was finished without {', '.join(lacking)}"] if lacking else []


def _exam_images(
    roster: Roster,
    shelf: Shelf,
    settings: Settings,
    progress: Progress,
    after: AfterJoint | None = None,
    arrived: Path | None = None,
) -> Iterator[Image]:
    copies = roster.load()
    notes = [*unfinished_notes(roster.awaited), *roster.notes(arrived)]
    yield from _joined(copies, settings, progress, after, notes, roster.exam_id, shelf)


def _joined(
    copies: Sequence[Sequence[Scan]],
    settings: Settings,
    progress: Progress,
    after: AfterJoint | None,
    notes: Sequence[str] = (),
    exam: str = "",
    shelf: Shelf | None = None,
) -> Iterator[Image]:
    kept = []
    for image in joint_images(copies, settings, progress, notes, shelf=shelf):
        kept += [image] if after else []
        yield image
    if after:
        after(Joined(kept, copies, exam))


def _conclude_alone(
    received: Received, identity: ExamIdentity | None, store: ExamStore, progress: Progress, after: AfterJoint | None
) -> Generator[Image, None, Conclusion]:
    """Without a protocol a scan gets its own joint images. It is kept too, since a last scan may yet call for it."""
    scan, settings = received.with_coils, received.settings
    keep = protocol.counts(scan.scan.name, settings)
    try:
        admitted = admit(received, identity, store, keep)
        keep_noise(store, received)
    except StoreError as error:
        if not scan.is_calibrated:
            raise
        yield from _joined([[scan.scan]], settings, progress, after)
        raise StoreError(f"the images are complete, but the scan was not kept for a later one: {error}") from None
    yield from admitted.late_images
    exam = admitted.exam
    proven = exam.id if exam and not exam.by_name_only else ""
    yield from _joined([[admitted.scan]], settings, progress, after, exam=proven)
    if keep and exam and not any(protocol.spans_scans(stored.settings) for stored in exam.scans()):
        store.mark_delivered(exam)
    return Conclusion(_ALONE, (), admitted.remarks)
