"""The wait after the last scan, with the full-size exams streamed at a scanner's pace, beside an earlier release.

    python -m benchmarks.waiting RELEASE_VENV [EXAM ...] [--by connect|execute] [--size SHARE] [--runs N]

By the timetable, each scan takes a minute, with its readouts evenly spaced, and the next begins 15 seconds later.
Whenever all processes of the receiver are idle, the sender skips up to two seconds of that timetable. So the receiver
never has more time than at a scanner, and loses only time that it was not using. A leap stops short of the end of a
slice or scan. Waits count from when the last readout was due. This needs Linux, and a machine that is idle.
"""

import argparse
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.full_size import SLICES, VOLUME, Exam
from gadgets.files.containers import measurements_in
from gadgets.limits import Limits
from gadgets.mrd import wire
from gadgets.mrd.messages import Flag
from tests.support.product import CLOSE, Peer, node_config

SCAN_SECONDS, PAUSE_SECONDS, LEAP_SECONDS = 60.0, 15.0, 2.0
EXAMS = {"volume": VOLUME, "slices": SLICES, "interleaved": SLICES}  # the last has all its slices end together
_GLANCE, _IDLE_SHARE = 0.025, 0.1  # a receiver that uses less than this share of a core for so many seconds is idle
_IMAGE, _FLAGS, _LINE = 1022, 4, 244  # the id of a message, and two places in that of a readout
_WARM_UP = Exam((2, 64, 64), coils=8, rate=2, is_volume=False)


@dataclass(frozen=True)
class Stream:
    header: bytes
    readouts: list[bytes]


def streams_of(exam: Exam, interleaved: bool = False) -> list[Stream]:
    streams = []
    with tempfile.TemporaryDirectory() as folder:
        for path, _, _ in exam.write(Path(folder)):
            for _, messages in measurements_in(path, Limits()):
                header, *readouts = map(wire.message_bytes, messages)
                if interleaved:
                    readouts.sort(key=lambda readout: -1 if _has(readout, Flag.NOISE) else _line(readout))
                streams.append(Stream(header, readouts))
    return streams


def _has(readout: bytes, flag: int) -> bool:
    return bool(struct.unpack_from("<Q", readout, _FLAGS)[0] & flag)


def _line(readout: bytes) -> int:
    return int(struct.unpack_from("<H", readout, _LINE)[0])


class Receiver:
    """One installation. Each process that it starts leads a group, which also holds those that outlive it."""

    def __init__(self, python: Path, is_ours: bool, folder: Path) -> None:
        self._python, self._folder, self._store = python, folder, folder / "store"
        self._environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        self._environment["SIMIT_STORE"] = str(self._store)
        if is_ours:
            self._environment["PYTHONPATH"] = str(Path(__file__).resolve().parents[1])
        self._started: list[subprocess.Popen[bytes]] = []
        self._port = 0

    def serve(self) -> None:
        server = self._start("gadgets.cli", "serve", "--port", "0", stdout=subprocess.PIPE)
        assert server.stdout is not None
        with server.stdout:
            self._port = int(server.stdout.readline().rpartition(b":")[2])

    def connect(self) -> Peer:
        """As Gadgetron does, to the server if there is one, and otherwise to a new child."""
        if self._port:
            return Peer(socket.create_connection(("127.0.0.1", self._port)))
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(60)
            self._start("gadgetron", str(listener.getsockname()[1]), "gadgets", "reconstruct")
            return Peer(listener.accept()[0])

    def is_idle(self) -> bool:
        """Takes a glance's time."""
        groups = {process.pid for process in self._started}
        members = [int(name) for name in os.listdir("/proc") if name.isdigit() and _group(int(name)) in groups]  # noqa: PTH208
        before = sum(map(_processor_seconds, members))
        time.sleep(_GLANCE)
        return abs(sum(map(_processor_seconds, members)) - before) < _IDLE_SHARE * _GLANCE

    def forget_exams(self) -> None:
        for folder in self._store.glob("exam-*"):
            shutil.rmtree(folder)

    def stop(self) -> None:
        for process in self._started:  # none has been waited for, so no other process can have its number
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _start(self, *arguments: str, stdout: int = subprocess.DEVNULL) -> "subprocess.Popen[bytes]":
        with (self._folder / "log").open("ab") as log:
            process = subprocess.Popen(
                [self._python, "-m", *arguments],
                cwd=self._folder,
                env=self._environment,
                stdout=stdout,
                stderr=log,
                preexec_fn=os.setpgrp,
            )
        self._started.append(process)
        return process


def _group(process: int) -> int:
    with suppress(OSError):
        return os.getpgid(process)
    return 0


def _processor_seconds(process: int) -> float:
    with suppress(OSError):
        return time.clock_gettime(~process << 3 | 2)  # the clock that `clock_getcpuclockid` gives on Linux
    return 0.0


