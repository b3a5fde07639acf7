"""Time from the start of a process to its first guidance image, beside the bare imports that it cannot avoid.

python -m benchmarks.start_up RAW_FILE
"""

import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from gadgets.files.containers import measurements_in
from gadgets.limits import Limits
from gadgets.mrd import wire
from tests.support.product import SIMIT, Peer, Server, node_config, started_child

RUNS = 7


def until_first_image(peer: Peer, stream: bytes) -> float:
    with peer:
        peer.socket.sendall(stream)
        assert peer.next() == wire.IMAGE, peer.answer.errors
        moment = time.perf_counter()
        peer.socket.shutdown(socket.SHUT_RDWR)
    return moment


def main(path: Path, folder: Path) -> None:
    messages = [wire.message_bytes(one) for _, scan in measurements_in(path, Limits()) for one in scan]
    stream = b"".join([node_config(), *messages, wire.CLOSE_BYTES])

    def run(*command: object) -> float:
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        return time.perf_counter()

    def child() -> float:
        with started_child(folder / "store") as (_, peer):
            return until_first_image(peer, stream)

    def server() -> float:
        with Server(folder) as running:
            return until_first_image(running.connect(), stream)

    ways: dict[str, Callable[[], float]] = {
        "import numba, scipy.fft, ismrmrd": lambda: run(sys.executable, "-c", "import numba, scipy.fft, ismrmrd"),
        "python -m gadgetron, to the first image": child,
        "simit serve, to the first image": server,
        "simit recon, to its exit": lambda: run(*SIMIT, "recon", path, "-o", folder / "out.h5"),
    }
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(1 + RUNS):  # the first round fills the caches
        for name, way in ways.items():
            start = time.perf_counter()
            seconds[name].append(way() - start)
    medians = {name: statistics.median(own[1:]) for name, own in seconds.items()}
    for name, median in medians.items():
        print(f"{name:<42}{median:5.2f} s {median / next(iter(medians.values())):5.2f} x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="simit-start-") as temporary:
        main(Path(sys.argv[1]), Path(temporary))
