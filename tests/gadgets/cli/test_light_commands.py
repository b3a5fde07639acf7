"""Commands that solve nothing do not load Numba, which takes longer to import than they take to run."""

import json
import subprocess
import sys

from tests.support.off_grid import TrajectoryScan
from tests.support.rawdata import RawScan

SCRIPT = """import contextlib, json, sys
from gadgets.cli import main
for arguments in json.loads(sys.argv[1]):
    with contextlib.suppress(SystemExit):
        assert main(arguments) == 0, arguments
    assert not {"numba", "llvmlite"} & sys.modules.keys(), arguments"""


def test_they_load_no_numba(tmp_path):
    scans = {"slices": RawScan(acceleration=2), "slab": RawScan(partitions=4), "spokes": TrajectoryScan()}
    commands = [["inspect", str(scan.write(tmp_path / f"{name}.h5"))] for name, scan in scans.items()]
    commands += [["inspect", "slices.h5", "--method=nlr-spirit"], ["exams", "list", "--store=."], ["methods"]]
    commands += [["--help"], ["--version"], ["recon", "--help"], ["recon", "--help-settings"]]
    done = subprocess.run([sys.executable, "-c", SCRIPT, json.dumps(commands)], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(b"encoded") >= 4
