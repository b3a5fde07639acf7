import threading

import pytest

from recon_core.compute import parallel

LARGE = 10**6
needs_two = pytest.mark.skipif(parallel.thread_count() < 2, reason="there is one thread")


def test_nested_batches_give_every_answer_in_order():
    def row(i):
        return parallel.gather(lambda j: sum(parallel.gather(lambda k: i * j * k, 3, LARGE)), 4, LARGE)

    for _ in range(50):
        assert parallel.gather(row, 5, LARGE) == [[3 * i * j for j in range(4)] for i in range(5)]


def test_an_error_in_a_nested_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel.gather(lambda i: parallel.gather(lambda j: 1 / (i - j - 2), 3, LARGE), 3, LARGE)


@needs_two
def test_a_caller_that_waits_helps_with_what_its_tasks_start():
    caller, outer, inner = threading.get_ident(), threading.Barrier(2, timeout=30), threading.Barrier(2, timeout=30)

    def task(_):
        outer.wait()
        return [] if threading.get_ident() == caller else parallel.gather(lambda _: inner.wait(), 2, LARGE)

    assert sorted(max(parallel.gather(task, 2, LARGE))) == [0, 1]


@needs_two
def test_the_last_item_gets_the_threads_that_the_others_have_left():
    count, others_done = 2 * parallel.thread_count(), threading.Event()

    def threads_for(item):
        if item == count - 1:
            assert others_done.wait(30)
        return parallel.free_threads()

    answers = parallel.each(threads_for, range(count), count)
    first, *_ = (next(answers) for _ in range(count - 1))
    others_done.set()
    assert (first, next(answers)) == (1, parallel.thread_count())
