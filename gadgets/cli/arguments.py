"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from gadgets.limits import Limits
from gadgets.settings.model import SETTINGS, Settings, Values, convert
from gadgets.settings.sources import read_settings_file
from recon_core.errors import InputError


class Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version  # slow to import

        print(f"gadgetron-simit {version('gadgetron-simit')}")
        parser.exit()


def add_settings(parser: argparse.ArgumentParser) -> None:
    """`--config`, and a flag for each setting."""
    group = parser.add_argument_group("settings")
    group.add_argument(
        "--config", type=Path, action="append", default=[], metavar="CHAIN.xml", help="a chain or a JSON parameter file"
    )
    for name, setting in SETTINGS.items():
        flag, meaning = f"--{name.replace('_', '-')}", setting.metadata["help"].replace("%", "%%")
        if isinstance(setting.default, bool):
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=meaning)
        else:
            metavar = "|".join(setting.metadata.get("choices", ())) or name.rpartition("_")[2].upper()
            default = f" Default: {setting.default}." if setting.default else ""
            group.add_argument(flag, type=partial(_flag_value, name), metavar=metavar, help=meaning + default)


def add_store(parser: argparse.ArgumentParser, default: object = None) -> None:
    meaning = "the exam store (default: $SIMIT_STORE, else ~/.local/state/gadgetron-simit)"
    parser.add_argument("--store", type=Path, metavar="DIR", default=default, help=meaning)


def configured_values(arguments: argparse.Namespace, limits: Limits) -> Values:
    """Of the `--config` files; a later one overrides an earlier."""
    return {name: value for path in arguments.config for name, value in read_settings_file(path, limits).items()}


def flag_values(arguments: argparse.Namespace) -> Values:
    return {name: value for name in SETTINGS if (value := getattr(arguments, name)) is not None}


def _flag_value(name: str, text: str) -> Any:
    try:
        value = convert(name, text)
        Settings.from_values({name: value})
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return value
