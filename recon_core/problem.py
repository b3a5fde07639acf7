"""What a method gets: the contrasts of one plane, calibrated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from recon_core.calibration.centre import Calibration
from recon_core.calibration.refinement import refined
from recon_core.compute.heap import keep_freed_arrays
from recon_core.compute.pace import Pace
from recon_core.encoding.fourier import to_kspace
from recon_core.encoding.interface import Sampling
from recon_core.encoding.mixed import encoding_for
from recon_core.encoding.sampling import CartesianSampling


@dataclass(frozen=True)
class VirtualCoils:
    """What ties the virtual coils of one plane to the real ones. Echoes with the same `scan` have the same."""

    scan: int
    to_real: np.ndarray  # [coil, virtual coil], back to the scale of the input
    phase_reference: np.ndarray  # [virtual coil, y, x], on a coarse grid: the combination that has phase zero
    given_maps: np.ndarray | None  # complex64 [virtual coil, y, x], on the scale of the samples

    @property
    def noise(self) -> float:
        """That of the quietest virtual coil, on the scale of the input: one loud channel must not hide anatomy."""
        if self.given_maps is not None:
            return 1 / max(float(np.linalg.norm(self.given_maps, axis=0).max()), 1e-30)
        return float(np.linalg.norm(self.to_real, axis=0).min())


@dataclass(frozen=True)
class Contrast:
    """One contrast in one plane, in virtual coils whose noise is white and of size one."""

    sampling: Sampling
    samples: np.ndarray  # complex64 [coil, sample]
    maps: np.ndarray = field(default_factory=lambda: np.empty(0))  # complex64 [set, coil, y, x], once they are known
    peak: float = 1.0  # the brightest zero-filled pixel; in a slab that of all planes, so that they share one scale
    weight: float = 1.0  # the user's factor on its individual penalties
    calibration: Calibration | None = None
    coils: VirtualCoils | None = None
    guidance: np.ndarray | None = None  # complex64 [y, x]: its survey or first stage, on the input's scale
    start: np.ndarray | None = None  # complex64 [set, y, x]: that image, as the maps see it
    has_surveys_maps: bool = False  # or those of a first stage
    is_companion: bool = False
    pose: np.ndarray | None = None  # the matrix for `Shears`, if the patient has moved since the first contrast
    span: tuple[float, float] = (0.0, 1.0)  # the shares of the method's schedule between which it is to be solved
    compact_maps: np.ndarray | None = None  # those that a first stage ended on, together with `start`

    @classmethod
    def companion(cls, image: np.ndarray, peak: float, weight: float) -> Contrast:
        """Another scan's image [y, x], in units of its noise, as if fully sampled. It only informs the prior."""
        everything, start = CartesianSampling(np.ones(image.shape, bool)), image[None].astype(np.complex64)
        samples, maps = everything.from_grid(to_kspace(start)), np.ones((1, 1, *image.shape), np.complex64)
        return cls(everything, samples, maps, peak, weight, start=start, is_companion=True)

    @property
    def noise_power(self) -> float:
        """The mean square of the noise in `samples`."""
        return float(self.sampling.variances.mean())

    @property
    def has_estimated_maps(self) -> bool:
        return self.coils is not None and self.coils.given_maps is None


class Problem:
    """Find images [contrast, set, y, x] for which `encoding.forward(images)` is `samples` plus the noise."""

    def __init__(self, contrasts: Sequence[Contrast], pace: Pace = Pace()) -> None:  # noqa: B008 (it is frozen)
        keep_freed_arrays()
        self.contrasts, self.pace = contrasts, pace
        samplings = [contrast.sampling for contrast in contrasts]
        self.encoding = encoding_for(samplings, [contrast.maps for contrast in contrasts])
        self.samples = np.concatenate([contrast.samples for contrast in contrasts], axis=None)
        self.peaks = np.array([contrast.peak for contrast in contrasts])
        self.contrast_weights = np.array([contrast.weight for contrast in contrasts])
        self.hurried = False  # whether steps were left out to keep to the time budget
        self.span = min((contrast.span for contrast in contrasts if not contrast.is_companion), default=(0.0, 1.0))
        # Without a centre, wrong maps and an aliased image can fit the samples as well as the truth does.
        self._adjustable = [
            contrast.has_estimated_maps
            and len(contrast.samples) > 1
            and contrast.sampling.has_centre
            and contrast.compact_maps is None
            for contrast in contrasts
        ]

    def steps(self, count: int) -> Iterator[int]:
        """`range(count)` for the main loop of a method. It reports progress, and skips steps if time is short."""
        for taken, step in enumerate(self.pace.steps(count)):
            self.hurried |= step != taken
            yield step

    def start(self) -> np.ndarray:
        """Each contrast's own start, or else its zero-filled image."""
        has_starts = all(contrast.start is not None for contrast in self.contrasts)
        images = self.encoding.new_images() if has_starts else self.encoding.adjoint(self.samples)
        for image, contrast in zip(images, self.contrasts, strict=True):
            if contrast.start is not None:
                image[:], image[: len(contrast.start)] = 0, contrast.start
        return images

    def residual(self, images: np.ndarray, first: int = 0) -> np.ndarray:
        """That of contrasts before `first` is not needed, and may be anything."""
        predicted = self.encoding.forward(images, first=first)
        return np.subtract(self.samples, predicted, out=predicted)

    def scaled_to(self, peak: float) -> tuple[np.ndarray, np.ndarray]:
        """The samples with each contrast scaled to that peak, and the gains that did it, shaped to divide images."""
        gains = (peak / self.peaks).astype(np.float32)
        scaled = [contrast.samples * gain for contrast, gain in zip(self.contrasts, gains, strict=True)]
        return np.concatenate(scaled, axis=None), gains[:, None, None, None]

    def refine_maps(self, images: np.ndarray, is_early: bool = False, residual: np.ndarray | None = None) -> bool:
        """Improve the estimated maps of `encoding` to fit these images, and say whether any changed.

        Maps that fit are not looked at again, unless it `is_early`: a rough image can hide their errors. A caller who
        has the `residual` of the images may pass it.
        """
        if not any(self._adjustable):
            return False
        residual = self.residual(images, self._adjustable.index(True)) if residual is None else residual
        maps = refined(self.encoding, residual, images, self._adjustable)
        changed = [new is not old for new, old in zip(maps, self.encoding.maps, strict=True)]
        if not is_early:
            self._adjustable = [free and has for free, has in zip(self._adjustable, changed, strict=True)]
        if any(changed):
            self.encoding.set_maps(maps)
            # The old maps can go, which in a block of planes is much memory.
            self.contrasts = [replace(old, maps=new) for old, new in zip(self.contrasts, maps, strict=True)]
        return any(changed)
