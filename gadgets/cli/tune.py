"""Search for a method's best weights on fully sampled files, and write them as settings for --config."""

from __future__ import annotations

import argparse
import html
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from gadgets.cli.console import print_table, progress_bars
from gadgets.cli.trial import add_trial, checked_options, make_trial, number, sources, values_for
from gadgets.errors import printable, quoted
from gadgets.limits import Limits
from gadgets.output.destination import check_file, write_file
from gadgets.settings.model import Settings, spelled
from recon_core.errors import InputError
from recon_core.options import Options

_SIGNS = {"ssim": 1, "psnr": 1, "hfen": -1, "nrmse": -1}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    meaning = "the settings file to write (default: %(default)s)"
    parser.add_argument("-o", "--output", type=Path, default=Path("simit-tuned.json"), metavar="OUT.json", help=meaning)
    add = parser.add_argument_group("search").add_argument
    add("--measure", type=str.lower, choices=_SIGNS, default="ssim", help="what to optimise (default: %(default)s)")
    add("--only", metavar="A,B", help="the weights to search for (default: all)")
    add(
        "--grid", type=number(int, 3, 101), default=5, metavar="N", help="points per weight (default: 5; the paper: 11)"
    )
    add("--depth", type=number(int, 1, 20), default=3, metavar="N", help="how many grids, each finer (default: 3)")
    add_trial(parser)


def run(arguments: argparse.Namespace) -> None:
    from gadgets.comparison.search import IntervalSearch  # slow to import

    limits = Limits.from_environment()
    given = sources(arguments, limits)
    values = values_for(next((own["method"] for own in reversed(given) if "method" in own), Options.method), given)
    options, sign = checked_options(values), _SIGNS[arguments.measure]
    start = _tunable(options, arguments.only)
    check_file(arguments.output, [*arguments.inputs, *arguments.config])
    trial = make_trial(arguments, limits)

    def score(weights: Mapping[str, float]) -> float:
        try:
            return sign * trial.score(trial.run(_with(options, weights)), arguments.measure)
        except ArithmeticError:  # the solver diverged
            return -float("inf")

    with progress_bars() as stage:
        progress = stage(f"tuning {options.method}")
        search = IntervalSearch(score, start, arguments.grid, arguments.depth)
        search.run(progress)
    tuned = replace(Settings.from_values(values), options=_with(options, search.best)).on_record()
    parameters = {name: spelled(value) for name, value in ({"method": options.method} | tuned).items()}
    write_file(arguments.output, (json.dumps({"parameters": parameters}, indent=2) + "\n").encode())
    rows = [[name, f"{start[name]:g}", f"{search.best[name]:g}"] for name in start]
    scores = [arguments.measure, f"{sign * search.first_score:.4f}", f"{sign * search.best_score:.4f}"]
    print_table([[options.method, "before", "after"], *rows, scores])
    print(printable(f"wrote {arguments.output} after {len(search)} reconstructions. For a Gadgetron chain:"))
    for name, text in parameters.items():
        print(printable(f'  <property name="{name}" value="{html.escape(text)}"/>'))


def _tunable(options: Options, only: str | None) -> dict[str, float]:
    """Where the search starts. A weight of zero is switched off, and stays so."""
    from recon_core.methods import METHODS

    method = METHODS[options.method]
    weights = {"denoise": options.denoise} if "denoise" in method.settings else {**method.weights}
    weights = {name: value for name, value in (weights | options.named_weights()).items() if value}
    if not weights:
        raise InputError(f"the method {options.method} has no weights to tune")
    names = [name.strip().lower().replace("-", "_") for name in only.split(",")] if only else list(weights)
    for name in names:
        if name not in weights:
            raise InputError(f"{options.method} has no weight {quoted(name)} to tune; it has {', '.join(weights)}")
    return {name: weights[name] for name in names}


def _with(options: Options, weights: Mapping[str, float]) -> Options:
    if "denoise" in weights:
        return replace(options, denoise=weights["denoise"])
    return replace(
        options, weights=tuple(f"{n}={value:g}" for n, value in {**options.named_weights(), **weights}.items())
    )
