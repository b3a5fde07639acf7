"""The guidance images of one scan. A frame is solved again only if it has changed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gadgets.exam.coils import ScanWithCoils
from gadgets.intake.calibration import FramePlan
from gadgets.intake.draft import Draft
from gadgets.intake.noise import Noise
from gadgets.intake.scan import Frame, FrameKey, Scan
from gadgets.mrd.header import Header
from gadgets.mrd.image import Image
from gadgets.output.images import ImageMaker
from gadgets.output.record import ImageRecord
from gadgets.output.series import GUIDANCE
from gadgets.pipeline.context import Context
from gadgets.settings.model import Settings
from recon_core.compute.urgency import urgent
from recon_core.errors import InputError
from recon_core.measurement import Outcome


@dataclass(frozen=True)
class Received:
    """A stream that has ended regularly."""

    header: Header
    settings: Settings
    scan: Scan | None  # None for a noise or adjustment scan
    noise: Noise | None
    skipped: Counter[str]  # readouts, by reason
    guidance: Guidance | None  # only if some frames still lack theirs; it keeps the scan's readouts in memory

    @property
    def with_coils(self) -> ScanWithCoils:
        assert self.scan is not None
        return ScanWithCoils(self.scan, self.header.coil_names)

    @property
    def refusal(self) -> str:
        """For a scan that lacks calibration lines, and has found no lender."""
        assert self.guidance is not None
        return f"{self.guidance.lack_of_calibration}, and no other scan of the exam has these coils at this place"

    def late_images(self, solved: Sequence[tuple[Frame, Outcome]]) -> list[Image]:
        """The guidance of frames that have borrowed their coil maps."""
        return [image for pair in solved if self.guidance for image in self.guidance.late_images(*pair)]


class Guidance:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._maker: ImageMaker | None = None  # the settings are final only from the first readout on
        self._sent: dict[FrameKey, tuple[FramePlan, Outcome]] = {}
        self._peaks: dict[int, float] = {}
        self._uncalibrated: dict[FrameKey, Draft] = {}
        self.lack_of_calibration = ""  # why some final frames have no guidance

    def early_images(self, drafts: Sequence[Draft]) -> Iterator[Image]:
        for frame, images in self._guide(drafts):
            yield from images
            if images and self._context.early:
                self._context.early.add(frame.guided_by(self._sent[frame.label.key][1]))

    def finish(self, drafts: list[Draft]) -> Iterator[Image | Received]:
        """The images that have changed or are still missing, and then the scan."""
        intake, frames = self._context.intake, []
        for frame, images in self._guide(sorted(drafts, key=lambda draft: (draft.label.order, draft.label.contrast))):
            yield from images
            key = frame.label.key
            frames.append(frame if key in self._uncalibrated else frame.guided_by(self._sent[key][1]))
            self._context.guidance_progress(len(frames) / len(drafts))
        self._context.mark("guidance")
        scan = Scan(tuple(sorted(frames, key=lambda frame: frame.label.key))) if frames else None
        assert intake.header is not None
        late = self if self.lack_of_calibration else None
        yield Received(intake.header, intake.settings, scan, intake.measured_noise(), intake.skipped, late)

    def late_images(self, frame: Frame, outcome: Outcome) -> list[Image]:
        return self._images(self._uncalibrated[frame.label.key], frame, outcome)

    def _guide(self, drafts: Sequence[Draft]) -> Iterator[tuple[Frame, list[Image]]]:
        """Slices that wait together are solved side by side. A slab keeps all threads busy on its own."""
        if not drafts:
            return
        from recon_core.compute.parallel import each  # loaded here, while the reader goes on

        def solve(job: tuple[Draft, Frame]) -> tuple[Frame, Outcome | None]:
            draft, frame = job
            is_due = self._sent.get(draft.key, [None])[0] != draft.plan
            return frame, self._solve(draft, frame) if is_due else None

        def with_frame(draft: Draft) -> tuple[Draft, Frame]:
            with urgent():
                return draft, draft.frame()

        jobs = map(with_frame, drafts)
        solved = map(solve, jobs) if any(draft.grid.z.size > 1 for draft in drafts) else each(solve, jobs, len(drafts))
        for draft, (frame, outcome) in zip(drafts, solved, strict=True):
            yield frame, [] if outcome is None else self._images(draft, frame, outcome)

    def _solve(self, draft: Draft, frame: Frame) -> Outcome | None:
        with urgent():  # in a process that Gadgetron has just started, loading takes longer than solving
            from recon_core.exam import guide

        try:
            return guide(frame.measurement(), draft.settings.options)
        except InputError as error:
            if not draft.is_final:
                return None  # what it lacks may still come
            samples = frame.lines.samples
            if draft.plan.calibration or len(samples) == 1 or not np.isfinite(samples).all():
                raise
            self._uncalibrated[frame.label.key], self.lack_of_calibration = draft, str(error)
            return None  # another scan of the exam may lend it coil maps

    def _images(self, draft: Draft, frame: Frame, outcome: Outcome) -> list[Image]:
        label, contrast = frame.label, self._context.first_contrast + frame.label.contrast
        if contrast not in self._peaks:
            self._peaks[contrast] = draft.expected_peak()
        self._maker = self._maker or ImageMaker(GUIDANCE, draft.settings)
        self._sent[draft.key] = (draft.plan, outcome)
        return self._maker.make(ImageRecord(label, outcome, contrast, self._peaks[contrast], [label.protocol_name]))
