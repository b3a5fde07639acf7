"""The next scan is read while the guidance of this one is solved, and nothing else changes."""

import threading

import numpy as np
import pytest

from gadgets.pipeline.read_ahead import one_ahead
from tests.support.product import recon
from tests.support.rawdata import RawScan


def test_exactly_one_source_is_drawn_ahead_and_none_after_the_caller_has_left():
    drawn, unwanted = [threading.Event() for _ in range(3)], threading.Event()

    def items(number):
        yield from range(number, number + 2)
        drawn[number].set()

    sources = one_ahead(((number, items(number)) for number in range(3)), unwanted)
    name, first = next(sources)
    assert drawn[1].wait(600) and not drawn[2].wait(0.02)
    assert (name, list(first)) == (0, [0, 1])
    sources.close()
    assert unwanted.is_set() and not drawn[2].is_set()


@pytest.mark.parametrize(("is_within", "expected"), [(True, ["a", 1, "b", 2]), (False, ["a", 1])])
def test_an_error_comes_after_all_that_came_before_it(is_within, expected):
    def failing():
        yield 2
        raise OSError

    def sources():
        yield "a", [1]
        if not is_within:
            raise OSError
        yield "b", failing()

    seen = []
    with pytest.raises(OSError):
        for name, items in one_ahead(sources(), threading.Event()):
            seen.append(name)
            for item in items:
                seen.append(item)
    assert seen == expected


def test_a_scan_that_was_read_ahead_gets_the_guidance_that_it_gets_alone(tmp_path):
    small = RawScan(coils=2, rows=16, columns=16)
    later, flags = small.but(name="later", slices=2), ["--method=zero-filled", "--stage=guidance"]
    alone, ahead = recon(tmp_path, later, *flags).images, recon(tmp_path, small, later, *flags).images[1:]
    assert len(alone) == 2
    for one, other in zip(alone, ahead, strict=True):
        np.testing.assert_array_equal(one.pixels, other.pixels)
