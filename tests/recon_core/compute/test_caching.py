"""Caches that go with their owner."""

import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from recon_core.compute.caching import for_each_thread, while_it_lives


class Owner:
    pass


def test_an_answer_goes_with_its_argument():
    owner, cached = Owner(), while_it_lives(lambda _: np.zeros(3))
    answer = weakref.ref(cached(owner))
    assert cached(owner) is answer() is not cached(Owner())
    del owner
    assert answer() is None


def test_threads_do_not_share_a_workspace():
    workspace = for_each_thread(np.zeros)
    with ThreadPoolExecutor(1) as pool:
        assert workspace(3) is workspace(3) is not pool.submit(workspace, 3).result()
