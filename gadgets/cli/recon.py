"""Reconstruct raw files as one exam, in the order given."""

from __future__ import annotations

import argparse
from pathlib import Path

from gadgets.cli.arguments import add_settings, configured_values, flag_values
from gadgets.cli.console import progress_bars, save
from gadgets.errors import explain
from gadgets.exam.store import ExamStore
from gadgets.limits import Limits
from gadgets.mrd.messages import Image
from gadgets.output.collection import ImageCollection
from gadgets.transport.replay import Replay
from recon_core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help="ISMRMRD, MRD stream or fastMRI files; - is standard input"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="OUT.h5", help="the ISMRMRD image file")
    parser.add_argument(
        "--store", type=Path, metavar="DIR", help="join the scans with those in this exam store, as if they came online"
    )
    add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    from gadgets.output.hdf5 import check_output  # slow to import

    limits = Limits.from_environment()
    check_output(arguments.output, [*arguments.inputs, *arguments.config])
    images = ImageCollection()
    store = ExamStore(arguments.store, limits) if arguments.store else None
    replay = Replay(configured_values(arguments, limits), flag_values(arguments), limits, store)
    failure = None
    with progress_bars() as stage:
        replay.read(arguments.inputs, images.add, stage)
        joint: list[Image] = []  # all or none of them go into the file
        try:
            replay.join(joint.append, stage("joint"))
            for image in joint:
                images.add(image)
        except Exception as error:
            failure = explain(error)
    if images.series():
        save(images, arguments.output, replay.remarks)
    if failure:
        kept = f" ({arguments.output} holds only the guidance images)" if images.series() else ""
        raise InputError(failure + kept)
