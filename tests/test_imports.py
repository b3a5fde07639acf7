"""Imports point one way. The layers are listed in pyproject.toml."""

import subprocess
import sys
from pathlib import Path


def test_the_layers_hold():
    script = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports(no_cache=True))"
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
