"""The simulated scans through the real server, each on a connection of its own."""

from __future__ import annotations

import json
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from gadgets.demo.scanner import SimulatedScan
from gadgets.exam.store import ExamStore
from gadgets.limits import Limits
from gadgets.mrd import wire
from gadgets.mrd.messages import Text
from gadgets.output.collection import ImageCollection
from gadgets.transport.client import exchange
from gadgets.transport.conversation import Site
from gadgets.transport.server import Server
from recon_core.errors import InputError

_LOOPBACK = "127.0.0.1"


def stream_exam(scans: Sequence[SimulatedScan], stage: Callable[[str], Callable[[float], None]]) -> ImageCollection:
    """The server has a free port and a temporary store, so a real one beside it is not disturbed."""
    limits, images = Limits(), ImageCollection()
    parameters = json.dumps({"parameters": {"protocol": [scan.name for scan in scans]}}).encode()
    with (
        tempfile.TemporaryDirectory(prefix="simit-demo-") as folder,
        Server(_LOOPBACK, 0, Site(ExamStore(Path(folder), limits), limits, {})) as server,
    ):
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            for number, scan in enumerate(scans):
                progress = stage(f"{scan.name}, then the joint stage" if scan is scans[-1] else scan.name)
                header, *readouts = scan.messages()
                messages = [header, wire.text_bytes(wire.TEXT, parameters), *readouts]
                for reply in exchange((_LOOPBACK, server.port), messages, limits):
                    if isinstance(reply, Text):
                        raise InputError(f"the server reports: {reply.content.decode()}")
                    # Each connection numbers its guidance from 1; in one file they follow each other.
                    is_guidance = reply.meta["SIMIT_Stage"] == ["guidance"]
                    images.add(reply.with_head(image_series_index=reply.series + number * is_guidance))
                progress(1.0)
        finally:
            server.shutdown()
    return images
