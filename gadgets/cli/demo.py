"""Simulate an exam of three scans, stream it through the server, and write its raw files and images."""

from __future__ import annotations

import argparse
from pathlib import Path

from gadgets.cli.console import print_table, progress_bars, save
from gadgets.errors import printable
from gadgets.output.destination import Destination


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("simit-demo"), metavar="DIR", help="default: %(default)s"
    )


def run(arguments: argparse.Namespace) -> None:
    from gadgets.demo.comparison import compare, draw, score_rows  # slow to import
    from gadgets.demo.raw_files import write_raw_files
    from gadgets.demo.scanner import COILS, RATE, SIZE, simulate_exam, simulate_full_exam
    from gadgets.demo.streaming import stream_exam

    folder = arguments.output
    folder.mkdir(parents=True, exist_ok=True)
    scans = simulate_exam()
    names = ", ".join(scan.name for scan in scans)
    print(f"Simulated {names}: {SIZE} x {SIZE}, {COILS} coils, one line in {RATE} as planned, and movement in between.")
    for name, written in (("raw", scans), ("fully-sampled", simulate_full_exam())):
        print(printable(f"wrote {', '.join(map(str, write_raw_files(written, folder / name)))}"))
    with progress_bars() as stage:
        images = stream_exam(scans, stage)
    save(images, Destination.named(folder / "images.h5"))
    comparisons = compare(scans, images)
    draw(comparisons, folder / "demo.png")
    print(f"wrote {folder / 'demo.png'}\n")
    print_table(score_rows(comparisons))
