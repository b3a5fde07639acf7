"""Kill the server with SIGKILL at seeded random moments of an exam, restart it, and finish the exam.

    python -m benchmarks.kill_server [KILLS [SEED]]

After each kill, every scan that had been answered with CLOSE must be in the store, whole. Only the others are sent
again, and the joint images must equal those of an undisturbed exam, whatever is left of the work ahead. To save time,
each server is forked from a process that has loaded the solver, and the scans are tiny.
"""

import signal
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
from tests.support.forking import allow_forks
from tests.support.product import Answer, Server, client_config, read_images, simit
from tests.support.rawdata import RawScan

NAMES = ("t1", "t2", "flair")
FIRST = RawScan(rows=24, columns=24, coils=2, acceleration=2)
CONFIG = client_config(expected_contrasts=len(NAMES), iterations=4)
EXAM = [CONFIG + FIRST.but(name=n, look=i, seed=i, measurement=f"1_1_1_{i}").stream() for i, n in enumerate(NAMES)]
CLOSE = 4
PAUSE = 0.02  # seconds before the last scan, in which the work ahead begins


def send_until_killed(server: Server, streams: list[bytes], pause: float = 0.0) -> list[Answer]:
    """The answers that ended with CLOSE."""
    answers = []
    with suppress(ConnectionError):
        for stream in streams:
            time.sleep(pause if stream is streams[-1] else 0)
            answer = server.play(stream)
            if answer.kinds[-1:] != [CLOSE]:
                break
            assert not answer.errors, answer.errors
            answers.append(answer)
    return answers


def kill(server: Server, store: ExamStore, counts: Counter[str]) -> None:
    """It is frozen first, so that we can see whether it was working ahead."""

    def taken() -> None:
        raise BlockingIOError

    server.process.send_signal(signal.SIGSTOP)
    try:
        with store.turn_to_work_ahead(taken):
            pass
    except BlockingIOError:
        counts["during work ahead"] += 1
        counts["during work ahead, with some of it stored"] += any(store.folder.glob("exam-*/ahead/*"))
    server.process.kill()


def main(kills: int, seed: int, folder: Path) -> None:
    allow_forks()
    rng, store = np.random.default_rng(seed), ExamStore(folder / "store", Limits())
    counts: Counter[str] = Counter()
    server = Server(folder)
    try:
        expected, durations = send_until_killed(server, EXAM)[-1].joint, []
        for turn in range(-3, kills):  # the first few only take the time
            store.delete(store.exams()[0])
            if turn < 0:
                start = time.monotonic()
                send_until_killed(server, EXAM, PAUSE)
                durations.append(time.monotonic() - start)
                continue
            killer = threading.Timer(np.median(durations) * rng.random(), kill, [server, store, counts])
            killer.start()
            answered = len(send_until_killed(server, EXAM, PAUSE))
            killer.join()
            server.__exit__()
            server = Server(folder)
            kept = [scan.load().name for stored in store.exams() for scan in stored.scans()]
            assert kept in (list(NAMES[:answered]), list(NAMES[: answered + 1])), (answered, kept)
            counts[f"with {answered} answered, {len(kept)} stored"] += 1
            if len(kept) < len(NAMES):
                images = send_until_killed(server, EXAM[answered:])[-1].joint
            else:
                finish = ["exams", "finish", store.exams()[0].id, "-o", folder / "out.h5", "--store", store.folder]
                assert simit(*finish).status == 0
                images = read_images(folder / "out.h5")
            assert all(np.array_equal(a.pixels, b.pixels) for a, b in zip(images, expected, strict=True))
    finally:
        server.__exit__()
    assert "WARNING" not in server.log.read_text().upper(), server.log.read_text()
    for moment, count in sorted(counts.items()):
        print(f"{count:4} kills {moment}")
    print(f"{kills} kills: no answered scan was lost, and every exam finished with identical pixels")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="simit-kill-") as temporary:
        given = list(map(int, sys.argv[1:]))
        main(given[0] if given else 1000, given[1] if given[1:] else 0, Path(temporary))
