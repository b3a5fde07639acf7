"""The product's name and version, as images, servers and the command state them."""

from __future__ import annotations

from functools import cache

NAME = "gadgetron-simit"
RESEARCH_ONLY = "Research software, not a medical device."


@cache
def version() -> str:
    from importlib import metadata  # slow to import

    return metadata.version(NAME)
