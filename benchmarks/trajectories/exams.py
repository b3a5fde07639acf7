"""Whole exams: a radial scan among Cartesian ones, the choice of spokes, signal from outside, and a large stack."""

import os
import subprocess
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import h5py
import ismrmrd
import numpy as np
from scipy import ndimage

import recon_core
from benchmarks.reference_cases import cases as public
from benchmarks.reference_cases import row
from benchmarks.trajectories.against_bart import ours
from benchmarks.trajectories.cases import COILS, MATRIX, NOISE, Exam, sampled, scanned
from gadgets.mrd.messages import Flag
from gadgets.planning.spokes import plan_spokes
from recon_core.encoding.fourier import resample, resize, to_kspace
from recon_core.metrics import nrmse
from recon_core.simulation import trajectories
from recon_core.simulation.coils import coil_maps
from recon_core.simulation.grid import coordinates
from recon_core.simulation.phantom import CONTRASTS, brain_at
from tests.support.off_grid import TrajectoryScan
from tests.support.product import SIMIT, Server, read_images
from tests.support.rawdata import RawScan, padded

_NAMES = ("T1", "T2", "FLAIR")
STACK, STACK_COILS, STACK_SPOKES = (64, 256, 256), 16, 64


@dataclass(frozen=True)
class OfImage(RawScan):
    """Scans `seen`, the coil images [coil, y, x]. Its Cartesian lines are those of `kept`."""

    seen: np.ndarray = field(default=None, compare=False)
    kept: np.ndarray = field(default=None, compare=False)

    def kspace(self, echo: int = 0, slice_: int = 0, frame: int = 0) -> np.ndarray:
        return to_kspace(padded(self.seen, (self.rows, self.columns * self.readout_oversampling)))[:, None]

    def _line_flags(self, row: int, echo: int) -> list[int] | None:
        return [] if self.kept[row] else None


@dataclass(frozen=True)
class SpokesOfImage(TrajectoryScan):
    seen: np.ndarray = field(default=None, compare=False)

    def coil_images(self, echo: int, slice_: int, frame: int) -> np.ndarray:
        return self.seen[:, None]


def _through_server(server: Server, images: np.ndarray, patient: str, **settings: object) -> np.ndarray:
    rng = np.random.default_rng(1)
    seen = public.with_phase(images, rng)[:, None] * public.coil_maps(images.shape[1:], COILS, rng)
    common = {"rows": MATRIX, "columns": MATRIX, "pixel_mm": 1.2, "coils": COILS, "patient": patient}
    common["study_uid"] = "1.2.3"
    scans = [SpokesOfImage(**common, name="T1", count=40, noise_std=NOISE * 2**0.5, seen=seen[0])]
    for c in (1, 2):
        kept = public.sampling_mask(images.shape[1:], "1d", 4, rng)[:, 0]
        scans.append(OfImage(**common, name=_NAMES[c], look=c, seed=c, noise_std=NOISE, seen=seen[c], kept=kept))
    joint = [server.send(scan, expected_contrasts=3, **settings) for scan in scans][-1].joint
    return np.array([image.pixels[0] for image in joint])


def _lesions(roi: np.ndarray) -> np.ndarray:
    """Those of the public lesion test: discs of 2 to 9 pixels in radius, at 0.3 of the peak."""
    rng, inside = np.random.default_rng(5), np.argwhere(ndimage.binary_erosion(roi, iterations=18))
    lesions, (y, x) = np.zeros(roi.shape), np.indices(roi.shape)
    for radius in (9, 6, 4, 4, 2, 2, 2, 2):
        cy, cx = inside[rng.integers(len(inside))]
        inside = inside[np.hypot(*(inside - (cy, cx)).T) > radius + 12]
        lesions[np.hypot(y - cy, x - cx) <= radius] = 0.3
    return lesions


def mixed() -> None:
    """a radial T1 with a Cartesian T2 and FLAIR, as three scans through `simit serve`"""
    images = np.abs(resample(public.images("lesion_4contrast")[[0, 2, 3]], (MATRIX, MATRIX)))
    images /= images.max((1, 2), keepdims=True)
    roi = public.object_roi(images)
    lesions = _lesions(roi)
    edges = lesions - ndimage.gaussian_filter(lesions, 1.5)
    with tempfile.TemporaryDirectory() as folder, Server(Path(folder)) as server:
        joint, alone = _through_server(server, images, "a"), _through_server(server, images, "b", joint="false")
        for c, name in enumerate(_NAMES):
            together, apart = (public.psnr(Exam([], [], MATRIX, images[[c]], roi), one[[c]]) for one in (joint, alone))
            marked = images + lesions * (np.arange(3) == c)[:, None, None]
            shares = ((_through_server(server, marked, name) - joint) * edges).sum((1, 2)) / (lesions * edges).sum()
            leaked = f"{np.abs(np.delete(shares, c)).max():.2%}"
            row(name, "pSNR", together, "alone", apart, "gain", together - apart, "its lesions leak", leaked)


def planned_spokes() -> None:
    """pSNR with the same 38 spokes in all contrasts, and with those of `simit plan --spokes even` and `golden-angle`"""
    for name, contrasts in (("lesion_4contrast", [0, 2, 3]), ("sagittal_pd_t1_t2", [0, 1, 2])):
        plans = [list(map(plan_spokes(MATRIX, [8] * 3, golden).coordinates, range(3))) for golden in (False, True)]
        exams = [scanned(public.images(name)[contrasts], paths, 1) for paths in (plans[0][:1] * 3, *plans)]
        row(name, *(public.psnr(exam, ours(exam)[0]) for exam in exams))


