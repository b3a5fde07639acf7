"""Joint work waits for our own guidance, in this process and in others, and for nothing else."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import pytest

from recon_core.compute import jit, urgency
from recon_core.compute.pace import Pace

GUIDING = """import sys
from recon_core.compute import jit, urgency
urgency._BEAT_SECONDS = 0.01
if sys.argv[1] == "online":
    urgency.urgent.go_online()
with urgency.urgent():
    print(flush=True)
    input()
input()"""


@pytest.fixture(autouse=True)
def patient_and_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(urgency, "_LONGEST_WAIT", 600)
    monkeypatch.setattr(urgency, "_STALE_SECONDS", 600)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))


@contextmanager
def guidance_elsewhere(where="online"):
    command = [sys.executable, "-c", GUIDING, where]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        try:
            process.stdout.readline()
            yield process
        finally:
            process.kill()


def joint_step():
    step = threading.Thread(target=Pace(gives_way=True).tell, args=[0.5], daemon=True)
    step.start()
    return step


def is_held(step, seconds=0.05):
    step.join(seconds)
    return step.is_alive()


def test_a_joint_step_waits_for_guidance_in_its_process():
    with urgency.urgent():
        assert is_held(step := joint_step())
    assert not is_held(step, 30)


def test_within_a_step_a_kernel_waits_too_but_not_that_of_guidance(monkeypatch):
    monkeypatch.setattr(urgency, "_POLL_SECONDS", 0)
    order, kernel = [], jit.kernel(joint_step)
    kernel._dispatcher = order.append
    with ThreadPoolExecutor(1) as joint:
        joint.submit(Pace(gives_way=True).tell, 0.5).result()
        with urgency.urgent():
            assert not wait([joint.submit(kernel, "joint")], 0.05).done
            kernel("guidance")
        joint.submit(urgency.urgent()(kernel), "guidance on that thread").result(30)
    assert order == ["guidance", "joint", "guidance on that thread"]


@pytest.mark.parametrize("ending", ["finishes", "is killed", "is suspended"])
def test_a_joint_step_waits_for_guidance_elsewhere_until_that(ending, monkeypatch):
    with guidance_elsewhere() as process:
        assert is_held(step := joint_step())
        if ending == "finishes":
            process.stdin.write(b"\n")
        elif ending == "is killed":
            process.kill()
        else:
            process.send_signal(signal.SIGSTOP)
            monkeypatch.setattr(urgency, "_STALE_SECONDS", 0.05)
        assert not is_held(step, 30)


def test_offline_guidance_elsewhere_is_not_waited_for():
    with guidance_elsewhere("offline"):
        assert not is_held(joint_step(), 30)


def test_a_strangers_file_is_neither_used_nor_waited_for(tmp_path, monkeypatch):
    with guidance_elsewhere():
        user = os.geteuid()
        (tmp_path / f"simit-guidance-{user}").rename(tmp_path / f"simit-guidance-{user + 1}")
        monkeypatch.setattr(os, "geteuid", lambda: user + 1)
        assert not is_held(joint_step(), 30)
        with urgency._opened_flag(create=True) as flag:
            assert flag is None
