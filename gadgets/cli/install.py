"""Copy the chains into a Gadgetron home, and compile the kernels."""

from __future__ import annotations

import argparse

from gadgets.cli.arguments import add_home
from gadgets.cli.progress import progress_bars
from gadgets.errors import printable
from gadgets.settings.home import gadgetron_home
from gadgets.site.chains import install_chains
from recon_core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_home(parser)
    parser.add_argument("--force", action="store_true", help="replace chains that were edited")
    parser.add_argument("--for-scanner", action="store_true", help="set for_scanner in all chains, also in edited ones")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--connect-only", action="store_true", help="copy only the chains that use `simit serve`")
    either.add_argument("--kernels-only", action="store_true", help="copy no chains: there is no Gadgetron here")


def run(arguments: argparse.Namespace) -> None:
    if arguments.kernels_only and arguments.for_scanner:
        arguments.parser.error("--kernels-only installs no chain to set up: use `simit serve --for-scanner`")
    if not arguments.kernels_only:
        home = arguments.home or gadgetron_home()
        if home is None:
            raise InputError("no Gadgetron home was found: name it with --home, or do without it with --kernels-only")
        for line in install_chains(home, arguments.connect_only, arguments.force, arguments.for_scanner):
            print(printable(line))
    from recon_core.compute.jit import cache_directory  # slow to import
    from recon_core.warmup import compile_kernels

    if cache_directory() is None:
        raise InputError("the kernels have no place to be kept: name a folder that can be written with NUMBA_CACHE_DIR")
    with progress_bars():
        compile_kernels()
    print(printable(f"the kernels are in {cache_directory()}"))
    print("now run `simit doctor`, as the user that will reconstruct")
