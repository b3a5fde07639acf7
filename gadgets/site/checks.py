"""The checks of `simit doctor`. Each returns what it found, or raises a `Fault`."""

from __future__ import annotations

import importlib
import platform
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from gadgets.errors import StoreError, explain
from gadgets.exam.store import ExamStore
from gadgets.limits import Limits
from gadgets.mrd.messages import ChainName
from gadgets.output.outbox import Outbox
from gadgets.output.pacs import Pacs, PacsError
from gadgets.output.series import FIRST_SERIES
from gadgets.settings.home import CHAINS_IN_HOME
from gadgets.settings.installed import installed_chains, other_connections, starting_elements
from gadgets.site.chain_faults import chain_faults
from gadgets.transport.client import Address, Replies
from gadgets.transport.forwarding import TEST_SCAN
from gadgets.transport.outgoing import OutgoingScan
from gadgets.transport.server import temporary_server
from gadgets.version import NAME, version
from recon_core.errors import InputError

# Between them, these import every dependency.
_MODULES = (
    *("gadgetron", "pynetdicom", "recon_core.exam", "rich.progress", "gadgets.report.page"),
    *(f"gadgets.output.{name}" for name in ("dicom", "hdf5", "nifti")),
)
_CHILD_PROBE = "import gadgetron, gadgets.transport.execute, gadgets.version; print(gadgets.version.version())"
_ROOM_FOR_AN_EXAM = 1 << 30
_TEST_SCAN_SIZE = 48
_LARGEST_ERROR = 0.1  # of the test scan's images, relative to the truth


class Fault(InputError):
    def __init__(self, finding: str, remedy: str) -> None:
        super().__init__(finding)
        self.remedy = remedy


def interpreter(home: Path | None) -> str:
    """Gadgetron takes `python` from its own path, which need not be the one that runs this."""
    running = f"Python {platform.python_version()} at {sys.executable}"
    if home is None or not any(map(starting_elements, installed_chains(home))):
        return running
    python = shutil.which("python") or shutil.which("python3")
    remedy = (
        f"start Gadgetron with {Path(sys.executable).parent} first on its PATH, "
        "or use only the chains that connect to `simit serve`"
    )
    if python is None:
        raise Fault("Gadgetron would find no `python` on this PATH", remedy)
    probe = subprocess.run([python, "-c", _CHILD_PROBE], capture_output=True, text=True, cwd="/", check=False)
    if probe.stdout.strip() != version():
        reason = probe.stderr.strip().rpartition("\n")[2] if probe.returncode else f"it has {probe.stdout.strip()}"
        raise Fault(f"Gadgetron would start {python}, which cannot load {NAME} {version()}: {reason}", remedy)
    return f"{running}; Gadgetron would start {python}, which has this version"


def packages() -> str:
    from importlib import metadata  # slow to import

    from packaging.requirements import Requirement

    needed = [need for need in map(Requirement, metadata.requires(NAME) or ()) if need.marker is None]
    found = {
        need: next((installed.version for installed in metadata.distributions(name=need.name)), "") for need in needed
    }
    pip = f"{shlex.quote(sys.executable)} -m pip"
    if unmet := [
        need for need, number in found.items() if not number or not need.specifier.contains(number, prereleases=True)
    ]:
        states = ", ".join(f"{need.name} is {found[need] or 'missing'}" for need in unmet)
        raise Fault(states, f"{pip} install {shlex.join(map(str, unmet))}")
    for module in _MODULES:
        try:
            importlib.import_module(module)
        except Exception as error:
            raise Fault(f"{module} cannot be imported: {error}", f"see `{pip} check`, and reinstall") from None
    return ", ".join(f"{need.name} {number}" for need, number in found.items())


