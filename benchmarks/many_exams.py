"""Many small exams through one server, four at a time. None may be lost or mixed, and memory must stay flat.

    python -m benchmarks.many_exams [EXAMS]

The store is small, so that delivered exams have to give way, as they do at a site after some time.
"""

import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.product import Server, assert_same_pixels, client_config
from tests.support.rawdata import RawScan

AT_ONCE, REPORTS = 4, 5
FIRST = RawScan(rows=24, columns=24, coils=2, acceleration=2, noise="none", measurement="1_999999_1_0")
CONFIG, STORE_BYTES = client_config(expected_contrasts=3, iterations=4), "3e5"
# Patients take turns among three anatomies, so a scan in the wrong exam changes its images.
ANATOMIES = [
    [FIRST.but(name=f"scan{look}", look=look, seed=look, anatomy=anatomy).stream() for look in range(3)]
    for anatomy in (0, 0.5, 1)
]


def joint_images(server: Server, patient: int) -> list:
    streams = (one.replace(b"1_999999_1", b"1_%06d_1" % (patient + 1)) for one in ANATOMIES[patient % len(ANATOMIES)])
    answers = [server.play(CONFIG + stream) for stream in streams]
    assert [(len(one.guidance), len(one.joint), one.errors) for one in answers] == [(1, 0, [])] * 2 + [(1, 3, [])]
    return answers[-1].joint


def usage(server: Server) -> str:
    process = Path("/proc", str(server.process.pid))
    status = dict(re.findall(r"(\w+):\s+(\d+)", (process / "status").read_text()))
    files = len(list((process / "fd").iterdir()))
    return f"resident {int(status['VmRSS']) / 1024:.0f} MiB, {status['Threads']} threads, {files} open files"


def main(exams: int, folder: Path) -> None:
    with Server(folder, SIMIT_MAX_STORE_BYTES=STORE_BYTES) as server, ThreadPoolExecutor(AT_ONCE) as pool:
        alone = [joint_images(server, patient) for patient in range(len(ANATOMIES))]
        start = time.perf_counter()
        for part in range(REPORTS):
            patients = range(len(alone) + exams * part // REPORTS, len(alone) + exams * (part + 1) // REPORTS)
            for patient, images in zip(
                patients, pool.map(lambda one: joint_images(server, one), patients), strict=True
            ):
                assert_same_pixels(images, alone[patient % len(alone)])
            print(
                f"{patients.stop - len(alone):4} exams, {time.perf_counter() - start:5.1f} s: {usage(server)}",
                flush=True,
            )
    print("none lost, and each equal to its patient's exam alone")
    log = server.log.read_text()
    ahead, used = log.count("worked ahead"), len(re.findall("used: [1-9]", log))
    print(f"{ahead} first stages were finished ahead, and {used} exams used some of their work ahead")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="simit-many-") as temporary:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, Path(temporary))
