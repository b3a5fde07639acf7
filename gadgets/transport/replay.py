"""The entrance for files: their measurements pass through the pipeline as one exam."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from gadgets.buffer_gadget import buffer_readouts
from gadgets.errors import quoted
from gadgets.exam import protocol
from gadgets.exam.identity import OnePatient, doubts_about, noise_key
from gadgets.exam.lending import borrow
from gadgets.exam.repeats import Prescription, fingerprint, with_earlier_copies
from gadgets.exam.store import ExamStore
from gadgets.files.containers import measurements_in, naming
from gadgets.guidance_gadget import reconstruct_guidance
from gadgets.intake.draft import Draft
from gadgets.intake.noise import Noise
from gadgets.intake.scan import Frame, FrameKey, Scan
from gadgets.intake.stream import Intake
from gadgets.joint_gadget import trigger_joint
from gadgets.limits import Limits
from gadgets.mrd.header import Header
from gadgets.mrd.image import Image
from gadgets.mrd.messages import HeaderText, Message
from gadgets.pipeline.context import Context, EndOfScan, Joined, Progress
from gadgets.pipeline.guidance import Received
from gadgets.pipeline.joint import joint_images, number_series
from gadgets.pipeline.read_ahead import one_ahead
from gadgets.pipeline.stored import find_noise, unfinished_notes
from gadgets.settings.model import Settings, Values
from gadgets.settings.sources import StreamSettings
from recon_core.errors import InputError

_Drafts = Iterator[Draft | EndOfScan]


@dataclass(eq=False)
class _Entry:
    title: str  # for remarks. It names no file, since a file may be named after its patient.
    source: str
    received: Received
    first_contrast: int

    @property
    def scan(self) -> Scan:
        return self.received.with_coils.scan


def _while_wanted(messages: Iterator[Message], unwanted: threading.Event, context: Context) -> Iterator[Message]:
    for message in messages:
        if unwanted.is_set():
            context.unwanted.set()
        yield message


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
        self._patient = OnePatient()
        self._noise_scans: list[Received] = []
        self._entries: list[_Entry] = []
        self.stored_scans: Sequence[Sequence[Scan]] = ()  # those of the joint stage, if they came from the store
        self.remarks: list[str] = []
        self.seconds: list[tuple[str, float]] = []

    @property
    def headers(self) -> list[Header]:
        """Of the scans with images."""
        return [entry.received.header for entry in self._entries]

    @property
    def settings(self) -> Settings:
        """Those of the last scan with images, which the joint stage takes."""
        return self._entries[-1].received.settings

    def examples(self) -> dict[int, Frame]:
        """One frame of each contrast, by the contrast's number in the exam."""
        return {e.first_contrast + frame.label.contrast: frame for e in self._entries for frame in e.scan.frames[::-1]}

    def read(self, paths: Sequence[Path], stage: Callable[[str], Progress]) -> Iterator[Image]:
        """The guidance images. `stage` announces a piece of work, and returns where its progress goes."""
        unwanted = threading.Event()
        with closing(one_ahead(self._measurements(paths, unwanted), unwanted)) as measurements:
            for (number, source, context), drafts in measurements:
                # Progress may end up in a log, and a file may be named after its patient.
                context.guidance_progress = stage(f"guidance, file {number} of {len(paths)}")
                with naming(source):
                    yield from self._guide_scan(source, drafts, context)
        if not self._entries and self._store is None:
            raise InputError("there are no image readouts in the input, only a noise or adjustment scan")
        for entry in self._entries:
            if not entry.received.with_coils.is_calibrated:
                with naming(entry.source):
                    yield from self._lend_to(entry)

    def join(self, progress: Progress) -> Iterator[Image]:
        """The joint images."""
        start = time.monotonic()
        if self._store is None:
            yield from self._join_alone(progress)
        else:
            yield from self._join_in_store(progress)
        self.seconds.append(("joint stage", time.monotonic() - start))

    def _stream_settings(self) -> StreamSettings:
        return StreamSettings(self._base, self._flags)

    def _watching(self, source: str, context: Context) -> AbstractContextManager[None]:
        """Surrounds the reading of a measurement. This and the method above are for `simit inspect` to override."""
        return nullcontext()

    def _measurements(
        self, paths: Sequence[Path], unwanted: threading.Event
    ) -> Generator[tuple[tuple[int, str, Context], _Drafts], None, None]:
        """This runs a scan ahead of the guidance, on a thread of its own, so that no core waits for a file."""
        is_ahead = False
        for number, path in enumerate(paths, 1):
            for source, messages in measurements_in(path, self._limits):
                context = self._context()
                wanted = self._of_one_patient(source, _while_wanted(messages, unwanted, context), context.intake)
                yield (number, source, context), self._drafts(wanted, context, is_ahead)
                is_ahead |= bool(context.final_drafts)

    def _drafts(self, messages: Iterator[Message], context: Context, prepares: bool) -> _Drafts:
        """Preparing their frames stops once one comes twice, since its many versions would fill the memory."""
        offered: Counter[FrameKey] = Counter()
        for item in buffer_readouts(messages, context):
            if isinstance(item, EndOfScan):
                assert context.intake.header is not None
                self._noise.keep(context.intake.header, context.intake.measured_noise())
            else:
                offered[item.key] += 1
                prepares &= offered[item.key] == 1
            if prepares:
                for draft in item.drafts if isinstance(item, EndOfScan) else [item]:
                    draft.prepare()
            yield item

    def _guide_scan(self, source: str, drafts: _Drafts, context: Context) -> Iterator[Image]:
        start, received = time.monotonic(), None
        first_contrast = context.first_contrast = sum(entry.scan.contrast_span for entry in self._entries)
        with self._watching(source, context):
            for item in reconstruct_guidance(drafts, context):
                if isinstance(item, Received):
                    received = item
                else:
                    yield item
        if received is None:
            raise InputError("the stream holds no header")
        context.guidance_progress(1.0)
        if received.scan:
            title = f"scan {len(self._entries) + 1}" + (
                f" ({quoted(received.scan.name)})" if received.scan.name else ""
            )
            self._entries.append(_Entry(title, source, received, first_contrast))
            self.seconds.append((f"reading and guidance, {title}", time.monotonic() - start))
        else:
            self._noise_scans.append(received)

    def _context(self) -> Context:
        return Context(Intake(self._stream_settings(), self._limits, self._noise.find), self._store)

    def _of_one_patient(self, source: str, messages: Iterator[Message], intake: Intake) -> Iterator[Message]:
        for message in messages:
            yield message
            if isinstance(message, HeaderText | Header) and intake.header:
                self._patient.check(source, intake.header)

    def _lend_to(self, entry: _Entry) -> Iterator[Image]:
        """The scan nearest in time is asked first. Those in the store are asked when this one is put there."""
        received, place = entry.received, self._entries.index(entry)
        nearest = sorted(range(len(self._entries)), key=lambda other: abs(other - place))
        lenders = (self._entries[other].received.with_coils for other in nearest)
        if loan := borrow(received.with_coils, lenders, received.settings.options):
            yield from received.late_images(loan.images)
            entry.received = replace(received, scan=loan.borrower.scan, guidance=None)
        elif self._store is None:
            raise InputError(received.refusal)

    def _join_alone(self, progress: Progress) -> Iterator[Image]:
        settings, copies = self.settings, self._copies()
        scans = [[entry.scan for entry in alike] for alike in copies]
        taken = sum(entry.scan.contrast_span for entry in self._entries)
        numbers = number_series(scans, [alike[-1].first_contrast for alike in copies], taken)
        for *earlier, newest in copies:
            self.remarks += [f"{newest.title} is a rescan of {one.title}: both get joint images" for one in earlier]
        notes = unfinished_notes(protocol.awaited([alike[-1] for alike in scans], replace(settings, last_scan=True)))
        yield from joint_images(scans, settings, progress, notes + doubts_about(self.headers), numbers)

    def _copies(self) -> list[list[_Entry]]:
        """The scans that count, each behind its earlier copies."""
        settings = self.settings
        counted = [entry for entry in self._entries if protocol.counts(entry.scan.name, settings)]
        if not counted and settings.protocol:
            raise InputError(f"no scan's protocolName matches the protocol {', '.join(settings.protocol)}")
        entries: dict[str, _Entry] = {}
        names = Counter(entry.scan.name.casefold() for entry in self._entries)
        for entry in self._entries:
            if counted and entry not in counted:
                self.remarks.append(f"{entry.title} is a localiser or outside the protocol: it gets guidance only")
                continue
            name = entry.scan.name.casefold()
            key = fingerprint(entry.scan) if names[name] > 1 else name  # which spares going through all samples
            if key in entries:
                twin = entries[key].title
                self.remarks.append(f"{entry.title} is a rescan of {twin} with the same samples, and takes its place")
            entries[key] = entry
        return with_earlier_copies(list(entries.values()), lambda entry: Prescription.of_scan(entry.scan))

    def _keep_scans(self, joined: Joined) -> None:
        self.stored_scans = joined.scans

    def _join_in_store(self, progress: Progress) -> Iterator[Image]:
        """Only the last scan may finish the exam, so that the output holds one set of joint images."""
        context = replace(self._context(), progress=progress, after_joint=self._keep_scans)
        yield from trigger_joint(self._noise_scans, context)
        for entry in self._entries:
            settings, is_last = entry.received.settings, entry is self._entries[-1]
            if not is_last:
                settings = replace(settings, more_scans=True, last_scan=False)
            elif len(self._entries) > 1 and not protocol.spans_scans(settings):
                settings = replace(settings, last_scan=True)
            yield from trigger_joint([replace(entry.received, settings=settings)], context)
            conclusion = context.conclusion
            assert conclusion is not None
            self.remarks += conclusion.remarks
            if conclusion.lacking and is_last:
                lacking = ", ".join(conclusion.lacking)
                self.remarks.append(f"no joint images yet: the exam waits in the store for {lacking}")
