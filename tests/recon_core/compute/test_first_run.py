"""The kernels are compiled beforehand by other processes, from a list."""

import logging
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from recon_core import warmup
from recon_core.compute import first_run, jit, kernel_list

KERNELS = """from recon_core.compute.jit import inline, kernel
import recon_core.compute.kernel_list

recon_core.compute.kernel_list.LIST = recon_core.compute.kernel_list.Path(__file__).with_name("list.txt")

@inline
def times(number, factor):
    return number * factor

@kernel
def double(numbers):
    numbers[0] = times(numbers[0], 2)
"""
LINES = """test own_kernels.double ["float32 1 C"]
test own_kernels.double ["float32 1 C", "int64"]
test own_kernels.removed []
test removed_file.double []
other own_kernels.double ["float64 1 C"]
"""


@pytest.fixture
def own_kernels(tmp_path, monkeypatch):
    """A file of kernels with a list and a cache of its own. Three lines of the list are out of date."""
    (tmp_path / "own_kernels.py").write_text(KERNELS)
    (tmp_path / "list.txt").write_text(LINES)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "cache_directory", jit.cache_directory.__wrapped__)
    monkeypatch.setattr(kernel_list, "LIST", tmp_path / "list.txt")
    monkeypatch.setattr(first_run, "_prepared", set())
    monkeypatch.setattr(first_run, "_COMMAND", first_run._COMMAND.replace(" m; ", " m, own_kernels; "))
    yield __import__("own_kernels")
    del sys.modules["own_kernels"]


def test_the_list_of_kernels_is_up_to_date():
    listed = kernel_list.LIST.read_text()
    assert warmup.kernel_list() == listed, "run `python -m recon_core.warmup`, and commit the list"
    purposes = [line.split()[0] for line in listed.splitlines()]
    read = kernel_list.listed_calls(purposes)
    assert [call.line(purpose) for call, purpose in zip(read, purposes, strict=True)] == listed.splitlines()
    assert all(call.signature in call.kernel.dispatcher.signatures for call in read)


def test_another_process_compiles_once_and_progress_is_logged(own_kernels, caplog):
    caplog.set_level(logging.INFO)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(first_run.prepare_kernels, [["test"]] * 2))
    fractions = [record.fraction for record in caplog.records]
    assert (fractions[0], fractions[-1], fractions.count(0), fractions) == (0, 1, 1, sorted(fractions))
    assert (first_run.are_compiled(["test"]), first_run.are_compiled(["other"])) == (True, False)
    own_kernels.double(numbers := np.ones(1, np.float32))
    assert (numbers[0], own_kernels.double.dispatcher.stats.cache_misses) == (2, {})


@pytest.mark.parametrize("program", ["python-that-is-missing", "python-that-fails", "matlab"])
def test_without_other_processes_a_kernel_is_compiled_on_first_use(program, own_kernels, tmp_path, monkeypatch):
    (tmp_path / "python-that-fails").symlink_to("/bin/false")
    monkeypatch.setattr(sys, "executable", str(tmp_path / program))
    monkeypatch.setattr(first_run, "_POLL_SECONDS", 0.01)
    first_run.prepare_kernels(["test"])
    own_kernels.double(numbers := np.ones(1, np.float32))
    assert (numbers[0], len(own_kernels.double.dispatcher.stats.cache_misses)) == (2, 1)


def test_a_compiling_process_ends_with_its_parent():
    script = "from recon_core.compute.first_run import _end_with_parent; _end_with_parent()"
    ended = subprocess.run([sys.executable, "-c", script], input=b"", capture_output=True, timeout=600)
    assert (ended.returncode, ended.stderr) == (1, b"")


_TWO_THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
from recon_core.compute import kernel_list
from recon_core.solvers import fista
sys.setswitchinterval(1e-5)
ways_in = lambda: kernel_list._type_of("float32"), lambda: fista._descend.dispatcher
with ThreadPoolExecutor(2) as pool:
    list(pool.map(lambda way: way(), ways_in))
from numba.core import types
assert types.Dispatcher
"""


def test_two_threads_can_be_the_first_to_load_numba():
    assert subprocess.run([sys.executable, "-c", _TWO_THREADS], check=False).returncode == 0
