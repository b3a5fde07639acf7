"""Caches that belong to an object or to a thread, and end with it."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Answer = TypeVar("Answer")

_KEPT_BY_A_THREAD = 4  # a solve uses no more shapes at a time


def while_it_lives(function: Callable[[Owner], Answer]) -> Callable[[Owner], Answer]:
    """Keep each answer for as long as its argument exists. The answer must not refer to that."""
    answers: WeakKeyDictionary[Owner, Answer] = WeakKeyDictionary()

    @wraps(function)
    def cached(owner: Owner) -> Answer:
        if owner not in answers:
            answers[owner] = function(owner)
        return answers[owner]

    return cached


def for_each_thread(function: Callable[..., Answer]) -> Callable[..., Answer]:
    """Each thread keeps its last few answers. This suits workspaces, which then stay in its core's cache."""
    local = threading.local()

    @wraps(function)
    def cached(*arguments: Any) -> Answer:
        if not hasattr(local, "function"):
            local.function = lru_cache(_KEPT_BY_A_THREAD)(function)
        return local.function(*arguments)

    return cached
