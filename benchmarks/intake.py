"""Processor time to read a stream into the scan buffer, beside merely splitting the same bytes into messages in Python.

python -m benchmarks.intake
"""

import io
import struct
import time
from collections.abc import Callable

from tests.support.intake import intake_of
from tests.support.rawdata import RawScan

RUNS = 9
OVERSAMPLED = RawScan(readout_oversampling=2, acceleration=4)
SCANS = {
    "3D, 32 coils, 512 samples": OVERSAMPLED.but(coils=32, columns=256, rows=192, partitions=24),
    "2D, 20 coils, 640 samples": OVERSAMPLED.but(coils=20, columns=320, rows=320, slices=15),
    "2D, 8 coils, 256 samples": OVERSAMPLED.but(coils=8, columns=128, rows=128, slices=20, echoes=3),
    "2D, 4 coils, 128 samples": OVERSAMPLED.but(coils=4, columns=64, rows=64, slices=40, echoes=3, acceleration=1),
}


def split(content: bytes) -> list[tuple[bytes, bytes]]:
    """Reads only the sizes, and checks nothing."""
    stream, messages = io.BytesIO(content), []
    while (kind := struct.unpack("<H", stream.read(2))[0]) != 4:
        if kind == 1008:
            head = stream.read(340)
            samples, _, coils = struct.unpack_from("<3H", head, 34)
            messages.append((head, stream.read(samples * (8 * coils + 4 * struct.unpack_from("<H", head, 176)[0]))))
        else:
            messages.append((b"", stream.read(struct.unpack("<I", stream.read(4))[0])))
    return messages


def seconds(function: Callable[[bytes], object], content: bytes) -> float:
    start = time.thread_time()
    _kept = function(content)  # letting go of it is not timed
    return time.thread_time() - start


def main() -> None:
    for name, scan in SCANS.items():
        content = scan.stream()
        rounds = [(seconds(split, content), seconds(intake_of, content)) for _ in range(RUNS)]
        bare, ours = (min(own) for own in zip(*rounds, strict=True))
        rates = f"{len(content) / ours / 1e9:.2f} GB/s, {1e6 * ours / len(scan.acquisitions):.1f} µs per readout"
        print(f"{name:<28}split {1e3 * bare:6.1f} ms, intake {1e3 * ours:6.1f} ms, {ours / bare:.2f} x; {rates}")


if __name__ == "__main__":
    main()
