"""The entrance for Gadgetron's `<execute>`: one scan, in a process that `python -m gadgetron` has started."""

from __future__ import annotations

import logging
from typing import Any

from gadgets.errors import explain
from gadgets.exam.store import ExamStore, default_store_folder
from gadgets.limits import Limits
from gadgets.mrd.messages import ChainText, HeaderText
from gadgets.transport.conversation import Conversation, Site
from gadgets.transport.link import Link
from recon_core.errors import InputError


def serve_gadgetron(connection: Any) -> None:
    """Reads the socket itself, since the package's reader spins at a lost peer. The package sends the CLOSE."""
    logging.getLogger("numba").setLevel(logging.WARNING)  # the package turns on debug output for everything
    try:
        limits, problem = Limits.from_environment(), None
    except InputError as error:
        limits, problem = Limits(), explain(error)
    site = Site(ExamStore(default_store_folder(), limits), limits, {})
    opening = (ChainText(connection.raw_bytes.config), HeaderText(connection.raw_bytes.header))
    conversation = Conversation(Link(connection.socket.socket, limits.idle_seconds), site, opening)
    if problem:
        conversation.refuse(problem)
    if problem or not conversation.run():
        raise SystemExit(1)
