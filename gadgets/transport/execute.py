"""The entrance for Gadgetron's `<execute>`: one scan, in a process that `python -m gadgetron` has started."""

from __future__ import annotations

import logging
from typing import Any

from gadgets import Chain
from gadgets.errors import explain
from gadgets.exam.store import ExamStore, default_store_folder
from gadgets.limits import Limits
from gadgets.mrd.messages import ChainText, HeaderText
from gadgets.quick_exit import exit_without_collecting
from gadgets.settings.trust import environment_values
from gadgets.transport.background import start_process
from gadgets.transport.conversation import Conversation, Site
from gadgets.transport.link import Link
from gadgets.transport.recorder import default_streams_folder
from recon_core.errors import InputError


def serve_gadgetron(connection: Any, chain: Chain) -> None:
    """Reads the socket itself, since the package's reader spins at a lost peer. The package sends the CLOSE."""
    exit_without_collecting()
    # The package turns on debug output for every library.
    for ours in ("gadgets", "recon_core.compute.first_run"):
        logging.getLogger(ours).setLevel(logging.getLogger().level)
    logging.getLogger().setLevel(max(logging.getLogger().level, logging.WARNING))
    limits, values, problem = Limits(), {}, None
    try:
        limits, values = Limits.from_environment(), environment_values()
    except InputError as error:
        problem = explain(error)
    site = Site(
        ExamStore(default_store_folder(), limits), limits, values, default_streams_folder(), work_ahead=start_process
    )
    opening = (ChainText(connection.raw_bytes.config), HeaderText(connection.raw_bytes.header))
    conversation = Conversation(Link(connection.socket.socket, limits.idle_seconds), site, opening, chain)
    if problem:
        conversation.refuse(problem)
    if problem or not conversation.run():
        raise SystemExit(1)
