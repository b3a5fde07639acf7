"""One connection, from its first message to just before our CLOSE. The server and Gadgetron's child share this."""

from __future__ import annotations

import io
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from gadgets import Chain, standard_chain
from gadgets.errors import BrokenStream, StoreError, explain, printable
from gadgets.exam.store import ExamStore, StoredExam
from gadgets.intake.stream import Intake
from gadgets.limits import Limits
from gadgets.mrd import wire
from gadgets.mrd.image import Image
from gadgets.mrd.messages import ChainText, Message, Pause, Query
from gadgets.output.series import JOINT
from gadgets.pipeline.context import Conclusion, Context, Joined, ignore
from gadgets.pipeline.early import EarlySolver
from gadgets.pipeline.stored import find_noise
from gadgets.settings.chains import is_from_gadgetron
from gadgets.settings.model import Values
from gadgets.settings.sources import StreamSettings
from gadgets.transport.bulletin import OUTCOME_QUERY, WAITS, Bulletin
from gadgets.transport.forwarding import Forwarder
from gadgets.transport.link import Link
from gadgets.transport.logbook import Logbook
from gadgets.transport.recorder import Recorder
from gadgets.version import NAME, version
from recon_core.compute.urgency import urgent
from recon_core.errors import InputError

HEALTH_QUERY, HEALTHY = b"simit::health", b"ok"
_REJECTED_HEADER = "Gadgetron sent no header, as it does if that has a <version> other than its own: leave that out"


@dataclass(frozen=True)
class Site:
    """What the machine's owner decides, and no client can."""

    store: ExamStore
    limits: Limits
    settings: Values  # the defaults for every scan
    streams_folder: Path | None = None  # where incoming streams are saved
    bulletin: Bulletin = field(default_factory=Bulletin)
    forwarder: Forwarder | None = None  # takes the joint images to an archive
    work_ahead: Callable[[StoredExam], None] = ignore  # starts it, and returns at once


