"""Saving the bytes of a connection, to be replayed with `simit recon` or `simit send`."""

from __future__ import annotations

import logging
import os
import secrets
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

log = logging.getLogger(__name__)


def default_streams_folder() -> Path | None:
    folder = os.environ.get("SIMIT_SAVE_STREAMS")
    return Path(folder) if folder else None


class Recorder:
    """A copy that cannot be written never costs the scan: it is given up, with a warning."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"{datetime.now():%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}.mrd"
        self._file: BinaryIO | None = None
        self._failed = False

    def write(self, content: bytes | memoryview) -> None:
        if self._failed:
            return
        try:
            if self._file is None:
                self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._file = os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb")
            self._file.write(content)
            self._file.flush()
        except OSError as error:
            self._failed = True
            log.warning("the stream cannot be saved in %s: %s", self._path.parent, error.strerror or error)

    def close(self, keep: bool) -> str | None:
        """Returns the name of the file, if there is one."""
        if self._file is None:
            return None
        with suppress(OSError):
            self._file.close()
        if keep and not self._failed:
            return self._path.name
        self._path.unlink(missing_ok=True)
        return None
