"""Files that are either whole or absent."""

from __future__ import annotations

import os
import re
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PARTIAL_PATTERN = ".simit-*.partial"


@contextmanager
def replacing(path: Path, mode: int = 0o666) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the place of `path`, durably, once it has been written without error."""
    partial = path.with_name(PARTIAL_PATTERN.replace("*", secrets.token_hex(8)))
    try:
        with os.fdopen(os.open(partial, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode), "w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_folder(path.parent)


def replace_files(folder: Path, files: Iterable[tuple[str, bytes]], earlier: re.Pattern[str]) -> None:
    """Once all `files` are written, they take the place of all whose names match `earlier`, so two sets never mix."""
    prefix, suffix = PARTIAL_PATTERN.split("*")
    with tempfile.TemporaryDirectory(suffix, prefix, folder if folder.exists() else folder.parent) as temporary:
        for name, content in files:
            Path(temporary, name).write_bytes(content)
        folder.mkdir(exist_ok=True)
        for path in list(folder.iterdir()):
            if earlier.fullmatch(path.name):
                path.unlink()
        for path in list(Path(temporary).iterdir()):
            path.replace(folder / path.name)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
