"""Run an MRD server, for Gadgetron's <connect> and for clients directly."""

from __future__ import annotations

import argparse
import importlib
import ipaddress
import logging
import threading
from contextlib import suppress

from gadgets.cli.arguments import add_settings, add_store, configured_values, flag_values
from gadgets.exam.store import ExamStore, default_store_folder
from gadgets.limits import Limits
from recon_core.errors import InputError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)")
    parser.add_argument("--port", type=port, default=9002, help="0 picks a free one (default: %(default)s)")
    add_store(parser)
    add_settings(parser)


def port(text: str) -> int:
    if not 0 <= int(text) <= 0xFFFF:
        raise ValueError(text)
    return int(text)


def run(arguments: argparse.Namespace) -> None:
    from gadgets.transport.conversation import Site
    from gadgets.transport.server import Server

    limits = Limits.from_environment()
    values = configured_values(arguments, limits) | flag_values(arguments)
    if values.get("exam_key"):
        raise InputError("exam_key would give every patient's exam one name: set it per scan, not for the server")
    store = ExamStore(arguments.store or default_store_folder(), limits)
    logging.getLogger("gadgets").setLevel(logging.INFO)
    with Server(arguments.host, arguments.port, Site(store, limits, values)) as server, suppress(KeyboardInterrupt):
        print(f"listening on {arguments.host}:{server.port}", flush=True)
        log.info("the exam store is %s", store.folder)
        if not ipaddress.ip_address(server.socket.getsockname()[0]).is_loopback:
            log.warning("MRD has no authentication or encryption: anyone who can reach this port can use the server")
        threading.Thread(target=importlib.import_module, args=["recon_core.exam"], daemon=True).start()
        server.serve_forever()
