"""Results that are kept under the fingerprint of their inputs. One that is missing is simply computed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, Protocol, TypeVar

from recon_core.compute.pace import Pace
from recon_core.compute.packing import Packed, fingerprint, packed, unpacked
from recon_core.compute.workers import Workers

Task = TypeVar("Task")
Answer = TypeVar("Answer")


class Shelf(Protocol):
    """It may refuse or lose any piece, but never hands out a wrong or damaged one. Several threads use it at once."""

    def get(self, key: str) -> Packed | None: ...

    def put(self, key: str, piece: Packed) -> None: ...

    def discard(self, key: str) -> None: ...


class ReadOnlyShelf:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf

    def get(self, key: str) -> Packed | None:
        return self._shelf.get(key)

    def put(self, key: str, piece: Packed) -> None:
        pass

    def discard(self, key: str) -> None:
        pass


class Pieces:
    """The named results that follow from some inputs. All pass through packing, so that kept and new ones are alike."""

    def __init__(self, shelf: Shelf | None, inputs: object) -> None:
        self._shelf, self._inputs = shelf, inputs
        self._names: list[str] = []

    def kept(self, name: str, compute: Callable[[], Answer]) -> Answer:
        found = self.find(name)
        return self.keep(name, compute()) if found is None else found

    def find(self, name: str) -> Any:
        self._names.append(name)
        piece = self._shelf.get(self._key(name)) if self._shelf else None
        return piece and unpacked(piece)

    def keep(self, name: str, value: Answer) -> Answer:
        piece = packed(value)
        if self._shelf:
            self._shelf.put(self._key(name), piece)
        return unpacked(piece)

    def discard_all_but(self, name: str) -> None:
        for other in set(self._names) - {name}:
            if self._shelf:
                self._shelf.discard(self._key(other))

    def _key(self, name: str) -> str:
        return f"{self._fingerprint} {name}"

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._inputs)


class KeepingWorkers(Workers):
    """Each answer is a piece, so that work which was broken off goes on where it stopped."""

    def __init__(self, workers: Workers, pieces: Pieces) -> None:
        self._workers, self._pieces, self._calls = workers, pieces, 0

    def map(
        self, solve: Callable[[Task, Pace], Answer], prepare: Callable[[int], Task], count: int, pace: Pace
    ) -> Iterator[Answer]:
        self._calls += 1
        names = [f"task {i} of call {self._calls}" for i in range(count)]
        found = list(map(self._pieces.find, names))
        missing = [i for i in range(count) if found[i] is None]
        answers = self._workers.map(solve, lambda n: prepare(missing[n]), len(missing), pace)
        for i, answer in zip(missing, answers, strict=True):
            found[i] = self._pieces.keep(names[i], answer)
        return iter(found)
