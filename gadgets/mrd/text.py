"""Text and XML as people and programs save them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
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
_PADDING = "\0\x1a\ufeff \t\r\n"


def decode(content: bytes, what: str) -> str:
    """Decode by byte-order mark, else as UTF-8, else as declared, else as Windows-1252; drop NULs at the ends."""
    wide = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if wide is None and len(content) >= 4 and content[:4].count(0) == 2 and (content[0] == 0) == (content[2] == 0):
        wide = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if wide is not None:
        # Clients append a single NUL byte, whatever the encoding.
        whole = content[: len(content) - len(content) % (4 if wide == "utf-32" else 2)]
        return whole.decode(wide, "replace").strip(_PADDING)
    try:
        return content.decode("utf-8").strip(_PADDING)
    except UnicodeDecodeError:
        content = content.removeprefix(codecs.BOM_UTF8)
    declared = _DECLARED_ENCODING.match(content)
    encoding = declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "cp1252"
    try:
        return content.decode(encoding, "replace").strip(_PADDING)
    except (LookupError, ValueError):
        raise InputError(f"{what} declares the unknown encoding {quoted(encoding)}") from None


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
