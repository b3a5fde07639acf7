"""Every tuned constant of the motion correction, with its reason. Lengths are in pixels, and radii in cells."""

from typing import NamedTuple

import numpy as np


class Stage(NamedTuple):
    """One grid of the fit. Lines join the image from the centre of k-space outwards, once their pose is known."""

    width: int  # the most pixels along a phase axis
    length: int  # and along the readout, which every line has whole
    steps: int
    shares: tuple[float, float]  # the denoiser's level at the first and the last step, as a share of the peak
    radii: tuple[float, float]  # within which lines make the image, at the first and the last step
    price: float  # of one pixel of motion from shot to shot, in squared residuals over their power. 0 keeps the poses


class Smear(NamedTuple):
    """How the image of a survey is searched for smeared edges."""

    height: int  # the most pixels across the lines of a slice
    share: float  # the denoiser's level, as a share of the peak
    trust_in_phase: float  # the weight of what the denoiser takes from the phase
    limits: tuple[float, float]  # in standard deviations: for a steady drift, and for one that begins or ends


def levels(peak: float, shares: tuple[float, float], steps: int) -> np.ndarray:
    """Of the denoiser, in units of the noise."""
    return np.maximum(peak * np.geomspace(*shares, steps), LEAST_LEVEL)


def denoiser_share(peak: float, coils: int) -> float:
    """The power of the residual in one coil that the denoiser alone may cause. It only counts at a high SNR."""
    return max((0.011 * peak) ** 2 / min(coils, COILS) - 0.3, 0)


WHOLE = 1 << 20
SLICE_STAGES = (
    Stage(64, 64, 20, (0.1, 0.05), (12, 17), 80),
    Stage(128, 128, 30, (0.07, 0.02), (17, 60), 80),
    Stage(WHOLE, WHOLE, 15, (0.03, 0.004), (60, WHOLE), 80),
)
# A slab has so many lines that each step tells far more.
SLAB_STAGES = (
    Stage(32, 32, 20, (0.1, 0.03), (10, 16), 12),
    Stage(64, 40, 16, (0.05, 0.02), (16, 40), 40),
    Stage(WHOLE, 40, 8, (0.03, 0.01), (40, WHOLE), 160),
    Stage(WHOLE, WHOLE, 10, (0.03, 0.004), (WHOLE, WHOLE), 0),
)
OVERSHOOT = 1.2  # of the outermost line's radius, up to which a stage grows: its last steps then have all lines
LEAST_LEVEL = 0.8  # of the noise
COILS = 8  # virtual ones: more tell no more about a pose
RIM = 1.5  # cells at the edge of a coarse k-space, which get what the coil maps spread past the opposite edge

# The steps
STEP = 0.9  # under one, since the overlap of turned lines is only estimated
MEMORY = 12
STEPS_PER_REFRESH, STEPS_PER_MATCH, STEPS_PER_PHASE = 4, 3, 5
STEPS_PER_SEARCH = (6, 2)  # in a slice, and in a slab
STEPS_PER_SLIP = 12  # where the poses are settled
UNFOLDING_STEPS = 40
MOST_MAP_VALUES = 20_000_000  # that are refined
MAP_SMOOTHNESS = 0.03  # of the field of view

# The poses
AHEAD, FAR_AHEAD = 1.7, 2.0  # times the radius of the image's lines: so far it predicts others, to fit and to search
WINDOW = 15  # samples along the readout that share one estimate of the residual's power
MODEL_ERROR = 0.02  # of the samples: the loudest would otherwise bend the poses to make up for the maps
KNEE = 0.15  # beyond this the price grows only with the logarithm, so that a jerk is not shrunk
JUMP_PRICES = (90.0, 20.0)  # in the search: where the survey's residual is quiet, and where it is loud
SIZE_PRICE = 0.3  # and for each pixel of the jump

