"""The third gadget: put the scan into its exam, and start the joint stage if the protocol is now complete."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from gadgets.mrd.image import Image
from gadgets.pipeline.context import Context
from gadgets.pipeline.guidance import Received
from gadgets.pipeline.stored import conclude


def trigger_joint(items: Iterable[Image | Received], context: Context) -> Iterator[Image]:
    """Passes images on, and yields the joint images that a finished scan makes due. `conclude` decides which."""
    for item in items:
        if isinstance(item, Received):
            assert context.store is not None
            context.before_joint(item)
            early = context.early.stop() if context.early else None
            context.conclusion = yield from conclude(item, context.store, context.progress, context.after_joint, early)
        else:
            yield item
