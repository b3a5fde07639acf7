"""Time from the start of a process to its first guidance image, beside the bare imports that it cannot avoid.

python -m benchmarks.start_up RAW_FILE

With the Python of another installation, it times first runs instead, which start without compiled kernels:

python -m benchmarks.start_up RAW_FILE --first-run-against PYTHON [--ways WAY ...] [--runs N]
"""

import argparse
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from gadgets.files.containers import measurements_in
from gadgets.limits import Limits
from gadgets.mrd import wire
from tests.support.product import SIMIT, Peer, Server, node_config, started_child

RUNS = 7
_WAYS = ("demo", "recon", "install", "serve", "library")
_LIBRARY = """import numpy as np, recon_core
y, x = np.ogrid[-32:32, -32:32]
coils = np.stack([np.exp(-((y - a) ** 2 + (x - b) ** 2) / 2000) for a in (-30, 30) for b in (-30, 30)])
images = np.stack([np.hypot(y, x) < radius for radius in (20, 24)])[:, None] * coils
kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (2, 3)), norm="ortho"), (2, 3))
recon_core.reconstruct(kspace, (y % 2 == 0) | (abs(y) < 8), noise_std=0.01)"""


def until_first_image(peer: Peer, stream: bytes) -> float:
    with peer:
        peer.socket.sendall(stream)
        assert peer.next() == wire.IMAGE, peer.answer.errors
        moment = time.perf_counter()
        peer.socket.shutdown(socket.SHUT_RDWR)
    return moment


def _stream_of(path: Path) -> bytes:
    messages = [wire.message_bytes(one) for _, scan in measurements_in(path, Limits()) for one in scan]
    return b"".join([node_config(), *messages, wire.CLOSE_BYTES])


def first_run(python: str, way: str, path: Path) -> float:
    """Seconds to the exit, or for a server to the first image of a scan that is sent at once."""
    simit = [python, "-m", "gadgets.cli"]
    commands = {
        "demo": [*simit, "demo"],
        "recon": [*simit, "recon", str(path.resolve()), "-o", "out.h5"],
        "install": [*simit, "install", "--kernels-only"],
        "serve": [*simit, "serve", "--port=0", "--store=store"],
        "library": [python, "-c", _LIBRARY],
    }
    with tempfile.TemporaryDirectory(prefix="simit-first-") as folder:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        environment["NUMBA_CACHE_DIR"] = folder
        if python == sys.executable:
            environment["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
        stream, start = _stream_of(path), time.perf_counter()
        if way != "serve":
            subprocess.run(commands[way], check=True, stdout=subprocess.DEVNULL, cwd=folder, env=environment)
            return time.perf_counter() - start
        with subprocess.Popen(commands[way], stdout=subprocess.PIPE, cwd=folder, env=environment) as server:
            try:
                port = int(server.stdout.readline().rpartition(b":")[2])
                return until_first_image(Peer(socket.create_connection(("127.0.0.1", port))), stream) - start
            finally:
                server.kill()


def first_runs(path: Path, other_python: str, ways: Sequence[str], runs: int) -> None:
    for way in ways:
        rounds = [[first_run(python, way, path) for python in (sys.executable, other_python)] for _ in range(runs)]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        print(f"{way:<10}{ours:6.1f} s, the other {theirs:6.1f} s, ratio {ours / theirs:.2f}", flush=True)


def later_runs(path: Path, folder: Path) -> None:
    stream = _stream_of(path)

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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("raw_file", type=Path)
    parser.add_argument("--first-run-against", metavar="PYTHON")
    parser.add_argument("--ways", nargs="+", choices=_WAYS, default=_WAYS)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    if arguments.first_run_against:
        first_runs(arguments.raw_file, arguments.first_run_against, arguments.ways, arguments.runs)
    else:
        with tempfile.TemporaryDirectory(prefix="simit-start-") as temporary:
            later_runs(arguments.raw_file, Path(temporary))