class Conversation:
    def __init__(self, link: Link, site: Site, opening: Sequence[Message] = (), chain: Chain = standard_chain) -> None:
        """`opening` holds the messages that Gadgetron's Python package has already read."""
        self._link, self._site, self._opening, self._chain = link, site, opening, chain
        self._peer_is_gadgetron = bool(opening)
        self._input_has_ended = False
        self._messages = itertools.chain(opening, self._read())
        self._reading = threading.Lock()  # a failed chain may still be drawing messages on another thread
        self._logbook = Logbook()
        self._last_image: Image | None = None

    @property
    def has_begun(self) -> bool:
        """A port probe is no scan."""
        return bool(self._link.received_bytes or self._opening)

    def run(self) -> bool:
        """False if the peer was sent an error."""
        recorder = Recorder(self._site.streams_folder) if self._site.streams_folder else None
        if recorder:
            self._link.on_bytes = recorder.write
            for message in self._opening:
                recorder.write(wire.message_bytes(message))
        try:
            is_scan, succeeded = self._reconstruct(), True
        except Exception as error:
            is_scan, succeeded = self.has_begun, False
            if is_scan:
                self._fail(explain(error))
        if recorder and (name := recorder.close(keep=is_scan)):
            self._logbook.add(f"saved as {name}")
        if is_scan:
            self._logbook.write()
        return succeeded

    def refuse(self, reason: str) -> None:
        """Instead of `run`. A query is still answered: a server that is busy is not ill."""
        first = None
        with suppress(InputError):  # the first message tells how this peer wants to hear of an error
            first = next((message for message in self._messages if not isinstance(message, Pause)), None)
        if isinstance(first, Query):
            self._answer(first)
        else:
            self._report(reason)
            self._logbook.write()
        self._link.discard_input()

    def abort(self, reason: str) -> None:
        """From another thread, just before the process ends."""
        self._report(reason)
        self._link.send(wire.CLOSE_BYTES, last=True)
        self._logbook.write()

    def _reconstruct(self) -> bool:
        """False for a query, or a client asking after a noise scan: to those, CLOSE is a good answer."""
        urgent.go_online()
        site = self._site
        intake = Intake(StreamSettings(site.settings, {}, online=True), site.limits, partial(find_noise, site.store))
        context = Context(intake, site.store, progress=self._check_peer)
        context.mark, context.before_joint = self._logbook.mark, self._logbook.describe
        context.after_joint = partial(self._forward, site.forwarder, intake) if site.forwarder else None
        context.early = EarlySolver(intake, site.store)
        images = iter(self._chain(self._scan_messages(), context))
        try:
            for image in images:
                self._send(image)
        finally:
            context.unwanted.set()
            context.early.stop()
            getattr(images, "close", lambda: None)()  # so that an exam whose images did not arrive is opened again
        if context.conclusion is not None:
            self._announce(context.conclusion)
            if exam := context.conclusion.ready_to_work_ahead:
                site.work_ahead(exam)
        return intake.header is not None

    def _scan_messages(self) -> Iterator[Message | Pause]:
        while True:
            with self._reading:
                message = next(self._messages, None)
            if message is None:
                return
            if isinstance(message, Query):
                self._answer(message)
            else:
                yield message

    def _forward(self, forwarder: Forwarder, intake: Intake, joined: Joined) -> None:
        assert intake.header is not None
        for fact in forwarder.queue(joined, intake.header):
            self._logbook.add(fact)

    def _announce(self, conclusion: Conclusion) -> None:
        for fact in (*conclusion.remarks, conclusion.state):
            self._logbook.add(fact)
        if self._last_image is not None:
            waiting = [WAITS + ", ".join(conclusion.lacking)] if conclusion.lacking else []
            self._site.bulletin.post(self._last_image, [printable(line) for line in (*conclusion.remarks, *waiting)])

    def _read(self) -> Iterator[Message | Pause]:
        stream, lacks_header = io.BufferedReader(self._link, 1 << 16), False
        try:
            for message in wire.read_messages(stream, self._site.limits):
                if isinstance(message, ChainText):
                    self._peer_is_gadgetron |= is_from_gadgetron(message.content)
                lacks_header = isinstance(message, ChainText)
                yield message
                if stream.tell() == self._link.received_bytes:
                    yield from (Pause() for _ in self._link.silences())
        except BrokenStream as error:
            if lacks_header and self._peer_is_gadgetron:
                raise BrokenStream(f"{error}; {_REJECTED_HEADER}") from None
            raise
        self._input_has_ended = True

    def _answer(self, query: Query) -> None:
        question, answer = query.question.rstrip(b"\0"), b"Unknown query"
        if question.endswith(b"::version"):
            answer = f"{NAME} {version()}".encode()
        elif question.startswith(OUTCOME_QUERY):
            answer = self._site.bulletin.answer(question) or answer
        elif question == HEALTH_QUERY:
            try:
                self._site.store.probe()
                answer = HEALTHY
            except StoreError as error:
                answer = explain(error).encode()
        self._link.send(wire.response_bytes(query, answer))

    def _send(self, image: Image) -> None:
        self._link.send(wire.image_bytes(image))
        self._last_image = image
        self._logbook.mark("first image")
        if image.meta.get("SIMIT_Stage") == [JOINT]:
            self._logbook.mark("first joint image")
            self._check_peer()  # so that the exam does not count as delivered

    def _check_peer(self, _fraction: float = 1.0) -> None:
        if self._link.peer_is_gone:
            raise BrokenStream("the client left before it had all its images")

    def _report(self, reason: str) -> None:
        """Gadgetron takes only ERROR from a child, and clients take only TEXT."""
        self._logbook.fail(reason)
        kind, prefix = (wire.ERROR, "simit") if self._peer_is_gadgetron else (wire.TEXT, "ERROR simit")
        self._link.send(wire.text_bytes(kind, f"{prefix}: {reason}".encode()))

    def _fail(self, reason: str) -> None:
        """The peer loses the error if its input is left unread."""
        self._report(reason)
        with self._reading, suppress(InputError):
            for _ in self._messages:
                pass
        if not self._input_has_ended:
            self._link.discard_input()
