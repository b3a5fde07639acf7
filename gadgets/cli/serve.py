"""Run an MRD server, for Gadgetron's <connect> and for clients directly."""

from __future__ import annotations

import argparse
import ipaddress
import logging
import os
import signal
import threading
import time
from contextlib import nullcontext, suppress
from pathlib import Path

from gadgets.cli.arguments import add_address, add_settings, add_store, configured_values, flag_values
from gadgets.cli.forward import add_forward, chosen_outbox, chosen_pacs
from gadgets.exam.store import ExamStore, default_store_folder
from gadgets.limits import Limits
from gadgets.settings.agreement import standing_settings
from gadgets.transport.conversation import Site
from gadgets.transport.forwarding import Forwarder
from gadgets.transport.recorder import default_streams_folder
from gadgets.transport.server import Server

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address(parser)
    add_store(parser)
    add_forward(parser, "also send each exam's joint images to this PACS")
    parser.add_argument(
        "--save-streams",
        type=Path,
        metavar="DIR",
        help="keep each incoming scan for replay, patient identifiers included (default: $SIMIT_SAVE_STREAMS)",
    )
    parser.add_argument(
        "--grace",
        type=seconds,
        default=120.0,
        metavar="SECONDS",
        help="how long running scans may go on after SIGTERM (default: %(default)g)",
    )
    add_settings(parser, shown=("protocol", "expected_contrasts", "for_scanner"))


def seconds(text: str) -> float:
    if not float(text) >= 0:
        raise ValueError(text)
    return float(text)


def run(arguments: argparse.Namespace) -> None:
    site = _site(arguments)
    logging.getLogger("gadgets").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    forwarding = site.forwarder.running() if site.forwarder else nullcontext()
    with Server(arguments.host, arguments.port, site) as server, forwarding:
        with suppress(KeyboardInterrupt), server.accepting():
            print(f"listening on {arguments.host}:{server.port}", flush=True)
            log.info("the exam store is %s", site.store.folder)
            if site.forwarder:
                log.info("joint images are forwarded to %s", site.forwarder.pacs)
            if not ipaddress.ip_address(server.socket.getsockname()[0]).is_loopback:
                log.warning("MRD has no authentication or encryption: anyone who can reach this port can use it")
            threading.Thread(target=_load_solver, daemon=True).start()
            while True:
                time.sleep(1)  # a signal that reaches another thread is handled only once this one wakes
        with suppress(KeyboardInterrupt):  # a second signal ends the wait
            server.wait_for_scans(arguments.grace)
        if server.abort_scans():
            os._exit(1)  # an orderly exit would wait for their solvers; the store is made to survive this
    log.info("stopped")
    if site.forwarder and site.forwarder.is_sending:
        os._exit(0)  # an orderly exit would wait for the archive; the images stay in the outbox


def _load_solver() -> None:
    from recon_core.exam import prepare  # slow to import

    prepare()


def _site(arguments: argparse.Namespace) -> Site:
    limits = Limits.from_environment()
    values = configured_values(arguments, limits) | flag_values(arguments)
    standing_settings(values)
    store = ExamStore(arguments.store or default_store_folder(), limits)
    pacs, outbox = chosen_pacs(arguments), chosen_outbox(arguments, store.folder, limits)
    if pacs is None and outbox.waiting():
        log.warning("images wait in %s, and are not sent without --forward", outbox.folder)
    forwarder = Forwarder(pacs, outbox) if pacs else None
    return Site(store, limits, values, arguments.save_streams or default_streams_folder(), forwarder=forwarder)
