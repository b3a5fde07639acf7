"""The first stage of the earlier scans, and the shelf on which it can wait."""

import weakref
from dataclasses import replace

import numpy as np
import pytest

from recon_core.api import lines_of
from recon_core.calibration.compact_maps import compacted, expanded
from recon_core.calibration.espirit import regridded
from recon_core.compute.packing import fingerprint, packed, unpacked
from recon_core.encoding import slab
from recon_core.encoding.fourier import to_kspace
from recon_core.exam import get_ready, guide, reconstruct_groups, solve_early, work_ahead
from recon_core.measurement import Measurement
from recon_core.options import Options
from recon_core.simulation.coils import coil_maps
from recon_core.simulation.grid import coordinates
from recon_core.simulation.masks import sampling_mask
from recon_core.simulation.phantom import CONTRASTS, brain_at
from recon_core.workflow import in_plane

NOISE = 0.01


class Shelf:
    def __init__(self, pieces=(), breaks_after=np.inf):
        self.pieces, self.room = dict(pieces), breaks_after
        self.get = self.pieces.get

    def put(self, key, piece):
        if len(self.pieces) >= self.room:
            raise InterruptedError
        self.pieces[key] = piece

    def discard(self, key):
        self.pieces.pop(key, None)


def anatomy(shape):
    images = brain_at(*coordinates(shape), 2 / min(shape[1:]))
    return np.array([np.abs(images[name]) for name in CONTRASTS])


def scanned(truths, rate=3, seed=0, scans=(0, 1, 2)):
    shape, rng = truths.shape[1:], np.random.default_rng(seed)
    maps, group = coil_maps(shape, 4, rng), []
    for truth, scan in zip(truths, scans, strict=True):
        if shape[0] > 1:
            mask = sampling_mask(shape[:2], "2d", rate, rng, centre=10)[..., None]
        else:
            mask = sampling_mask(shape[1:], "2d", rate, rng, centre=14)
        noise = rng.standard_normal((4, *shape, 2)).view(complex)[..., 0] * NOISE / 2**0.5
        lines = lines_of(to_kspace(truth * maps, (1, 2, 3)) + noise, np.broadcast_to(mask, shape))
        group.append(Measurement(lines, noise_covariance=NOISE**2 * np.eye(4), noise_is_exact=True, scan=scan))
    return group


def pixels(groups, shelf=None, **settings):
    return np.array([[o.image for o in own] for own in reconstruct_groups(groups, Options(**settings), shelf=shelf)])


@pytest.fixture
def spans(monkeypatch):
    """Those of the blocks that are solved."""
    seen, solve = [], in_plane.solve

    def watched(block, *rest, **named):
        seen.append(block.planes[0][0].span)
        return solve(block, *rest, **named)

    monkeypatch.setattr(in_plane, "solve", watched)
    return seen


def first_stages(spans):
    count = sum(end < 1 for _, end in spans)
    spans.clear()
    return count


def test_a_slab_has_the_same_pixels_however_far_the_work_ahead_got(spans):
    group, quick = scanned(anatomy((16, 20, 18)), rate=2), {"iterations": 4, "align": False}
    expected, blocks = pixels([group], **quick), first_stages(spans)
    assert blocks >= 2
    broken_off = Shelf(breaks_after=2)
    with pytest.raises(InterruptedError):
        work_ahead([group[:2]], Options(**quick), broken_off)
    spans.clear()
    np.testing.assert_array_equal(pixels([group], broken_off, **quick), expected)
    assert first_stages(spans) == blocks - 1

    finished = Shelf(broken_off.pieces)
    work_ahead([group[:2]], Options(**quick), finished)
    assert (first_stages(spans), len(finished.pieces)) == (blocks - 1, 1)
    np.testing.assert_array_equal(pixels([group], finished, **quick), expected)
    assert first_stages(spans) == 0


def test_empty_planes_get_no_maps_and_one_that_only_the_last_scan_sees_is_solved(monkeypatch):
    truths = np.pad(5 * anatomy((24, 32, 10)), ((0, 0), (0, 0), (0, 0), (0, 8)))
    truths[2, 8:16, 12:20, 14] = 2
    group = [replace(one, guidance=guide(one).image) for one in scanned(truths, rate=2)]
    prepared, with_maps = [], in_plane.with_maps
    monkeypatch.setattr(in_plane, "with_maps", lambda plane: prepared.append(len(plane)) or with_maps(plane))
    (outcomes,) = reconstruct_groups([group], Options(align=False))
    images = np.abs([outcome.image for outcome in outcomes])
    assert 8 <= prepared.count(2) <= 12 and prepared.count(3) == prepared.count(2) + 1
    assert images[2, 9:15, 13:19, 14].mean() == pytest.approx(2, rel=0.05)
    assert images[:2, ..., 14].max() < 3 * NOISE
    np.testing.assert_array_equal(images[..., 17], np.abs([one.guidance[..., 17] for one in group]))
    assert not any(outcome.notes for outcome in outcomes)


def test_a_slab_that_was_cut_ahead_serves_only_its_own_lines_and_goes_with_them():
    lines = scanned(anatomy((16, 20, 18)), rate=2)[0].lines
    expected = slab.split(lines, True)[1]
    get_ready([lines], lambda: None)
    ready = weakref.ref(slab.split(lines, True)[1])
    np.testing.assert_array_equal(ready(), expected)
    assert slab.split(replace(lines, counts=2 * lines.counts), True)[1] is not ready()
    assert slab.split(replace(lines, samples=-lines.samples), True)[1] is not ready()
    del lines
    assert ready() is None


