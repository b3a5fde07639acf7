"""The entrance for Gadgetron's `<connect>` and for MRD clients: one thread per connection."""

from __future__ import annotations

import logging
import socket
import socketserver
import threading
import time
from typing import Any

from gadgets.errors import StoreError
from gadgets.mrd.wire import CLOSE_BYTES
from gadgets.transport.conversation import Conversation, Site
from gadgets.transport.link import Link
from recon_core.errors import InputError

log = logging.getLogger(__name__)

_TIDY_SECONDS = 600.0
_REFUSAL_SECONDS = 1.0  # how long a connection that is one too many may take to introduce itself


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, host: str, port: int, site: Site) -> None:
        self._site = site
        self._free = threading.Semaphore(site.limits.connections)
        self._next_tidy = 0.0
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), socketserver.BaseRequestHandler)
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror or error}") from None

    @property
    def port(self) -> int:
        return int(self.server_address[1])

    def finish_request(self, request: Any, client_address: Any) -> None:
        limits = self._site.limits
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        admitted = self._free.acquire(blocking=False)
        link = Link(request, limits.idle_seconds if admitted else _REFUSAL_SECONDS)
        conversation = Conversation(link, self._site)
        if admitted:
            try:
                conversation.run()
            finally:
                self._free.release()
        else:
            conversation.refuse(f"the server is busy: its limit is {limits.connections} (SIMIT_MAX_CONNECTIONS)")
        link.send(CLOSE_BYTES)

    def service_actions(self) -> None:
        """Exams also expire while no scan comes."""
        if time.monotonic() >= self._next_tidy:
            self._next_tidy = time.monotonic() + _TIDY_SECONDS
            try:
                self._site.store.exams()
            except StoreError as error:
                log.warning("%s", error)
