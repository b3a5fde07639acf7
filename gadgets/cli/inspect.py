"""Say what a raw file holds, and what will be done with it."""

from __future__ import annotations

import argparse
from pathlib import Path

from gadgets.cli.arguments import add_inputs, add_settings, configured_values, flag_values
from gadgets.errors import printable
from gadgets.files.containers import measurements_in, naming
from gadgets.intake.scan import Frame
from gadgets.intake.stream import Intake
from gadgets.limits import Limits
from gadgets.output.destination import check_file
from gadgets.report.summary import describe_frames, describe_stream
from gadgets.settings.sources import StreamSettings
from gadgets.transport.replay import NoiseShelf
from recon_core.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inputs(parser)
    parser.add_argument("--picture", type=Path, metavar="OUT.png", help="draw the sampling of each contrast")
    add_settings(parser)


def run(arguments: argparse.Namespace) -> None:
    limits, noise = Limits.from_environment(), NoiseShelf()
    base, flags = configured_values(arguments, limits), flag_values(arguments)
    if arguments.picture:
        check_file(arguments.picture, [*arguments.inputs, *arguments.config])
    examples: dict[tuple[str, int], Frame] = {}
    for path in arguments.inputs:
        for source, messages in measurements_in(path, limits):
            intake = Intake(StreamSettings(base, flags), limits, noise.find)
            with naming(source):
                try:
                    for message in messages:
                        intake.take(message)
                    drafts = intake.finish()
                finally:  # what is known helps to understand a refusal
                    if intake.header is not None:
                        print(printable(source))
                        _show(describe_stream(intake.header, intake))
                        noise.keep(intake.header, intake.own_noise())
                frames = [draft.frame() for draft in drafts]
            _show(describe_frames(drafts, frames, intake.settings))
            for frame in frames:
                examples.setdefault((source, frame.label.contrast), frame)
    if arguments.picture:
        from gadgets.report.sampling import draw_sampling  # slow to import

        if not examples:
            raise InputError("there is no sampling to draw: the input holds no image readouts")
        draw_sampling(list(examples.values()), arguments.picture)
        print(printable(f"wrote {arguments.picture}"))


def _show(facts: list[tuple[str, str]]) -> None:
    for name, text in facts:
        print(printable(f"  {name:<14}{text}"))
