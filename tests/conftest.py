import gc
import multiprocessing.util
import os
import tempfile

# For this process and those that it starts: BLAS's threads would spin against the other tests, and without bytecode
# each start would compile the whole project.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import numpy as np
import pytest

from tests.support.forking import allow_forks
from tests.support.public_data import SHARED

allow_forks()


@pytest.hookimpl(hookwrapper=True)
def pytest_collection():
    """The imports make a great many objects that stay. Each search for garbage would go through them all."""
    gc.disable()
    yield
    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a loss of power could show the difference. The processes that tests start do wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # which still refuses a closed file
        yield


@pytest.fixture(scope="session", autouse=True)
def own_temporary_folder(tmp_path_factory):
    """Or else joint solves would wait for the guidance of the tests that run beside them."""
    tmp_path_factory.getbasetemp(), multiprocessing.util.get_temp_dir()  # these must outlive that folder
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", folder)
        patch.setattr(tempfile, "tempdir", folder)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the public data in ../shared")
    return SHARED


@pytest.fixture
def rng():
    return np.random.default_rng(7)
