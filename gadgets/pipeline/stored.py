"""Between the halves of the pipeline: a finished scan joins its exam in the store, and may complete it."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import NamedTuple

from gadgets.errors import StoreError
from gadgets.exam import protocol
from gadgets.exam.identity import ExamIdentity, exam_identity, noise_key
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.intake.noise import Noise
from gadgets.mrd.header import Header
from gadgets.pipeline.guidance import Progress, Send
from gadgets.pipeline.joint import send_joint_images
from gadgets.pipeline.receiver import Received
from gadgets.settings.model import Settings
from recon_core.errors import InputError

log = logging.getLogger(__name__)

NO_IDENTITY = (
    "this scan was not joined with others, because its header does not say which exam it belongs to: "
    "name the exam with the setting exam_key, a new one for each patient, or give the files to `simit recon`"
)


class Conclusion(NamedTuple):
    state: str  # for the log
    lacking: Sequence[str] = ()  # what the exam still waits for


_ALONE = Conclusion("reconstructed on its own")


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


def conclude(received: Received, store: ExamStore, send: Send, progress: Progress | None = None) -> Conclusion:
    """Store a scan, and send the joint images that are now due."""
    scan, settings = received.scan, received.settings
    if scan is None:
        keep_noise(store, received)
        return Conclusion("")
    identity = exam_identity(received.header, settings.exam_key)
    counts = protocol.counts(scan.name, settings)
    if not protocol.spans_scans(settings):
        _conclude_alone(received, identity if counts else None, store, send, progress)
        return _ALONE
    if not counts and not settings.last_scan:
        keep_noise(store, received)
        return Conclusion("guidance only: a localiser, or outside the protocol")
    if identity is None:
        wants_others = bool(settings.last_scan or protocol.awaited([scan], settings))
        if counts:
            send_joint_images([scan], settings, send, progress, [NO_IDENTITY] if wants_others else [])
        if wants_others:
            raise InputError(NO_IDENTITY)
        return _ALONE
    exam = store.add_scan(identity, scan, settings) if counts else store.exam(identity.key)
    keep_noise(store, received)
    lacking = protocol.awaited([one for one in exam.scans() if protocol.counts(one.name, settings)], settings)
    if lacking and not settings.last_scan:
        return Conclusion(f"exam {exam.id} waits for {', '.join(lacking)}", lacking)
    finish_exam(exam, settings, send, progress)
    store.settle(exam)
    return Conclusion(f"exam {exam.id} delivered")


def finish_exam(exam: StoredExam, settings: Settings, send: Send, progress: Progress | None = None) -> None:
    """Send the joint images of the scans that an exam has, complete or not."""
    members = [scan for scan in exam.scans() if protocol.counts(scan.name, settings)]
    if not members:
        raise InputError("the exam has no scan that counts towards its protocol, so there is nothing to reconstruct")
    notes = unfinished_notes(protocol.awaited(members, settings))
    send_joint_images([member.load() for member in members], settings, send, progress, notes)


def unfinished_notes(lacking: Sequence[str]) -> list[str]:
    return [f"the exam was finished without {', '.join(lacking)}"] if lacking else []


def _conclude_alone(
    received: Received, identity: ExamIdentity | None, store: ExamStore, send: Send, progress: Progress | None
) -> None:
    """Without a protocol a scan gets its own joint images. It is kept too, since a last scan may yet call for it."""
    assert received.scan is not None
    exam = failure = None
    try:
        exam = store.add_scan(identity, received.scan, received.settings) if identity else None
        keep_noise(store, received)
    except StoreError as error:
        failure = error
    send_joint_images([received.scan], received.settings, send, progress)
    if failure:
        raise StoreError(f"the images are complete, but the scan was not kept for a later one: {failure}")
    if exam and not any(protocol.spans_scans(scan.settings) for scan in exam.scans()):
        store.mark_delivered(exam)
