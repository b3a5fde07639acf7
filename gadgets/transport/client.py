"""Sending one scan to an MRD server."""

from __future__ import annotations

import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress

from gadgets.limits import Limits
from gadgets.mrd import wire
from gadgets.mrd.messages import Image, Text


def exchange(address: tuple[str, int], messages: Iterable[bytes], limits: Limits) -> Iterator[Image | Text]:
    """Send encoded messages and then CLOSE, and meanwhile yield what comes back."""
    with socket.create_connection(address, limits.idle_seconds) as connection, connection.makefile("rb") as replies:

        def write() -> None:
            with suppress(OSError):  # the replies tell why the server stopped listening
                for message in (*messages, wire.CLOSE_BYTES):
                    connection.sendall(message)

        writer = threading.Thread(target=write, daemon=True)
        writer.start()
        yield from wire.read_replies(replies, limits)
        writer.join()