def chains(home: Path | None) -> str:
    if home is None:
        return "no Gadgetron home was found, and `simit serve` and `simit recon` need none (--home names one)"
    paths = installed_chains(home)
    if not paths:
        raise Fault(
            f"{home / CHAINS_IN_HOME} holds none of our chains", f"simit install --home {shlex.quote(str(home))}"
        )
    if faults := list(chain_faults(paths)):
        raise Fault(*("; ".join(dict.fromkeys(texts)) for texts in zip(*faults, strict=True)))
    found = f"{len(paths)} in {home / CHAINS_IN_HOME}"
    others = ", ".join(path.name for path in other_connections(home))
    return f"{found}; taken to connect to another program: {others}" if others else found


def store(folder: Path) -> str:
    remedy = "choose a folder that this user can write, on a disk with room, with SIMIT_STORE or --store"
    exams = ExamStore(folder, Limits.from_environment())
    try:
        exams.probe()
    except StoreError as error:
        raise Fault(str(error), remedy) from None
    free = shutil.disk_usage(folder).free
    if free < _ROOM_FOR_AN_EXAM:
        raise Fault(f"{folder} has only {free >> 20} MiB free, less than one large exam takes", remedy)
    return f"{folder}: {len(exams.exams())} exams, {free >> 30} GiB free"


def archive(pacs: Pacs | None, outbox: Outbox) -> str:
    waiting = outbox.waiting()
    backlog = f"; images waiting in {outbox.folder}: {waiting}" if waiting else ""
    if pacs is None:
        return f"none is named, so none was tried (--forward names one){backlog}"
    try:
        pacs.check()
    except PacsError as error:
        remedy = (
            "compare the address with the archive's own settings, and ask its administrator "
            f"to accept MR images from the AE title {pacs.calling} on this machine"
        )
        raise Fault(f"{error}{backlog}", remedy) from None
    return f"{pacs} answers, and takes MR images from {pacs.calling}{backlog}"


def kernels() -> str:
    from recon_core.compute.first_run import are_compiled
    from recon_core.compute.jit import cache_directory
    from recon_core.options import Options

    folder = cache_directory()
    if folder is None:
        raise Fault(
            "there is no place to keep them, so each process would compile them anew",
            "name a folder that this user can write with NUMBA_CACHE_DIR, and run `simit install`",
        )
    if not are_compiled([Options.method]):
        raise Fault(f"they are not compiled in {folder}, so the first scan would wait", "simit install --kernels-only")
    return f"in {folder}"


def round_trip(address: Address | None, chain: str) -> str:
    """The test scan names no patient and no exam, so no store keeps it. By its name, no server forwards it."""
    from gadgets.demo.scanner import simulate_scan  # slow to import

    scan = replace(simulate_scan(_TEST_SCAN_SIZE), name=TEST_SCAN)
    # These override whatever protocol the server's own settings wait for.
    alone = {"protocol": scan.name, "expected_contrasts": 0, "more_scans": False, "last_scan": False}
    unmoved = {"half_shift": "none", "fourier_sign": "standard"}  # the truth is in the plain pixel order
    outgoing = OutgoingScan(scan.messages(), ChainName(chain), alone | unmoved | {"contrast_weights": [1]})
    remedy = "see the server's log; --host, --port and --chain must name a running server and one of its chains"
    start = time.monotonic()
    try:
        with nullcontext(address) if address else temporary_server() as server:
            images = Replies().collect(server, outgoing, Limits()).images
    except InputError as error:
        raise Fault(explain(error), remedy) from None
    for stage, series in FIRST_SERIES.items():
        image = next((image for image in images if image.series == series and "SIMIT_Stage" in image.meta), None)
        if image is None:
            raise Fault(f"no {stage} image came back, and no error", remedy)
        difference = np.linalg.norm(np.abs(image.values()[0]) - scan.truth) / np.linalg.norm(scan.truth)
        if not difference < _LARGEST_ERROR:
            raise Fault(f"the {stage} image is off by {difference:.0%}", "take other gadgets out of the chain")
    where = f"{address[0]}:{address[1]}" if address else "a temporary server"
    return f"a test scan came back from {where} as it should, in {time.monotonic() - start:.1f} s"
