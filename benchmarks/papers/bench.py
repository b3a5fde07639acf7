"""What the experiments share: simulated scans, the papers' measures, tables and plots."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import recon_core
from recon_core import metrics
from recon_core.encoding.fourier import to_kspace
from recon_core.methods import METHODS
from recon_core.simulation.masks import sampling_mask

PLOTS = Path(__file__).resolve().parents[2] / "docs" / "plots"

Measure = Callable[[np.ndarray, np.ndarray], float]
Curves = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Scan:
    truth: np.ndarray  # [contrast, y, x]
    kspace: np.ndarray
    mask: np.ndarray
    noise_std: float | None

    @classmethod
    def of(cls, images: np.ndarray, kind: str, rate: float, seed: int = 0, noise_std: float = 0.0) -> Scan:
        """One coil, and a mask for each contrast."""
        rng = np.random.default_rng(seed)
        mask = np.stack([sampling_mask(images.shape[1:], kind, rate, rng) for _ in images])
        noise = rng.standard_normal((*images.shape, 2)) @ [1, 1j] * noise_std / 2**0.5
        return cls(images, (to_kspace(images) + noise)[:, None], mask, noise_std)

    def only(self, contrasts: Sequence[int]) -> Scan:
        return Scan(*(own[list(contrasts)] for own in (self.truth, self.kspace, self.mask)), self.noise_std)

    def solve(self, method: str, **settings: Any) -> np.ndarray:
        return np.abs(
            recon_core.reconstruct(self.kspace, self.mask, None, self.noise_std, method, align=False, **settings).images
        )

    def score(self, images: np.ndarray, measure: Measure = metrics.psnr) -> float:
        """The mean over the contrasts. The default is the SIMIT paper's pSNR, of the whole image."""
        return float(np.mean([measure(*pair) for pair in zip(self.truth, images, strict=True)]))

    def best(
        self, method: str, candidates: Iterable[Mapping[str, float]], measure: Measure = metrics.psnr, **settings: Any
    ) -> tuple[float, Mapping[str, float]]:
        """The highest score of these weights, and the weights that gave it."""
        tried = ((self.score(self.solve(method, weights=own, **settings), measure), own) for own in candidates)
        return max(tried, key=lambda pair: pair[0])


def scaled(method: str, factors: Iterable[float], *names: str) -> list[dict[str, float]]:
    """The method's weights, or only those named, times each factor."""
    weights = METHODS[method].weights
    return [{name: weights[name] * factor for name in names or weights} for factor in factors]


def snr(truth: np.ndarray, image: np.ndarray, roi: Any = ...) -> float:
    """The variance of the truth over the mean square error, in dB, as in the FCSA-MT and NLR-SPIRiT papers."""
    return float(10 * np.log10(np.abs(truth)[roi].var() / np.mean((np.abs(truth) - image)[roi] ** 2)))


def spelled(weights: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.3g}" for name, value in weights.items())


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown."""
    for row in (head, ["---"] * len(head), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |")
    print(flush=True)


def plot(name: str, x_label: str, y_label: str, panels: Mapping[str, tuple[Sequence[float], Curves]]) -> None:
    figure = Figure(figsize=(4 * len(panels) + 2, 3.6), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, (x, curves)) in zip(row, panels.items(), strict=True):
        for label, y in curves.items():
            axes.plot(x, y, "o-", label=label, markersize=4)
        axes.set(title=title, xlabel=x_label, ylabel=y_label, xticks=x)
        axes.grid(alpha=0.3)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    PLOTS.mkdir(parents=True, exist_ok=True)
    figure.savefig(PLOTS / f"{name}.png", dpi=90, metadata={"Software": None})
