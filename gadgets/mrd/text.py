"""Text and XML as people and programs save them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gadgets.errors import quoted
from recon_core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,80}?encoding\s*=\s*["']([\w.-]{1,30})["']""", re.IGNORECASE)
_DECLARATION = re.compile(r"<\?xml\s[^>]*\?>", re.IGNORECASE)
# The guess: bytes that are no UTF-8 are Windows-1252. No two become the same character, so no two names become one.
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_PADDING = "\0\x1a\ufeff \t\r\n"


def decode(content: bytes, what: str) -> str:
    """Decode by byte-order mark, else as UTF-8, else as declared, else by a guess; drop NULs at the ends."""
    encoding = _encoding(content)
    if encoding is None:
        text = content.decode("utf-8", "surrogateescape")
        return text.translate(_STRAY_BYTES).strip(_PADDING)
    # Clients append a single NUL byte, whatever the encoding.
    width = 4 if encoding.startswith("utf-32") else 2 if encoding.startswith("utf-16") else 1
    try:
        return content[: len(content) - len(content) % width].decode(encoding, "replace").strip(_PADDING)
    except (LookupError, ValueError):
        raise InputError(f"{what} declares the unknown encoding {quoted(encoding)}") from None


def encoding_is_guessed(content: bytes) -> bool:
    return _encoding(content) is None


def _encoding(content: bytes) -> str | None:
    if wide := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return wide
    if len(content) >= 4 and content[:4].count(0) == 2 and (content[0] == 0) == (content[2] == 0):
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return "utf-8"
    declared = _DECLARED_ENCODING.match(content.removeprefix(codecs.BOM_UTF8))
    return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else None


def parse_xml(text: str, what: str) -> Element | None:
    """The root element, with lower-case names and no namespaces; None if there is only a declaration."""
    if declaration := _DECLARATION.match(text):
        text = text[declaration.end() :]
    if not text.strip():
        return None
    try:
        root: Element = fromstring(text)
    except DefusedXmlException:
        raise InputError(f"{what} declares XML entities, which are not expanded") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{what} is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = _local(element.tag)
        element.attrib = {_local(name): value for name, value in element.attrib.items()}
    return root


def text_at(element: Element | None, path: str) -> str:
    """The trimmed text at `path`, in any letter case; empty if there is none."""
    return next(texts_at(element, path), "")


def texts_at(element: Element | None, path: str) -> Iterator[str]:
    return ((found.text or "").strip() for found in ([] if element is None else element.iterfind(path.lower())))


def _local(name: str) -> str:
    return name.rpartition("}")[2].lower()
