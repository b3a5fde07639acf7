"""Everything that speaks MRD: the Gadgetron target, the server, raw files and the `simit` command."""

from __future__ import annotations

from typing import Any


def reconstruct(connection: Any) -> None:
    """The target of Gadgetron's `<execute type="python" name="gadgets" target="reconstruct"/>`."""
    from gadgets.transport.execute import serve_gadgetron  # not on the path of the other entrances

    serve_gadgetron(connection)
