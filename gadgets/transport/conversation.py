"""One connection, from its first message to just before our CLOSE. The server and Gadgetron's child share this."""

from __future__ import annotations

import io
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from itertools import chain

from gadgets.errors import BrokenStream, explain
from gadgets.exam.store import ExamStore
from gadgets.limits import Limits
from gadgets.mrd import wire
from gadgets.mrd.messages import ChainText, Image, Message, Query
from gadgets.pipeline.receiver import Receiver
from gadgets.pipeline.stored import conclude, find_noise
from gadgets.settings.chains import is_from_gadgetron
from gadgets.settings.model import Values
from gadgets.settings.sources import StreamSettings
from gadgets.transport.link import Link
from recon_core.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Site:
    """What the machine's owner decides, and no client can."""

    store: ExamStore
    limits: Limits
    settings: Values  # the defaults for every scan


class Conversation:
    def __init__(self, link: Link, site: Site, opening: Sequence[Message] = ()) -> None:
        """`opening` holds the messages that Gadgetron's Python package has already read."""
        self._link, self._site = link, site
        self._peer_is_gadgetron = bool(opening)
        self._input_has_ended = False
        self._messages = chain(opening, self._read())

    def run(self) -> bool:
        """False if the peer was sent an error."""
        try:
            self._reconstruct()
        except Exception as error:
            if self._link.received_bytes or self._peer_is_gadgetron:  # a port probe is no scan
                self._fail(explain(error))
            return False
        return True

    def refuse(self, reason: str) -> None:
        with suppress(InputError):
            next(self._messages, None)  # tells how this peer wants to hear of an error
        self._fail(reason, read_to_close=False)

    def _reconstruct(self) -> None:
        site = self._site
        sources = StreamSettings(site.settings, {})
        with Receiver(self._send, sources, site.limits, partial(find_noise, site.store)) as receiver:
            self._link.on_pause = receiver.pause
            for message in self._messages:
                if isinstance(message, Query):
                    self._link.send(wire.response_bytes(message, _answer(message)))
                else:
                    receiver.take(message)
            if receiver.intake.header is None:
                return  # a query, or a client asking after a noise scan: CLOSE is a good answer
            received = receiver.finish()
        conclude(received, site.store, self._send_joint, self._check_peer)

    def _read(self) -> Iterator[Message]:
        messages = wire.read_messages(io.BufferedReader(self._link, 1 << 16), self._site.limits)
        for message in messages:
            if isinstance(message, ChainText):
                self._peer_is_gadgetron |= is_from_gadgetron(message.content)
            yield message
        self._input_has_ended = True

    def _send(self, image: Image) -> None:
        self._link.send(wire.image_bytes(image))

    def _send_joint(self, image: Image) -> None:
        self._send(image)
        self._check_peer()  # so that the exam does not count as delivered

    def _check_peer(self, _fraction: float = 1.0) -> None:
        if self._link.peer_is_gone:
            raise BrokenStream("the client left before it had all its images")

    def _fail(self, reason: str, read_to_close: bool = True) -> None:
        """Gadgetron takes only ERROR from a child, and clients take only TEXT. Both lose it if input is left unread."""
        log.error("%s", reason)
        kind, prefix = (wire.ERROR, "simit") if self._peer_is_gadgetron else (wire.TEXT, "ERROR simit")
        self._link.send(wire.text_bytes(kind, f"{prefix}: {reason}".encode()))
        self._link.on_pause = lambda: None
        with suppress(InputError):
            for _ in self._messages if read_to_close else ():
                pass
        if not self._input_has_ended:
            self._link.discard_input()


def _answer(query: Query) -> bytes:
    known = query.question.rstrip(b"\0").endswith(b"::version")
    return f"gadgetron-simit {version('gadgetron-simit')}".encode() if known else b"Unknown query"
