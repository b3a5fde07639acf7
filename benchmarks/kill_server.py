"""Kill the server with SIGKILL at seeded random moments of an exam, restart it, and finish the exam.

    python -m benchmarks.kill_server [KILLS]

After each kill, every scan that had been answered with CLOSE must be in the store, whole. Only the others are sent
again, and the joint images must equal those of an undisturbed exam.
"""

import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from gadgets.exam.store import ExamStore
from gadgets.limits import Limits
from tests.support.product import Answer, Server, client_config, read_images, simit
from tests.support.rawdata import RawScan

NAMES = ("t1", "t2", "flair")
FIRST = RawScan(rows=48, columns=48, coils=8, acceleration=2, readout_oversampling=2)
CLOSE = 4


def exam(patient: int) -> list[bytes]:
    scans = [FIRST.but(name=n, look=i, seed=i, measurement=f"1_{patient}_1_{i}") for i, n in enumerate(NAMES)]
    return [client_config(expected_contrasts=len(NAMES)) + scan.stream() for scan in scans]


def send_until_killed(server: Server, streams: list[bytes]) -> list[Answer]:
    """The answers that ended with CLOSE."""
    answers = []
    with suppress(ConnectionError):
        for stream in streams:
            answer = server.play(stream)
            if answer.kinds[-1:] != [CLOSE]:
                break
            assert not answer.errors, answer.errors
            answers.append(answer)
    return answers


def main(kills: int, folder: Path) -> None:
    rng, store = np.random.default_rng(0), ExamStore(folder / "store", Limits())
    moments: Counter[str] = Counter()
    server = Server(folder)
    try:
        expected = send_until_killed(server, exam(1))[-1].joint
        streams, start = exam(2), time.monotonic()
        send_until_killed(server, streams)
        duration = time.monotonic() - start
        for patient in range(3, 3 + kills):
            for old in store.exams():
                store.delete(old)
            streams = exam(patient)
            # Squared, or the long joint stage would take nearly all the kills.
            killer = threading.Timer(duration * rng.random() ** 2, server.process.kill)
            killer.start()
            answered = len(send_until_killed(server, streams))
            killer.join()
            server.__exit__()
            server = Server(folder)
            kept = [scan.load().name for stored in store.exams() for scan in stored.scans()]
            assert kept in (list(NAMES[:answered]), list(NAMES[: answered + 1])), (answered, kept)
            moments[f"{answered} answered, {len(kept)} stored"] += 1
            if len(kept) < len(NAMES):
                images = send_until_killed(server, streams[answered:])[-1].joint
            else:
                finish = ["exams", "finish", store.exams()[0].id, "-o", folder / "out.h5", "--store", store.folder]
                assert simit(*finish).status == 0
                images = read_images(folder / "out.h5")
                send_until_killed(server, exam(1))  # the next kill should meet a server that has loaded its solver
            assert all(np.array_equal(a.pixels, b.pixels) for a, b in zip(images, expected, strict=True))
    finally:
        server.__exit__()
    for moment, count in sorted(moments.items()):
        print(f"{count:3} kills with {moment}")
    print(f"{kills} kills: no answered scan was lost, and every exam finished with identical pixels")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="simit-kill-") as temporary:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 50, Path(temporary))
