"""Progress, cancelling, the time budget and the BLAS limit."""

import subprocess
import sys
from concurrent.futures import CancelledError, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import threadpoolctl

from recon_core.compute import pace, parallel
from recon_core.exam import guide, reconstruct_groups
from recon_core.options import Options
from tests.support.phantom_exam import head, scanned


@pytest.fixture(scope="module")
def group():
    exam = scanned(head((32, 32)), rate=1.6)
    return [exam.measurement(c) for c in range(2)]


@pytest.mark.parametrize(("seconds", "fewest", "most"), [(100, 40, 40), (20, 14, 21), (5, 4, 6), (0, 2, 2)])
def test_steps_thin_out_to_fit_the_time_and_end_with_the_last(seconds, fewest, most, monkeypatch):
    taken = []
    monkeypatch.setattr(pace, "time", SimpleNamespace(time=lambda: len(taken)))  # a second for each step
    for step in pace.Pace(period=(0, seconds)).steps(40):
        taken.append(step)
    assert fewest <= len(taken) <= most
    assert (taken[0], taken[-1], taken) == (0, 39, sorted(set(taken)))


def test_without_time_the_guidance_is_delivered_and_marked(group):
    hurried = next(reconstruct_groups([group], Options(time_budget=1e-9)))[0]
    assert hurried.notes == ("the time budget cut the reconstruction short",)
    np.testing.assert_allclose(hurried.image, guide(group[0]).image, atol=1e-5)
    assert next(reconstruct_groups([group], Options(time_budget=1e4)))[0].notes == ()


def test_progress_rises_to_one_and_may_cancel(group):
    def cancel(fraction):
        if fraction > 0.3:
            raise CancelledError

    seen = []
    assert len(list(reconstruct_groups([group] * 3, Options(), seen.append))) == 3
    assert (seen == sorted(seen), seen[-1], len(set(seen)) > 20) == (True, 1, True)
    with pytest.raises(CancelledError):
        list(reconstruct_groups([group] * 3, Options(), cancel))


def test_blas_is_limited_from_any_thread_and_restored():
    def limits():
        return [own["num_threads"] for own in threadpoolctl.threadpool_info() if own["user_api"] == "blas"]

    def inside():
        with parallel.single_threaded_blas():
            return set(limits())

    before = limits()
    with ThreadPoolExecutor(1) as other:
        assert inside() == other.submit(inside).result() == inside() == {1}
    assert limits() == before


LIMITING_WHILE_LOADING = """
import _ctypes, ctypes, shutil, sys, threading
from scipy._lib import _fpumode as small
from recon_core.compute import parallel

def load():
    while True:
        _ctypes.dlclose(ctypes.CDLL(library)._handle)

library = shutil.copy(small.__file__, sys.argv[1])
threading.Thread(target=load, daemon=True).start()
sys.setswitchinterval(1e-5)
for _ in range(5):
    with parallel._BlasGuard()():
        print("limited")
"""


def test_limiting_blas_does_not_deadlock_with_a_thread_that_loads_libraries(tmp_path):
    command = [sys.executable, "-c", LIMITING_WHILE_LOADING, tmp_path]
    assert subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split() == ["limited"] * 5
