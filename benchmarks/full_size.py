"""Two exams of clinical size, simulated as ISMRMRD files. The anatomy changes from slice to slice."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from scipy.spatial.transform import Rotation

from gadgets.mrd.messages import Flag
from recon_core.encoding.fourier import resize, to_image, to_kspace
from recon_core.simulation.coils import coil_maps
from recon_core.simulation.grid import coordinates
from recon_core.simulation.masks import sampling_mask
from recon_core.simulation.phantom import CONTRASTS, brain_at

NOISE_STD = 0.02
_SPACE = """<matrixSize><x>{0}</x><y>{1}</y><z>{2}</z></matrixSize>
<fieldOfView_mm><x>{0}</x><y>{1}</y><z>{3}</z></fieldOfView_mm>"""
_HEADER = """<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<measurementInformation><measurementID>1_2_3_{number}</measurementID><patientPosition>HFS</patientPosition>
<protocolName>{name}</protocolName></measurementInformation>
<experimentalConditions><H1resonanceFrequency_Hz>123200000</H1resonanceFrequency_Hz></experimentalConditions>
<encoding><encodedSpace>{encoded}</encodedSpace><reconSpace>{recon}</reconSpace>
<encodingLimits/><trajectory>cartesian</trajectory></encoding></ismrmrdHeader>"""


@dataclass(frozen=True)
class Exam:
    shape: tuple[int, int, int]  # (z, y, x)
    coils: int
    rate: int
    is_volume: bool
    moving: bool = False  # by two millimetres and two degrees more with each scan
    scans: int = len(CONTRASTS)  # beyond these, the contrasts come round again with other masks and noise

    def name(self, c: int) -> str:
        return CONTRASTS[c] if c < len(CONTRASTS) else f"scan{c + 1}"

    def truth(self, c: int) -> np.ndarray:
        halves = np.array(self.shape) / 2
        z, y, x = (axis * half for axis, half in zip(coordinates(self.shape), halves, strict=True))
        cos, sin = Rotation.from_euler("z", 2 * c * self.moving, degrees=True).as_matrix()[:2, 0]
        y, x = cos * y - sin * x - 2 * c * self.moving, cos * x + sin * y
        heights = z / halves[0] * (1 if self.is_volume else 0.8)
        pixel = 2 / min(self.shape[1:])
        return np.concatenate(
            [brain_at(own[None], y / halves[1], x / halves[2], pixel)[CONTRASTS[c % len(CONTRASTS)]] for own in heights]
        )

    def mask(self, c: int) -> np.ndarray:
        """[z, y]"""
        rng = np.random.default_rng(c)
        if self.is_volume:
            return sampling_mask(self.shape[:2], "2d", self.rate, rng, centre=20)
        return np.broadcast_to(sampling_mask(self.shape[1:], "1d", self.rate, rng)[:, 0], self.shape[:2])

    def write(self, folder: Path) -> Iterator[tuple[Path, np.ndarray, np.ndarray]]:
        """For each scan its file, the true magnitudes, and its lines [coil, line, x] without oversampling."""
        maps = coil_maps(self.shape, self.coils, np.random.default_rng(0))
        axes = (0, 1, 2) if self.is_volume else (1, 2)
        for c, name in enumerate(map(self.name, range(self.scans))):
            truth, mask, rng = self.truth(c), self.mask(c), np.random.default_rng(10 + c)
            lines = np.stack([to_kspace(truth * coil, axes)[mask] for coil in maps])
            wide = to_kspace(resize(to_image(lines, (-1,)), (2 * self.shape[2],)), (-1,))
            wide += _noise(rng, wide.shape)
            self._write_scan(folder / f"{name}.h5", c, _noise(rng, (self.coils, 32, wide.shape[2])), wide)
            narrow = to_kspace(resize(to_image(wide, (-1,)), self.shape[2:]), (-1,))
            yield folder / f"{name}.h5", np.abs(truth), narrow

    def _write_scan(self, path: Path, c: int, noise: np.ndarray, lines: np.ndarray) -> None:
        nz, ny, nx = self.shape
        depth = (nz, nz) if self.is_volume else (1, 4)
        spaces = {name: _SPACE.format(width, ny, *depth) for name, width in (("encoded", 2 * nx), ("recon", nx))}
        rows = np.zeros(noise.shape[1] + lines.shape[1], ismrmrd.hdf5.acquisition_dtype)
        for row, samples in zip(rows, (*noise.swapaxes(0, 1), *lines.swapaxes(0, 1)), strict=True):
            row["traj"], row["data"] = np.zeros(0, np.float32), samples.ravel().view(np.float32)
        head, (z, y) = rows["head"], np.nonzero(self.mask(c))
        head["version"], head["active_channels"] = 1, self.coils
        head["number_of_samples"], head["center_sample"] = 2 * nx, nx
        head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
        head["flags"][: noise.shape[1]], imaging = Flag.NOISE, head[noise.shape[1] :]
        imaging["idx"]["kspace_encode_step_1"] = y
        imaging["idx"]["kspace_encode_step_2" if self.is_volume else "slice"] = z
        if not self.is_volume:
            imaging["position"][:, 2] = 4 * (z - nz // 2)
            imaging["flags"][np.flatnonzero(np.diff(z))] = Flag.LAST_IN_SLICE
        imaging["flags"][-1] = Flag.LAST_IN_SLICE | Flag.LAST_IN_MEASUREMENT
        with h5py.File(path, "w") as file:
            header = _HEADER.format(number=c + 1, name=self.name(c), **spaces)
            file.create_dataset("dataset/xml", data=[header.encode()], dtype=h5py.string_dtype("ascii"))
            file.create_dataset("dataset/data", data=rows, maxshape=(None,))


def _noise(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(NOISE_STD / 2**0.5)


VOLUME = Exam((88, 256, 192), coils=32, rate=8, is_volume=True)
SLICES = Exam((30, 320, 320), coils=20, rate=4, is_volume=False)
