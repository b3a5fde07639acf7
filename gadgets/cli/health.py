"""Ask a running `simit serve` whether it is well: it answers, and can write to its exam store."""

from __future__ import annotations

import argparse

from gadgets.cli.arguments import add_address
from gadgets.limits import Limits
from gadgets.mrd import wire
from gadgets.mrd.messages import Query, Response
from gadgets.transport.client import exchange
from gadgets.transport.conversation import HEALTH_QUERY, HEALTHY
from recon_core.errors import InputError

_PATIENCE_SECONDS = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_address(parser)


def run(arguments: argparse.Namespace) -> None:
    question, limits = wire.message_bytes(Query(1, HEALTH_QUERY)), Limits(idle_seconds=_PATIENCE_SECONDS)
    replies = exchange((arguments.host, arguments.port), [question], limits)
    answers = [reply.content for reply in replies if isinstance(reply, Response)]
    if answers != [HEALTHY]:
        raise InputError(f"the server is not well: {b' '.join(answers).decode(errors='replace') or 'no answer'}")
    print("ok")