def outside() -> None:
    """pSNR of a head by 64 spokes: alone, beside a bright arm outside the field of view, and that without widening"""
    rng, wide = np.random.default_rng(0), (2 * MATRIX, 2 * MATRIX)
    head = np.abs(resample(public.images("lesion_4contrast")[:1], (MATRIX, MATRIX)))
    head /= head.max()
    y, x = np.indices(wide) - MATRIX
    arm = 1 / (1 + np.exp(np.clip(2 * (np.hypot(y - 20, x - 0.72 * MATRIX) - 22), -50, 50)))
    paths, maps = trajectories.golden_angle(MATRIX, 64), public.coil_maps(wide, COILS, rng)
    noise, scores = NOISE * rng.standard_normal((COILS, *paths.shape)) @ [1, 1j], []
    for body in (resize(head, wide), resize(head, wide) + arm):
        exam = Exam([2 * sampled(body * maps, 2 * paths) + noise], [paths], MATRIX, head, public.object_roi(head))
        scores.append(public.psnr(exam, ours(exam)[0]))
    with mock.patch("recon_core.workflow.trajectories.reach_of", lambda lines: np.ones(2)):
        row(*scores, public.psnr(exam, ours(exam)[0]))


def steps() -> None:
    """pSNR after 17, 34 and 100 steps: by spokes, and by Cartesian lines"""
    images = public.images("lesion_4contrast")[[0, 2]]
    exam = scanned(images, [trajectories.radial(MATRIX, 40, c / 2) for c in range(2)], 1)
    case = public.simulate(np.abs(resample(images, (MATRIX, MATRIX))), COILS, "1d", 4, NOISE, 1)
    row("spokes", *(public.psnr(exam, ours(exam, iterations=n)[0]) for n in (17, 34, 100)))
    on_grid = (recon_core.reconstruct(case.kspace, case.mask, iterations=n).images for n in (17, 34, 100))
    row("lines", *(public.psnr(case, one) for one in on_grid))


def _stack_truth(c: int) -> np.ndarray:
    z, y, x = coordinates(STACK)
    return np.concatenate([brain_at(0.8 * own[None], y, x, 2 / STACK[1])[CONTRASTS[c]] for own in z])


def _write_stack(path: Path, c: int) -> None:
    depth, n, _ = STACK
    paths, rng = trajectories.golden_angle(n, STACK_SPOKES, c * STACK_SPOKES), np.random.default_rng(c)
    truth, maps = _stack_truth(c), coil_maps(STACK, STACK_COILS, np.random.default_rng(0))
    samples = np.array([to_kspace(sampled(truth * coil, paths).astype(np.complex64), (0,)) for coil in maps])
    rows = np.zeros(STACK_SPOKES * depth, ismrmrd.hdf5.acquisition_dtype)
    spokes, partitions = np.divmod(np.arange(len(rows)), depth)
    for one, spoke, z in zip(rows, spokes, partitions, strict=True):
        noise = 2 * NOISE * rng.standard_normal(STACK_COILS * 4 * n, np.float32)
        one["traj"], one["data"] = paths[spoke, :, ::-1].ravel() / n, samples[:, z, spoke].ravel().view("f") + noise
    head = rows["head"]
    head["version"], head["active_channels"], head["trajectory_dimensions"] = 1, STACK_COILS, 2
    head["number_of_samples"], head["center_sample"] = 2 * n, n
    head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
    head["idx"]["kspace_encode_step_1"], head["idx"]["kspace_encode_step_2"] = spokes, partitions
    head["flags"][-1] = Flag.LAST_IN_MEASUREMENT
    sizes = {"rows": n, "columns": n, "partitions": depth, "coils": STACK_COILS, "count": STACK_SPOKES, "pixel_mm": 1}
    with h5py.File(path, "w") as file:
        header = TrajectoryScan(**sizes, name=CONTRASTS[c], look=c).header.encode()
        file.create_dataset("dataset/xml", data=[header], dtype=h5py.string_dtype("ascii"))
        file.create_dataset("dataset/data", data=rows, maxshape=(None,))


def stack() -> None:
    """three stacks of stars through `simit recon` on two threads: GiB of raw data, peak GiB, CPU seconds, NRMSE"""
    with tempfile.TemporaryDirectory() as folder:
        files, output = [Path(folder, f"{c}.h5") for c in range(3)], Path(folder, "out.h5")
        # In a process of their own, since a child's peak memory starts from that of its parent.
        for c, path in enumerate(files):
            if not (writer := os.fork()):
                _write_stack(path, c)
                os._exit(0)
            os.waitpid(writer, 0)
        child = subprocess.Popen([*SIMIT, "recon", *files, "-o", output], env=os.environ | {"NUMBA_NUM_THREADS": "2"})
        _, child.returncode, usage = os.wait4(child.pid, 0)
        joint = [image for image in read_images(output) if image.meta["SIMIT_Stage"] == "joint"]
        errors = (f"{nrmse(_stack_truth(c), image.pixels):.3f}" for c, image in enumerate(joint))
        raw = sum(path.stat().st_size for path in files) / 2**30
        row(raw, usage.ru_maxrss / 2**20, usage.ru_utime + usage.ru_stime, *errors, joint[0].notes)
