"""The speed of single slices, beside BART and bare FFTs, for docs/speed.md.

python -m benchmarks.speed [PART ...]
"""

import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError, ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from scipy import fft

from benchmarks.reference_cases import BART, TWELVE, Case, bart, cases, main, row, run
from recon_core.api import lines_of
from recon_core.compute import parallel
from recon_core.compute.compiler import kernel_dispatcher
from recon_core.compute.urgency import urgent
from recon_core.exam import guide, reconstruct_groups
from recon_core.measurement import Measurement
from recon_core.options import Options

_STEPS = 28  # of the survey and the joint solve together, at a usual SNR
_FEWER_STEPS = (1, 2, 3, 4, 6, 8, 11, 15)


def seconds(call: Callable[[], Any], repeats: int = 3) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _fft_pair(case: Case) -> float:
    workers = parallel.thread_count()
    return seconds(lambda: fft.ifft2(fft.fft2(case.kspace, workers=workers), workers=workers, overwrite_x=True), 21)


def fft_floor(case: Case) -> float:
    return _STEPS * _fft_pair(case)


def _yardstick() -> Case:
    return cases.simulate(cases.images("sagittal_pd_t1_t2"), 8, "2d", 8, 0.01, 11)


def _measurements(case: Case) -> list[Measurement]:
    return [Measurement(lines_of(k[:, None], mask[None])) for k, mask in zip(case.kspace, case.mask, strict=True)]


def twelve() -> None:
    """seconds of ours, bare FFTs and BART, and the ratio; then the `iterations` that reach BART's pSNR, and theirs"""
    ratios = []
    for name, make in TWELVE.items():
        case = make()
        reaching = (n for n in _FEWER_STEPS if cases.psnr(case, run(case, iterations=n).images) >= BART[name]["psnr"])
        steps, rounds = next(reaching, 0), []
        for _ in range(3):  # in turns, since the speed of a shared machine drifts
            ours, equal = (seconds(partial(run, case, iterations=n)) for n in (0, steps))
            rounds.append((ours, equal, bart.reconstruct(case, BART[name]["regulariser"])[1]))
        ours, equal, theirs = np.median(rounds, axis=0)
        ratios.append((theirs / ours, theirs / equal))
        row(name, ours, fft_floor(case), theirs, ratios[-1][0], steps, equal, ratios[-1][1])
    row("geometric means", *np.exp(np.log(ratios).mean(0)))


def _on_one_thread(case: Case) -> None:
    with parallel.on_one_thread():
        run(case)


def cores() -> None:
    """seconds of a slice on one thread and on all, their ratio, and what a process for each core gains at the time"""
    case, count = _yardstick(), parallel.thread_count()
    with ProcessPoolExecutor(count, get_context("spawn")) as pool:
        calls = partial(_on_one_thread, case), partial(run, case), lambda: [*pool.map(_on_one_thread, [case] * count)]
        one, shared, apart = np.median([[seconds(call, 1) for call in calls] for _ in range(16)][1:], axis=0)
    row(one, shared, one / shared, count * one / apart)


def admm() -> None:
    """milliseconds of one iteration of `simit` and of a forward and inverse FFT, and their ratio"""
    case = _yardstick()
    short, long = (seconds(partial(run, case, method="simit", align=False, iterations=n)) for n in (20, 220))
    iteration, pair = (long - short) / 200, _fft_pair(case)
    row(1e3 * iteration, 1e3 * pair, iteration / pair)


def guidance() -> None:
    """seconds of guidance for one contrast and of BART's ecalib and pics, and their ratio"""
    case = _yardstick()
    case = replace(case, kspace=case.kspace[:1], mask=case.mask[:1])
    ours = seconds(partial(guide, _measurements(case)[0], Options()), 9)
    theirs = bart.reconstruct(case, "W:3:0:0.004")[1]
    row(ours, theirs, f"{ours / theirs:.3f}")


def _keep_solving(duration: float) -> None:
    end = time.time() + duration

    def watch(_: float) -> None:
        if time.time() > end:
            raise CancelledError

    with suppress(CancelledError):
        list(reconstruct_groups([_measurements(_yardstick())] * 1000, Options(), watch))


def contention() -> None:
    """seconds of guidance alone, and how much slower beside a joint solve in this process and in another"""
    task = partial(guide, _measurements(_yardstick())[0], Options())

    def now_and_then() -> float:
        return float(np.median([time.sleep(0.3) or seconds(task, 1) for _ in range(7)]))

    urgent.go_online()
    run(_yardstick())
    alone, busy = now_and_then(), threading.Thread(target=_keep_solving, args=[7])
    busy.start()
    time.sleep(1)
    here = now_and_then()
    busy.join()
    with ProcessPoolExecutor(1, get_context("spawn")) as other:
        other.submit(_keep_solving, 1).result()
        other.submit(_keep_solving, 7)
        time.sleep(1)
        row(alone, here / alone, now_and_then() / alone)


def time_budget() -> None:
    """the budget, the seconds taken and the pSNR"""
    case = _yardstick()
    unhurried = seconds(partial(run, case))
    for budget in unhurried * np.array([0, 0.8, 0.6, 0.1]):
        start = time.perf_counter()
        images = run(case, time_budget=budget).images
        row(budget, time.perf_counter() - start, cases.psnr(case, images))


def vectors() -> None:
    """the share of each hot kernel's floating-point instructions that work on whole vectors (x86)"""
    from recon_core.calibration import espirit
    from recon_core.encoding import sense_kernels
    from recon_core.priors.kernels import local_wiener, nonlocal_low_rank, patch_matching

    run(_yardstick(), iterations=5)
    hot = sense_kernels.normal, nonlocal_low_rank.shrink_groups, local_wiener.shrink_strips, patch_matching.match
    for kernel in (*hot, espirit._eigenvectors):
        fresh, signature = kernel_dispatcher(kernel.py_func, None), kernel.dispatcher.signatures[0]
        fresh.compile(signature)  # cached code cannot be inspected
        kinds = re.findall(r"\bv?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])[sd]\b", fresh.inspect_asm(signature))
        row(kernel.py_func.__module__, f"{kinds.count('p') / len(kinds):.0%} of {len(kinds)}")


if __name__ == "__main__":
    main([twelve, cores, admm, guidance, contention, time_budget, vectors])
