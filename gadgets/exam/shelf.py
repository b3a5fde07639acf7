"""The work ahead of one exam, as files in its folder. None is needed, so one that is faulty counts as missing."""

from __future__ import annotations

import logging
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from gadgets.errors import StoreError
from gadgets.exam import archive
from gadgets.exam.store import ExamStore, StoredExam

if TYPE_CHECKING:
    from recon_core.compute.packing import Packed

log = logging.getLogger(__name__)

_PER_ARRAY = 1024  # bytes: more than an archive adds


class ExamShelf:
    """A `Shelf` for `recon_core`."""

    def __init__(self, store: ExamStore, exam: StoredExam) -> None:
        self._store, self._exam = store, exam
        self._used: set[Path] = set()

    def get(self, key: str) -> Packed | None:
        try:
            path = self._store.piece_file(self._exam, key)
            piece = archive.read_piece(path)
        except FileNotFoundError:
            return None
        except Exception:  # a damaged archive can fail in any way
            log.warning("exam %s: a piece of its work ahead cannot be read, and is made anew", self._exam.id)
            return None
        self._used.add(path)
        return piece

    def put(self, key: str, piece: Packed) -> None:
        """Raises if there is no room, since all further work would be lost too."""
        path = self._store.piece_file(self._exam, key)
        size = _PER_ARRAY + sum(array.nbytes + _PER_ARRAY for array in piece.values())
        self._store.add_piece(self._exam, path, size, partial(archive.write_piece, name=path.name, piece=piece))
        self._used.add(path)

    def discard(self, key: str) -> None:
        with suppress(StoreError, OSError):
            path = self._store.piece_file(self._exam, key)
            if path.exists():
                self._store.remove_pieces(self._exam, lambda piece: piece == path)

    def discard_unused(self) -> None:
        self._store.remove_pieces(self._exam, lambda piece: piece not in self._used)


class ShelfInMemory:
    """Holds what is put on it in `pieces`, and also hands out what is on the shelf `behind` it."""

    def __init__(self, pieces: dict[str, Packed], behind: ExamShelf) -> None:
        self._pieces, self._behind = pieces, behind
        self._found: set[str] = set()

    def summary(self) -> str:
        """For the log."""
        early = len(self._found & set(self._pieces))
        return f"pieces of work ahead used: {len(self._found) - early} from the store, {early} from this scan"

    def get(self, key: str) -> Packed | None:
        if piece := self._pieces.get(key) or self._behind.get(key):
            self._found.add(key)
        return piece

    def put(self, key: str, piece: Packed) -> None:
        self._pieces[key] = piece

    def discard(self, key: str) -> None:
        self._pieces.pop(key, None)
