"""The entrance for Gadgetron's `<connect>` and for MRD clients: a thread per connection."""

from __future__ import annotations

import logging
import socket
import socketserver
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gadgets.errors import StoreError
from gadgets.exam.store import ExamStore
from gadgets.limits import Limits
from gadgets.mrd.wire import CLOSE_BYTES
from gadgets.transport.background import AheadThread
from gadgets.transport.conversation import Conversation, Site
from gadgets.transport.link import Link
from recon_core.errors import InputError

log = logging.getLogger(__name__)

LOOPBACK, DEFAULT_PORT = "127.0.0.1", 9002

_TIDY_SECONDS = 600.0
_REFUSAL_SECONDS = 1.0  # how long a connection that is one too many may take to introduce itself
_ABORT_SECONDS = 2.0  # how long a client may take to hear that the server stops
_POLL_SECONDS = 0.1


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int, site: Site) -> None:
        self._ahead = AheadThread(site.store)
        self._site = replace(site, work_ahead=self._ahead.add)
        self._free = threading.Semaphore(site.limits.connections)
        self._conversations: set[Conversation] = set()
        self._next_tidy = 0.0
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), socketserver.BaseRequestHandler)
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None

    @property
    def port(self) -> int:
        return int(self.server_address[1])

    @contextmanager
    def accepting(self) -> Iterator[None]:
        """Afterwards the port is free, but scans may still be running."""
        threading.Thread(target=self.serve_forever, args=[_POLL_SECONDS], daemon=True).start()
        try:
            with self._ahead.running():
                yield
        finally:
            self.shutdown()
            self.server_close()

    def wait_for_scans(self, seconds: float) -> None:
        if running := self._running():
            log.info("stopping: waiting up to %g s for the running scans (%d)", seconds, len(running))
        deadline = time.monotonic() + seconds
        while self._running() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def abort_scans(self) -> bool:
        """Tell the clients of running scans that they get no more. True if there were any."""
        reason = "the server was stopped: send this scan again, or see whether `simit exams` can finish its exam"
        threads = [
            threading.Thread(target=conversation.abort, args=[reason], daemon=True) for conversation in self._running()
        ]
        for thread in threads:
            thread.start()
        if threads:
            time.sleep(_ABORT_SECONDS if any(thread.is_alive() for thread in threads) else _POLL_SECONDS)
        return bool(threads)

    def finish_request(self, request: Any, client_address: Any) -> None:
        limits = self._site.limits
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        admitted = self._free.acquire(blocking=False)
        link = Link(request, limits.idle_seconds if admitted else _REFUSAL_SECONDS)
        conversation = Conversation(link, self._site)
        self._conversations.add(conversation)
        try:
            if admitted:
                conversation.run()
            else:
                conversation.refuse(f"the server is busy: its limit is {limits.connections} (SIMIT_MAX_CONNECTIONS)")
        finally:
            if admitted:
                self._free.release()
            link.send(CLOSE_BYTES)
            self._conversations.remove(conversation)

    def service_actions(self) -> None:
        """Exams also expire while no scan comes."""
        if time.monotonic() >= self._next_tidy:
            self._next_tidy = time.monotonic() + _TIDY_SECONDS
            try:
                self._site.store.exams()
            except StoreError as error:
                log.warning("%s", error)

    def _running(self) -> list[Conversation]:
        return [conversation for conversation in self._conversations.copy() if conversation.has_begun]


@contextmanager
def temporary_server() -> Iterator[tuple[str, int]]:
    """Yields its address. It has a free port and a store of its own, so a real one beside it is not disturbed."""
    with (
        tempfile.TemporaryDirectory(prefix="simit-") as folder,
        Server(LOOPBACK, 0, Site(ExamStore(Path(folder), Limits()), Limits(), {})) as server,
        server.accepting(),
    ):
        yield LOOPBACK, server.port
