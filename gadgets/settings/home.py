"""Finding Gadgetron's own folder of chains."""

from __future__ import annotations

import os
import shutil
import sys
from pathlib import Path

CHAINS_IN_HOME = Path("share", "gadgetron", "config")


def gadgetron_home() -> Path | None:
    """`$GADGETRON_HOME`, else that of the Gadgetron that started us, else that of the one on the path."""
    if stated := os.environ.get("GADGETRON_HOME"):
        return Path(stated)
    homes = [Path(entry).parents[2] for entry in sys.path if Path(entry).match("share/gadgetron/python")]
    if program := shutil.which("gadgetron"):
        homes.append(Path(program).resolve().parents[1])
    return next((home for home in (*homes, Path(sys.prefix)) if (home / CHAINS_IN_HOME).is_dir()), None)
