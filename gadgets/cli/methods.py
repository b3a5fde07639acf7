"""List the reconstruction methods and their settings."""

from __future__ import annotations

import argparse

from gadgets.settings.model import SETTINGS, spelled


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> None:
    from recon_core.methods import METHODS  # loads the solvers

    width = max(map(len, METHODS)) + 2
    for name, method in METHODS.items():
        flags = [f"--weights {','.join(f'{n}={value:g}' for n, value in method.weights.items())}"] * bool(
            method.weights
        )
        flags += [f"--{own.replace('_', '-')} {spelled(SETTINGS[own].default) or '1,1,...'}" for own in method.settings]
        print(f"{name:<{width}}{'joint' if method.couples else 'alone':<7}{method.summary}")
        if flags:
            print(" " * (width + 7) + " ".join(flags))
    print(f"\nChoose one with --method (default: {SETTINGS['method'].default}). The flags show the defaults.")
    print("All take --iterations. Those marked `joint` couple the contrasts, unless given --no-joint.")