class Timetable:
    def __init__(self, receiver: Receiver) -> None:
        self._receiver, self._zero = receiver, time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self._zero

    def wait_for(self, due: float, leap_to: float = 0.0) -> None:
        """If the receiver falls idle first, the clock leaps to `due`, or on to `leap_to`."""
        while due > self.now():
            if self._receiver.is_idle():
                self._zero -= max(max(due, leap_to) - self.now(), 0)


def send_scan(stream: Stream, receiver: Receiver, timetable: Timetable, seconds: float) -> dict[str, float]:
    """By stage, the seconds from the last readout to the last image."""
    arrivals: dict[str, float] = {}
    with receiver.connect() as peer:

        def listen() -> None:
            while (kind := peer.next()) not in (None, CLOSE[0]):
                if kind == _IMAGE:
                    arrivals[peer.answer.images.pop().meta["SIMIT_Stage"]] = time.monotonic()

        listener = threading.Thread(target=listen)
        listener.start()
        peer.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.socket.sendall(node_config(expected_contrasts=3) + stream.header)
        spacing = seconds / len(stream.readouts)
        dues = timetable.now() + spacing * np.arange(1, len(stream.readouts) + 1)
        ends = dues[[_has(readout, Flag.LAST_IN_SLICE) for readout in stream.readouts]]
        for readout, due in zip(stream.readouts, dues, strict=True):
            before_end = ends[np.searchsorted(ends, due)] - spacing
            timetable.wait_for(due, min(due + LEAP_SECONDS, before_end))
            peer.socket.sendall(readout)
        sent = time.monotonic() - max(timetable.now() - dues[-1], 0)  # when it was due, if the receiver held it up
        peer.socket.sendall(CLOSE)
        listener.join()
        assert not peer.answer.errors, peer.answer.errors
    return {stage: moment - sent for stage, moment in arrivals.items()}


def send_exam(streams: list[Stream], receiver: Receiver, size: float) -> list[float]:
    """The wait for the joint images, and then that for the guidance of each scan."""
    timetable, waits = Timetable(receiver), []
    for number, stream in enumerate(streams):
        timetable.wait_for(number * size * (SCAN_SECONDS + PAUSE_SECONDS))
        waits.append(send_scan(stream, receiver, timetable, size * SCAN_SECONDS))
    receiver.forget_exams()
    return [waits[-1]["joint"], *(wait["guidance"] for wait in waits)]


@contextmanager
def ready_receiver(python: Path, is_ours: bool, by: str) -> Iterator[Receiver]:
    """It has had a small exam, so that its kernels are compiled, and a server has loaded them."""
    with tempfile.TemporaryDirectory(prefix="simit-waiting-") as folder:
        receiver = Receiver(python, is_ours, Path(folder))
        try:
            if by == "connect":
                receiver.serve()
            send_exam(streams_of(_WARM_UP), receiver, size=0.001)
            yield receiver
        except Exception:
            print(Path(folder, "log").read_text()[-4000:], file=sys.stderr)
            raise
        finally:
            receiver.stop()


def shrunk(exam: Exam, size: float) -> Exam:
    """With fewer slices, or planes."""
    shape, axis = list(exam.shape), 2 if exam.is_volume else 0
    shape[axis] = 2 * max(round(shape[axis] * size / 2), 1)
    return replace(exam, shape=(shape[0], shape[1], shape[2]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, help="a venv in which the release is installed")
    parser.add_argument("exams", nargs="*", help=f"of {', '.join(EXAMS)} (default: all)")
    parser.add_argument("--by", choices=["connect", "execute"], help="(default: both)")
    parser.add_argument("--size", type=float, default=1.0, help="the share of the slices or planes, and of the time")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.exams) - set(EXAMS):
        parser.error(f"there is no exam {unknown.pop()!r}")
    print("| Exam | By | Wait, s | The release's | Ratio | Guidance of each scan, s | The release's |", flush=True)
    for name in arguments.exams or EXAMS:
        streams = streams_of(shrunk(EXAMS[name], arguments.size), name == "interleaved")
        for by in [arguments.by] if arguments.by else ["connect", "execute"]:
            with (
                ready_receiver(Path(sys.executable), True, by) as today,
                ready_receiver(arguments.release.absolute() / "bin" / "python", False, by) as release,
            ):
                runs = [
                    [send_exam(streams, one, arguments.size) for one in (today, release)] for _ in range(arguments.runs)
                ]
            ours, theirs = np.median(runs, axis=0)
            guidance = (", ".join(f"{wait:.2f}" for wait in own[1:]) for own in (ours, theirs))
            waits = f"{ours[0]:.2f} | {theirs[0]:.2f} | {ours[0] / theirs[0]:.2f}"
            print(f"| {name} | {by} | {waits} | {' | '.join(guidance)} |", flush=True)


if __name__ == "__main__":
    main()
