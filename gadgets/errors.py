"""How a failure is put into words for the user."""

from __future__ import annotations

import logging

from recon_core.errors import InputError

log = logging.getLogger(__name__)


class BrokenStream(InputError):
    """The bytes cannot be split into messages any further."""


class StoreError(Exception):
    """The exam store cannot do what was asked. The text is one line that names the cause."""


def explain(error: Exception) -> str:
    """One line for the user. A fault of the program also leaves its traceback in the log."""
    if isinstance(error, InputError | StoreError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "there is not enough memory for this scan"
    elif isinstance(error, OSError):
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    else:
        log.error("internal error", exc_info=error)
        text = f"internal error ({type(error).__name__}: {error})"
    return printable(text)


def printable(text: str) -> str:
    """Foreign text as one harmless line, for terminals, logs and XML."""
    return "".join(character if character.isprintable() else " " for character in text)


def quoted(text: str) -> str:
    """Foreign text, shortened, to be cited in a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
