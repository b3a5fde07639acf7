"""The `simit` command. Exit status: 0 done, 1 failed, 2 wrong call."""

from __future__ import annotations

import io
import logging
import sys
from collections.abc import Sequence
from functools import cache

from gadgets.cli import (
    batch,
    compare,
    demo,
    doctor,
    exams,
    export,
    health,
    inspect,
    install,
    methods,
    plan,
    recon,
    send,
    serve,
    tune,
)
from gadgets.cli.arguments import CommandParser, Version
from gadgets.cli.folders import with_folders_opened
from gadgets.cli.progress import COMPILING
from gadgets.errors import explain, quoted
from gadgets.quick_exit import exit_without_collecting
from gadgets.settings.model import nearest_setting

COMMANDS = (
    recon,
    batch,
    export,
    inspect,
    demo,
    plan,
    methods,
    compare,
    tune,
    serve,
    send,
    health,
    exams,
    install,
    doctor,
)


@cache
def command_line() -> CommandParser:
    parser = CommandParser(
        prog="simit",
        description="Joint multi-contrast MRI reconstruction. Research software, not a medical device.",
        epilog="Start with `simit demo`. `simit COMMAND --help` shows a command's flags and an example.",
    )
    parser.add_argument("--version", action=Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        summary = command.__doc__ or ""
        name = command.__name__.rpartition(".")[2]
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(run=command.run, parser=subparser)
        command.add_arguments(subparser)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    exit_without_collecting()
    parsed, unknown = command_line().parse_known_args(arguments)
    if unknown:
        nearest = nearest_setting(unknown[0].partition("=")[0], 0.6) if unknown[0].startswith("--") else None
        hint = f"; the nearest setting is --{nearest.replace('_', '-')}" if nearest else ""
        parsed.parser.error(f"unknown argument {quoted(unknown[0])}{hint}")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the characters of a protocol's name
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    logging.getLogger(COMPILING).setLevel(logging.INFO)
    try:
        if hasattr(parsed, "sequences"):  # as all commands have that read raw files
            takes_many_exams = parsed.run in (compare.run, tune.run, plan.run)
            parsed.inputs = with_folders_opened(parsed.inputs, as_one_exam=not takes_many_exams)
        parsed.run(parsed)
    except KeyboardInterrupt:
        print("simit: interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as under `| head`
        return 1
    except Exception as error:
        print(f"simit: error: {explain(error)}", file=sys.stderr)
        return 1
    return 0
