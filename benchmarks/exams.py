"""Full-size exams from file to file, beside BART and SigPy on two of their planes, for docs/speed.md.

python -m benchmarks.exams [PART ...]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from benchmarks.full_size import NOISE_STD, SLICES, VOLUME, Exam
from benchmarks.reference_cases import Case, bart, cases, main, row
from benchmarks.speed import fft_floor
from recon_core.calibration.centre import Calibration
from recon_core.calibration.compression import virtual_coils
from recon_core.encoding.fourier import resize, to_image
from recon_core.encoding.slab import unstack

_PEERS_COILS = 8  # as many as we keep; compressing for the peers is not timed
_BART_SETTINGS = ("T:3:32:0.004", "T:3:32:0.008", "T:3:32:0.016", "T:3:32:0.032", "W:3:32:0.008")
# A process starts with the peak memory of its parent, so ours is started by a small one.
_MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


@contextmanager
def _written(exam: Exam) -> Iterator[tuple[list[Path], dict[int, Case]]]:
    """The files, and two planes as cases."""
    count = exam.shape[2 if exam.is_volume else 0]
    parts: dict[int, list[tuple[np.ndarray, ...]]] = {count * 3 // 10: [], count * 11 // 20: []}
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for c, (path, truth, lines) in enumerate(exam.write(Path(folder))):
            paths.append(path)
            for plane, own in parts.items():
                reference, mask = unstack(truth, exam.is_volume)[plane], exam.mask(c)
                kspace = np.zeros((exam.coils, *reference.shape), np.complex64)
                if exam.is_volume:
                    kspace[:, mask] = to_image(lines, (-1,))[..., plane]
                else:
                    kspace[:, mask[plane]] = lines[:, np.nonzero(mask)[0] == plane]
                own.append((kspace, kspace[0] != 0, reference))
        yield paths, {plane: _case(*map(np.stack, zip(*own, strict=True))) for plane, own in parts.items()}


def _case(kspace: np.ndarray, mask: np.ndarray, reference: np.ndarray) -> Case:
    regions = [Calibration(resize(k, (24, 24)), resize(m, (24, 24))) for k, m in zip(kspace, mask, strict=True)]
    compressed = np.einsum("va,cayx->cvyx", virtual_coils(regions, _PEERS_COILS), kspace).astype(np.complex64)
    return cases.Case(compressed, mask, NOISE_STD, reference, cases.object_roi(reference))


def _ours(exam: Exam, paths: list[Path], samples: dict[int, Case], cores: int = 0) -> tuple[float, float, float]:
    """Seconds, GiB, and the pSNR of the sample planes."""
    output = paths[0].with_name("images.h5")
    output.unlink(missing_ok=True)
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "gadgets.cli", "recon", *paths, "-o", output]
    pinned = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))] if cores else []
    start = time.perf_counter()
    kilobytes = int(subprocess.run([*pinned, *command], check=True, stdout=subprocess.PIPE).stdout)
    seconds = time.perf_counter() - start
    with h5py.File(output) as file:
        series = [file[f"dataset/image_{1001 + c}"] for c in range(len(paths))]
        volumes = [own["data"][:][np.argsort(own["header"]["slice"])].reshape(exam.shape) for own in series]
    planes = {plane: np.stack([unstack(own, exam.is_volume)[plane] for own in volumes]) for plane in samples}
    return seconds, kilobytes / 2**20, float(np.mean([cases.psnr(samples[i], planes[i]) for i in samples]))


def _sigpy(case: Case, weight: float) -> tuple[np.ndarray, float]:
    from sigpy.mri import app

    def solve(steps: int) -> np.ndarray:
        maps = app.EspiritCalib(case.kspace[0], max_iter=steps, show_pbar=False).run()
        return np.stack(
            [app.L1WaveletRecon(k, maps, weight, max_iter=steps, show_pbar=False).run() for k in case.kspace]
        )

    solve(1)  # compiles its kernels
    start = time.perf_counter()
    return solve(100), time.perf_counter() - start


def _with_memory(peer: Callable[..., tuple[np.ndarray, float]], case: Case, setting: Any) -> tuple[float, ...]:
    images, seconds = peer(case, setting)
    who = resource.RUSAGE_CHILDREN if peer is bart.reconstruct else resource.RUSAGE_SELF
    return seconds, resource.getrusage(who).ru_maxrss / 2**20, cases.psnr(case, images)


def _beside_peers(exam: Exam) -> None:
    with ProcessPoolExecutor(1, get_context("spawn")) as peers:
        peers.submit(int).result()  # started while this process is small
        with _written(exam) as (paths, samples):
            ours = np.median([_ours(exam, paths, samples) for _ in range(3)], axis=0)
        row("simit recon", *ours)
        count, (first, second) = exam.shape[2 if exam.is_volume else 0], samples.values()
        row("bare FFTs", count * fft_floor(first))
        for name, peer, settings in (("BART", bart.reconstruct, _BART_SETTINGS), ("SigPy", _sigpy, (0.002,))):
            tried = {own: peers.submit(_with_memory, peer, first, own).result() for own in settings}
            best = max(tried, key=lambda own: tried[own][2])
            seconds, memory, score = np.mean([tried[best], peers.submit(_with_memory, peer, second, best).result()], 0)
            row(f"{name} {best}", count * seconds, memory, score, f"{count * seconds / ours[0]:.1f} times ours")


def volume() -> None:
    """seconds, GiB, pSNR"""
    _beside_peers(VOLUME)


def slices() -> None:
    """seconds, GiB, pSNR"""
    _beside_peers(SLICES)


def moving() -> None:
    """seconds, GiB and pSNR of a third of each exam if the patient moves between all scans, and the time over still"""
    for exam in (replace(SLICES, shape=(10, *SLICES.shape[1:])), replace(VOLUME, shape=(60, 176, 132))):
        with _written(exam) as still, _written(replace(exam, moving=True)) as moved:
            at_rest, moving = np.median([[_ours(exam, *own) for own in (still, moved)] for _ in range(3)], axis=0)
        row(exam.shape, *moving, moving[0] / at_rest[0])


def growth() -> None:
    """seconds and GiB by slices and scans; both over the second row's; and the same less the first row's start-up"""
    base = Exam((6, 256, 256), coils=12, rate=4, is_volume=False)  # fewer slices would be lost in the start-up
    tiny, more_slices = replace(base, shape=(1, 32, 32), rate=2), replace(base, shape=(60, 256, 256))
    exams = tiny, base, more_slices, replace(base, scans=12)
    with ExitStack() as stack:
        written = [(exam, *stack.enter_context(_written(exam))) for exam in exams]
        figures = np.median([[_ours(*own)[:2] for own in written] for _ in range(3)], axis=0)
    for exam, own in zip(exams, figures, strict=True):
        row(exam.shape[0], exam.scans, *own, *(own / figures[1]), *((own - figures[0]) / (figures[1] - figures[0])))


def cores() -> None:
    """seconds of the 2D exam on one core and on two, and their ratio"""
    with _written(SLICES) as written:
        one, two = np.median([[_ours(SLICES, *written, own)[0] for own in (1, 2)] for _ in range(3)], axis=0)
    row(one, two, one / two)


if __name__ == "__main__":
    main([volume, slices, moving, growth, cores])
