"""The entrance for files: their measurements pass through the pipeline as one exam."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gadgets.exam import protocol
from gadgets.exam.identity import name_different_patients, noise_key, scan_key
from gadgets.exam.store import ExamStore
from gadgets.files.containers import measurements_in, naming
from gadgets.intake.noise import Noise
from gadgets.intake.scan import Scan
from gadgets.limits import Limits
from gadgets.mrd.header import Header, Identifiers
from gadgets.mrd.messages import Readout
from gadgets.pipeline.guidance import Progress, Send
from gadgets.pipeline.joint import send_joint_images
from gadgets.pipeline.receiver import Received, Receiver
from gadgets.pipeline.stored import conclude, find_noise, unfinished_notes
from gadgets.settings.model import Values
from gadgets.settings.sources import StreamSettings
from recon_core.errors import InputError


@dataclass(frozen=True)
class _Entry:
    source: str
    scan: Scan
    first_contrast: int


class NoiseShelf:
    """The noise scans of the files read so far, and behind them those of a store."""

    def __init__(self, store: ExamStore | None = None) -> None:
        self._store = store
        self._noise: dict[str | None, Noise] = {}

    def keep(self, header: Header, noise: Noise | None) -> None:
        if noise is not None:
            self._noise[noise_key(header, header.identifiers.measurement)] = noise

    def find(self, header: Header) -> Noise | None:
        noise = self._noise.get(noise_key(header, header.noise_dependency))
        return noise or (find_noise(self._store, header) if self._store else None)


class Replay:
    """Without a store the files are the whole exam. With one, they join their exam there, as if they came online."""

    def __init__(self, base: Values, flags: Values, limits: Limits, store: ExamStore | None = None) -> None:
        self._base, self._flags, self._limits, self._store = base, flags, limits, store
        self._noise = NoiseShelf(store)
        self._patients: list[tuple[str, Identifiers]] = []
        self._received: list[Received] = []
        self._entries: list[_Entry] = []
        self.remarks: list[str] = []

    def read(self, paths: Sequence[Path], send: Send, stage: Callable[[str], Progress]) -> None:
        """Send the guidance images. `stage` announces a piece of work, and returns where its progress goes."""
        for path in paths:
            for source, messages in measurements_in(path, self._limits):
                first_contrast = sum(entry.scan.contrast_span for entry in self._entries)
                sources = StreamSettings(self._base, self._flags)
                progress = stage(f"guidance, {Path(source).name}")
                with (
                    naming(source),
                    Receiver(send, sources, self._limits, self._noise.find, first_contrast) as receiver,
                ):
                    for message in messages:
                        receiver.take(message)
                        if not isinstance(message, Readout) and receiver.intake.header is not None:
                            self._check_patient(source, receiver.intake.header.identifiers)
                    received = receiver.finish(progress)
                progress(1.0)
                self._noise.keep(received.header, received.noise)
                self._received.append(received)
                self._entries += [_Entry(source, received.scan, first_contrast)] if received.scan else []
        if not self._entries and self._store is None:
            raise InputError("there are no image readouts in the input, only a noise or adjustment scan")

    def join(self, send: Send, progress: Progress) -> None:
        """Send the joint images."""
        if self._store is not None:
            self._join_in_store(self._store, send, progress)
            return
        settings = next(received.settings for received in reversed(self._received) if received.scan)
        counted = [entry for entry in self._entries if protocol.counts(entry.scan.name, settings)]
        if not counted and settings.protocol:
            raise InputError(f"no scan's protocolName matches the protocol {', '.join(settings.protocol)}")
        entries: dict[str, _Entry] = {}
        for entry in self._entries:
            key = scan_key(entry.scan)
            if counted and not protocol.counts(entry.scan.name, settings):
                self.remarks.append(f"{entry.source} is a localiser or outside the protocol: it gets guidance only")
                continue
            if key in entries:
                self.remarks.append(f"{entry.source} is a rescan of {entries[key].source}, and takes its place")
            entries[key] = entry
        scans = [entry.scan for entry in entries.values()]
        notes = unfinished_notes(protocol.awaited(scans, replace(settings, last_scan=True)))
        send_joint_images(scans, settings, send, progress, notes, [e.first_contrast for e in entries.values()])

    def _join_in_store(self, store: ExamStore, send: Send, progress: Progress) -> None:
        """Only the last scan may finish the exam, so that the output holds one set of joint images."""
        last = next((received for received in reversed(self._received) if received.scan), None)
        for received in self._received:
            settings = received.settings
            if received is not last:
                settings = replace(settings, more_scans=True, last_scan=False)
            elif len(self._entries) > 1 and not protocol.spans_scans(settings):
                settings = replace(settings, last_scan=True)
            lacking = conclude(replace(received, settings=settings), store, send, progress)
            if lacking and received is last:
                self.remarks.append(f"no joint images yet: the exam waits in the store for {', '.join(lacking)}")

    def _check_patient(self, source: str, identifiers: Identifiers) -> None:
        if (source, identifiers) not in self._patients:
            for other_source, other in self._patients:
                if name_different_patients(identifiers, other):
                    raise InputError(f"this and {other_source} name different patients, so they cannot be one exam")
            self._patients.append((source, identifiers))
