"""The XML of an image's meta fields."""

from __future__ import annotations

from xml.etree.ElementTree import Element, SubElement, tostring

from gadgets.errors import printable
from gadgets.mrd.text import decode, parse_xml, text_at, texts_at


def write_meta(meta: dict[str, list[str]]) -> bytes:
    root = Element("ismrmrdMeta")
    for name, values in meta.items():
        entry = SubElement(root, "meta")
        SubElement(entry, "name").text = name
        for value in values:
            SubElement(entry, "value").text = printable(value)
    # Character references keep this ASCII, so that every reader counts the same length.
    return b'<?xml version="1.0"?>\n' + tostring(root, "us-ascii")


def read_meta(content: bytes) -> dict[str, list[str]]:
    root = parse_xml(decode(content, "the image meta"), "the image meta")
    return {text_at(entry, "name"): list(texts_at(entry, "value")) for entry in ([] if root is None else root)}
