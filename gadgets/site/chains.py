"""Copying the shipped chains into a Gadgetron home."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from gadgets.output.destination import write_file
from gadgets.settings.chains import shipped_chains
from gadgets.settings.home import CHAINS_IN_HOME
from recon_core.errors import InputError


def install_chains(home: Path, connect_only: bool, force: bool) -> Iterator[str]:
    """Yields what was done with each. Sites put their protocol into these files, so one that differs is kept."""
    folder = home / CHAINS_IN_HOME
    if not home.is_dir():
        raise InputError(f"the Gadgetron home {home} is not a folder")
    if not folder.is_dir():
        folder.mkdir(parents=True)
        yield f"made {folder}, which a Gadgetron home would already have: check that this is the right folder"
    for name, source in shipped_chains().items():
        target, content = folder / name, source.read_bytes()
        if connect_only and b"<connect " not in content:
            continue
        if target.exists() and target.read_bytes() == content:
            yield f"{target} is up to date"
        elif target.exists() and not force:
            yield f"kept {target}, which differs from the shipped chain (--force replaces it)"
        else:
            write_file(target, content)
            yield f"wrote {target}"
