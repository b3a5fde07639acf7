"""The cache of compiled kernels, also where the installation cannot be written."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from recon_core.compute import jit


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """Folders that refuse new files, also to root."""
    refusing, real = [tmp_path / "package"], tempfile.TemporaryFile

    def temporary_file(dir):
        if any(Path(dir).is_relative_to(own) for own in refusing):
            raise PermissionError
        return real(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", temporary_file)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path / "package")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return refusing


def test_kernels_compiled_at_installation_are_copied_to_the_user(read_only, tmp_path):
    compiled = tmp_path / "package/__pycache__/kernels/stamp/priors/kernel.nbi"
    compiled.parent.mkdir(parents=True)
    compiled.write_text("code")
    place = jit.cache_directory.__wrapped__()
    assert place.is_relative_to(tmp_path / "home")
    assert (place / "stamp/priors/kernel.nbi").read_text() == "code"


def test_without_a_home_a_private_temporary_folder_serves_but_never_a_strangers(read_only, tmp_path, monkeypatch):
    read_only.append(tmp_path / "home")
    assert jit.cache_directory.__wrapped__().stat().st_mode & 0o777 == 0o700
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert jit.cache_directory.__wrapped__() is None


def test_a_kernel_rounds_alike_when_just_compiled_and_when_loaded(tmp_path):
    script = """import sys, numpy as np
from recon_core.calibration.refinement import _turn
maps = np.random.default_rng(0).standard_normal((3, 8, 4, 128), np.float32).view(np.complex64)
_turn(0, 4, maps[:2], maps[2], np.eye(4, dtype=np.float32), np.empty((9, 1, 64), np.complex64))
sys.stdout.buffer.write(maps.tobytes())"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiled, loaded = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert compiled == loaded