# Shots that no pose explains
LEAST_CONFLICT = 0.8  # in squared logarithms of the residual, that leaving shots out must promise to explain
# The same as a share of all of them. The second is for the first and last trains, which fading echoes make loud too.
LEAST_SHARES = (0.2, 0.6)
CALMED = 0.7  # the share of that of the other lines which may then remain
LASTING_JOLT = 1.3  # by which neighbouring shots stand above their peers, if no pose explains them
FEWEST_COILS = 3  # for lines to contradict each other
MOST_LEFT_OUT = 0.35  # of the shots
HARMLESS = (0.003, 0.03)  # of the samples, in a slice and in a slab: so much any line may miss by

# Whether the motion matters
NOISE_LEFT = 0.15  # the share of the noise's power that a still image keeps
USUAL_ERROR = 0.012  # and its other errors, as a share of the signal
HARMS = (3.0, 0.4, 0.4)  # the error from the motion over those, after each of the first stages
GAINS = (2.0, 1.3, 1.3)  # by which the correction must then lower the error in predicting lines that were held out
LEAST_MOVE = 0.4  # pixels: the poses that are fitted to a still scan at a high SNR wander almost this far
# By which the correction may instead lower the roughness. A coarse grid needs more, and the first cannot tell.
SHARPENINGS = (np.inf, 1.013, 1.007)
# The same for a mere shift along a swept axis. Measured: the rough phase of a still scan with water and fat gains up to
# 1.023 from one. A true jerk of about a pixel gains 1.018 to 1.04, so the faintest get only a note.
SWEPT_SHARPENING = 1.03
# Pixels. Such a move of a few outer lines needs half the sharpening, and gets a note anyway if the signs show a jerk.
LARGE_MOVE = 1.5
FLAT = 0.005  # of the peak: the slope from which the roughness grows only with the logarithm
WELL_WITHIN = 0.7  # of a stage's radius: if the loudest line lies further out, the next stage must look too
TRIAL_SHARES, TRIAL_STEPS = (0.06, 0.01), 10

# The signs in the survey's residual
WITHOUT_SHOTS = 1.5  # on the limit of loudness, where the order of the lines is only a guess
LOUD, LOUD_BY_CHANCE = 1.55, 2.4  # the second is divided by the number of coils
SLAB_MODEL_ERROR = 0.06  # higher than in a slice, since each plane has maps of its own
LEANING, LEANING_ACROSS = 6.5, 13.0
JOLT = 2.8  # in standard deviations, like those
TOGETHER = 1.3  # the root sum of squares of leaning, smear and jolt, each over its limit, that is suspect too
LOUD_BESIDE_JOLTS = 1.3  # on the limit of loudness, where jolts are sought too, and find the fainter jerks
# In centric order a drift puts fine detail beside the coarse. Otherwise it changes the phase of the image, which is
# plainer, but which the phase of a still image can mimic.
CENTRIC_SMEAR, SMEAR = Smear(256, 0.035, 1.0, (3.3, 4.65)), Smear(128, 0.2, 0.4, (6.4, 6.4))
ODD = 2.9  # likewise, for the stretch of time whose lines fit the image least
SWEPT_ALLOWANCE = 2.0  # on the leanings of such a scan, which its phase can mimic
SWEPT_SLAB_ALLOWANCE = 1.35  # on the smear of such a slab, which sharp edges mimic; a drift of a pixel is above it
SLAB_ALLOWANCE = 2.0  # on all limits: among so many more samples, small faults of the model stand out too
# Times the limits: from which a scan gets a note even if no motion could be confirmed, and which need no confirming.
NOTED_LOUDNESS, NOTED_LEANING = 1.6, 1.15
NOTED_TOGETHER = 1.35  # of `TOGETHER`, in centric order: a rare still slice passes it, which is better than silence
SURELY_LOUD, SURELY_LEANING, SURELY_SMEARED = 4.0, 1.35, 3.0

# Spikes, as the power of a sample over that of its surroundings
SPIKE_IN_RESIDUAL, SPIKE_IN_SAMPLES = 20.0, 40.0
FAINTEST_SPIKE = 0.2  # of the error that a still image has: fainter ones do no harm
TAKEN_IN = 8.0  # the most by which a spike is louder than what the image leaves of it
SPIKE_IN_SLAB = 2.0  # a line's residual over the usual, from which its samples are searched
