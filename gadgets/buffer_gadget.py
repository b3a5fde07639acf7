"""The first gadget: buffer readouts per contrast."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from gadgets.intake.draft import Draft
from gadgets.mrd.messages import Message, Pause
from gadgets.pipeline.context import Context, EndOfScan
from recon_core.compute.urgency import urgent


def buffer_readouts(messages: Iterable[Message | Pause], context: Context) -> Iterator[Draft | EndOfScan]:
    """Yields a draft of each frame as soon as it looks complete, and all of them once more when the scan has ended.

    The work for each readout is small, so that reading keeps up with a scanner. `gadgets.intake` does it.
    """
    intake, early = context.intake, context.early
    for message in messages:
        if context.unwanted.is_set():
            return
        if early and intake.buffer:
            early.begin()
            early = None
        if isinstance(message, Pause):
            yield from intake.pause()
        elif draft := intake.take(message):
            yield draft
    if intake.header is not None and not context.unwanted.is_set():  # without a header, the peer only had a question
        context.mark("received")
        with urgent():
            context.final_drafts = intake.finish()
        yield EndOfScan(context.final_drafts)