def test_one_loud_channel_does_not_make_faint_anatomy_count_as_empty(rng):
    shape, spread = (1, 48, 48), np.array([1] * 7 + [30]) * NOISE
    coils = 8 * NOISE * anatomy(shape)[0] * coil_maps(shape, 8, rng)
    noise = rng.standard_normal((8, *shape, 2)).view(complex)[..., 0] * spread[:, None, None, None] / 2**0.5
    lines = lines_of(to_kspace(coils) + noise, np.ones(shape, bool))
    scan = Measurement(lines, noise_covariance=np.diag(spread**2), noise_is_exact=True)
    guidance = guide(scan).image
    ((outcome,),) = reconstruct_groups([[replace(scan, guidance=guidance)]], Options())
    assert outcome.leakage > 0 and not np.array_equal(outcome.image, guidance)


def test_the_last_scan_of_a_moved_slab_is_solved_before_the_others_go_on(spans):
    truths = anatomy((24, 40, 24))
    truths[2] = np.roll(truths[2], 2, axis=1)
    pixels([scanned(truths, rate=2)], iterations=4)
    starts = [start for start, end in spans if end == 1]
    assert starts == sorted(starts) and starts[0] < starts[-1]


def test_work_ahead_serves_only_the_samples_and_settings_that_it_was_done_for(spans):
    truths, shelf = anatomy((1, 32, 32)), Shelf()
    group, other = scanned(truths), scanned(truths, seed=1)
    work_ahead([group[:2]], Options(iterations=4), shelf)
    spans.clear()
    for given, settings, redone in (
        (group, {}, 0),
        (group, {"time_budget": 1e4}, 0),
        ([*group[:2], other[2]], {}, 0),
        ([group[0], other[1], group[2]], {}, 1),
        (group, {"denoise": 1.1}, 1),
    ):
        found = pixels([given], shelf, iterations=4, **settings)
        assert min(first_stages(spans), 1) == redone
        np.testing.assert_array_equal(found, pixels([given], iterations=4, **settings))
        spans.clear()


@pytest.mark.parametrize("through_plane", ["off", "on"])
def test_slices_that_were_solved_early_are_not_solved_again(spans, through_plane):
    """Slices that are solved together must all be there."""
    truths = anatomy((1, 32, 32))
    groups, settings = [scanned(truths, seed=n) for n in range(2)], {"iterations": 4, "through_plane": through_plane}
    expected, shelf = pixels(groups, align=False, **settings), Shelf()
    earlier, options = [group[:2] for group in groups], Options(align=False, **settings)
    work_ahead(earlier, options, shelf)
    solve_early(earlier, [groups[0][2:], []], {0}, options, shelf)
    assert len(shelf.pieces) == {"off": 3, "on": 1}[through_plane]
    spans.clear()
    np.testing.assert_array_equal(pixels(groups, shelf, align=False, **settings), expected)
    assert len(spans) == 1


def test_echoes_of_one_scan_and_scans_that_need_a_still_one_have_one_stage(spans):
    truths = anatomy((1, 32, 32))
    group = scanned(truths)
    shaken = [replace(one, is_disturbed=True) for one in group[:2]] + group[2:]
    for given, settings in ((scanned(truths, scans=(0, 0, 0)), {}), (shaken, {}), (group, {"work_ahead": False})):
        pixels([given], iterations=2, **settings)
    assert set(spans) == {(0, 1)}


@pytest.mark.parametrize("marked", [0, 2])
def test_two_stages_are_as_good_as_one_and_a_lesion_stays_in_its_scan(marked):
    truths = anatomy((1, 64, 64))
    lesion = np.hypot(*(np.indices((64, 64)) - [[[24]], [[38]]])) <= 2
    with_lesion = truths.copy()
    with_lesion[marked, 0, lesion] += 0.3
    plain, group = ([replace(m, guidance=guide(m).image) for m in scanned(own)] for own in (truths, with_lesion))
    staged, whole = np.abs(pixels([group])[0]), np.abs(pixels([group], work_ahead=False)[0])
    assert not np.array_equal(staged, whole)
    for one, other, truth in zip(staged, whole, with_lesion, strict=True):
        assert np.linalg.norm(one - truth) < 1.06 * np.linalg.norm(other - truth)
    shares = (staged - np.abs(pixels([plain])[0]))[:, 0, lesion].mean(1) / 0.3
    assert shares[marked] > 0.9 and np.abs(np.delete(shares, marked)).max() < 0.03


def test_compact_maps_are_small_and_nearly_exact(rng):
    maps = regridded(coil_maps((1, 96, 96), 4, rng).swapaxes(0, 1), (200, 180))
    compact = compacted(maps)
    assert compact.nbytes < maps.nbytes / 7
    assert np.abs(expanded(compact, (200, 180)) - maps).max() < 1e-3


def test_packing_keeps_a_value_and_a_fingerprint_sees_any_change():
    (one, *_) = scanned(anatomy((1, 32, 32)))
    back, twin = unpacked(packed([one, one]))
    assert back.lines.shape == one.lines.shape and back.lines.samples is twin.lines.samples
    assert fingerprint(back) == fingerprint(one)
    samples = one.lines.samples.copy()
    samples[-1, -1, -1] += 1e-6
    changed = [replace(one.lines, samples=samples), replace(one.lines, counts=one.lines.counts.T)]
    others = [*(replace(one, lines=lines) for lines in changed), replace(one, scan=1), one]
    assert len(set(map(fingerprint, others))) == len(others)
