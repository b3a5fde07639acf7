"""Every tuned constant of `simit-plus`, with its reason.

Levels are in units of the noise, and times are shares of the steps.
"""

import numpy as np

# Both stages
# Over the operator's norm. A long step fills in missing samples sooner, two is unstable, and a short one ends calmly.
STEP_SIZES, STEP_SIZE_TIMES = (1.9, 1.1), (0.5, 1)
HEAD_START = 4  # steps of momentum from the first on, as the runs are too short to wait for it

# The survey
SURVEY_STEPS = 8  # enough to register on, and to plan the next scan
SURVEY_SHARES = (0.1, 0.008)  # of the peak, at the first and the last step: at first the error is aliasing, not noise
SURVEY_LEAST_LEVEL = 1.0  # below this, so short a run only lets noise in
SURVEY_STEPS_PER_MAP, SURVEY_STEPS_PER_PHASE = 3, 4  # each update costs about as much as a step
UNFOLDING_STEPS = 50  # of plain SENSE, which then has settled at the usual accelerations
UNFOLDED_SHARES = (0.03, 0.008)  # after those, a higher level would blur more than so short a run can restore

# The schedule of the joint solve
PEAKS, STEPS = (60, 400, 900), (20, 26, 42)  # the higher the SNR, the further the level has to fall
STEP_POWER = 0.8  # of the step's size, by which the last level grows
LAST_LEVEL = 0.58  # under one, since a step brings in only the measured part of the noise
# At a high SNR the last levels are too low to move aliasing, which would stay as bands. So the next two depend on it.
PEAK_OVER_LEVEL = (240, 1600)
FIRST_SHARES = (0.05, 0.1)  # of the peak
EASINGS = (2.0, 1.0)  # above one, more of the steps are spent near the last level, where small lesions fill in
MEMORY = 9  # steps: with more momentum, a long run drifts away from the best image
# Times and not steps, so that more steps do not give maps and phase more chances to drift along with the image.
MAP_TIMES, PHASE_TIMES = (0.25, 0.45, 0.65), (0, 0.4)
IMAGINARY_TIMES = (0.5, 0.5, 0)  # by peak: from then on, the imaginary part gets the costly prior at every other step
STEPS_PER_MATCH = 2  # matching at every step gains next to nothing
SPARING_TIME = 0.7  # so few groups as there are before then would leave specks in the result
BUSY_COVER, CALM_COVER = (2, 12), (1, 3)  # in how many groups each pixel must be, before that time and after it
CALM_SLOPE, BLANK_SLOPE = 2.3, 0.3  # in levels; a blank region gets no groups, and is only blurred
AIR = 4  # in levels: after that time, only what is darker can be blank
# Where several contrasts share sharp edges, each plane alone fills in unmeasured detail better than the mean and slope
# of three do. Their neighbours then only join for the last steps, which remove noise. One contrast gains throughout.
NEIGHBOUR_TIME = 0.85
AVERAGED_TIME = 0.12  # the result is the mean of these last steps, as each tiling leaves a faint pattern
DEEP_AVERAGED_TIME = 0.25  # the same where planes are joined throughout, since their threes shift too
# For one plane, and for several.
GIVEN_BACK = (0.25, 0.1)  # of what the denoiser took from the measured samples, since it is partly faint anatomy
# Peak over level. In a noisy scan what the denoiser takes is noise: less is given back, and it is never made weaker.
CLEAR, LEAST_GIVEN = (50, 120), 0.25

# The denoiser
JOINT = 0.9  # on the covariance between contrasts: under one, each keeps a prior of its own
# For the real part, then the imaginary, over level². The imaginary part holds less anatomy, and is shrunk harder.
FLOORS = (0.85, 0.6)  # of the local covariance
MEAN_BAND = (0.2, 0.5)  # the strength in the band that holds the brightness
MEMBERS = 24  # of a group: more cost time, and mix in patches that are not alike
RIDGES = (0.7, 0.45)  # of the strength, for one plane and for several: a lower one clears weak components sooner
SIDE_POWER = 0.8  # noise alone gives a group eigenvalues that grow with its longer side, but anatomy grows too
SPECK = 7  # levels by which a pixel must stand out to be kept from the other contrasts; fewer would catch texture
ACROSS = 1.3  # on the level, for the slope and the curvature across planes: they hold less anatomy than the mean
STACKED = np.array([1.15, 1.45, 1.8], np.float32)  # the same for all three, where they share a covariance

# The strength
STRENGTH_TIME = 0.6  # late enough for the residual to tell, and early enough to act on it
PLANES_PER_JUDGED = 5  # neighbours in a block all tell much the same
TARGET = 0.6  # the best images have less than one, since the noise is measured with what the model misses
GROWTH = 1.3  # the power of the level by which the product grows
TRUST = 0.5  # the share of the correction that is made, as the solve has not settled
CORRECTIONS = (0.7, 2.5)  # the least and the most, which bounds the harm of a misleading residual
CENTRE = 0.7  # of the samples' median radius: within it, errors of the maps drown the noise
NOISE_LEFT = 0.9  # the mean square of a residual that holds nothing but noise
