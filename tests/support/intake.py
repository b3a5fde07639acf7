"""Intake on its own, for what the images are too forgiving to show."""

import io

from gadgets.intake.scan import Scan
from gadgets.intake.stream import Intake
from gadgets.limits import Limits
from gadgets.mrd.wire import read_messages
from gadgets.settings.sources import StreamSettings


def intake_of(stream, limits=None, noise=None, **flags):
    limits = limits or Limits()
    intake = Intake(StreamSettings({}, flags), limits, lambda header: noise)
    for message in read_messages(io.BytesIO(stream), limits):
        intake.take(message)
    return intake


def scan_of(raw, **keywords):
    stream = raw if isinstance(raw, bytes) else raw.stream()
    return Scan(tuple(draft.frame() for draft in intake_of(stream, **keywords).finish()))
