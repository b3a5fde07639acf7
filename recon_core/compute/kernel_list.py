"""Which kernels a reconstruction will call, and with what types, so that they can be compiled side by side beforehand.

`python -m recon_core.warmup` writes the list. One that is out of date only makes the first run slower.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from recon_core.compute.jit import Compiled

LIST = Path(__file__).with_name("kernel_list.txt")
TRAJECTORIES = "trajectories"  # a purpose; the others are the names of methods


@dataclass(frozen=True)
class Call:
    kernel: Compiled
    signature: tuple[Any, ...]  # Numba's types

    def line(self, purpose: str) -> str:
        return f"{purpose} {self.kernel.name} {json.dumps(list(map(_described, self.signature)))}"


def listed_calls(purposes: Collection[str]) -> list[Call]:
    calls = []
    for line in LIST.read_text().splitlines():
        with suppress(ImportError, AttributeError, ValueError):  # the line is out of date
            purpose, name, arguments = line.split(" ", 2)
            if purpose in purposes and isinstance(found := _named(name), Compiled) and found.role == "kernel":
                calls.append(Call(found, tuple(map(_type_of, json.loads(arguments)))))
    return calls


@contextmanager
def recorded_calls() -> Iterator[set[Call]]:
    """Of all threads."""
    from unittest.mock import patch

    calls: set[Call] = set()

    def call(kernel: Compiled, *arguments: Any) -> Any:
        calls.add(Call(kernel, tuple(map(kernel.dispatcher.typeof_pyval, arguments))))
        return kernel.dispatcher(*arguments)

    with patch.object(Compiled, "__call__", call):
        yield calls


def _named(name: str) -> Any:
    module, _, own = name.rpartition(".")
    return getattr(import_module(module), own)


def _described(kind: Any) -> Any:
    """A number is "float32", an array "float32 3 C", a tuple a list, and a named tuple a list under its class."""
    from numba import types

    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}{'' if kind.mutable else ' readonly'}"
    if not hasattr(kind, "types"):
        return str(kind)
    members, named = list(map(_described, kind.types)), getattr(kind, "instance_class", None)
    return {f"{named.__module__}.{named.__qualname__}": members} if named else members


def _type_of(description: Any) -> Any:
    from numba import types

    if isinstance(description, dict):
        ((name, members),) = description.items()
        return types.BaseTuple.from_types(list(map(_type_of, members)), _named(name))
    if isinstance(description, list):
        return types.BaseTuple.from_types(list(map(_type_of, description)))
    name, *array = description.split()
    number = getattr(types, "boolean" if name == "bool" else name)
    return types.Array(number, int(array[0]), array[1], readonly="readonly" in array) if array else number
