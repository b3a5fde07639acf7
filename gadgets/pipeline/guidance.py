"""Guidance images, made on a thread of their own so that reading never waits for a solver."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from gadgets.intake.calibration import Plan
from gadgets.intake.draft import Draft
from gadgets.intake.scan import Frame, FrameKey
from gadgets.mrd.messages import Image
from gadgets.output.images import ImageMaker
from gadgets.output.record import Result
from gadgets.output.series import GUIDANCE
from gadgets.settings.model import Settings
from recon_core.errors import InputError

Send = Callable[[Image], None]
Progress = Callable[[float], None]


class Guidance:
    def __init__(self, send: Send, settings: Settings, first_contrast: int) -> None:
        self._send, self._first_contrast = send, first_contrast
        self._options = replace(settings.options, contrast_weights=())
        self._images = ImageMaker(GUIDANCE, settings)
        self._worker = ThreadPoolExecutor(1, "guidance")
        self._sent: dict[FrameKey, tuple[Plan, np.ndarray]] = {}
        self._peaks: dict[int, float] = {}
        self._failure: Exception | None = None

    def offer(self, draft: Draft) -> None:
        """Send the image of a frame that looks complete."""
        self._worker.submit(self._guide, draft, final=False)

    def check(self) -> None:
        """Raise what has gone wrong with a frame so far."""
        if self._failure is not None:
            raise self._failure

    def finish(self, drafts: list[Draft], progress: Progress | None = None) -> list[Frame]:
        """Send what has changed or is still missing, and return the final frames."""
        drafts = sorted(drafts, key=lambda draft: (draft.label.order, draft.label.contrast))
        futures: list[Future[Frame | None]] = [self._worker.submit(self._guide, draft, final=True) for draft in drafts]
        frames = []
        for future in futures:
            frame = future.result()
            self.check()
            frames += [frame] if frame else []
            if progress:
                progress(len(frames) / len(futures))
        return sorted(frames, key=lambda frame: frame.label.key)

    def close(self, cancel: bool) -> None:
        """Unless cancelled, wait for the images that are under way: they are good even if the scan is not."""
        self._worker.shutdown(wait=not cancel, cancel_futures=cancel)

    def _guide(self, draft: Draft, final: bool) -> Frame | None:
        try:
            return None if self._failure else self._with_guidance(draft, final)
        except Exception as error:
            self._failure = error
            return None

    def _with_guidance(self, draft: Draft, final: bool) -> Frame | None:
        from recon_core.exam import guide  # loaded here, while the reader goes on

        frame = draft.frame()
        label = frame.label
        if label.key not in self._sent or self._sent[label.key][0] != draft.plan:
            try:
                outcome = guide(frame.measurement(), self._options)
            except InputError:
                if final:
                    raise
                return None  # what it lacks may still come
            contrast = self._first_contrast + label.contrast
            if contrast not in self._peaks:
                self._peaks[contrast] = draft.expected_peak()
            result = Result(label, outcome, contrast, self._peaks[contrast], [label.protocol_name])
            for image in self._images.make(result):
                self._send(image)
            self._sent[label.key] = (draft.plan, outcome.image)
        return replace(frame, guidance=self._sent[label.key][1])
