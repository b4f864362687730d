"""The chosen numbers by which the ridge plan learns a table.

They decide tightness, never validity. Times are in seconds, and lengths in pixels.
"""

# The time for scouting and probing

SCOUT_SHARE = 0.01
"""The tree gets this share of the time up to the stage's end."""
PROBE_SHARE = 0.07
"""The probes usually get this share of it."""
PROBE_SHARES = 0.04, 0.25
"""They get between these shares, as the fit's doubt demands."""
SWEEP_NOISE = 165.0
"""Bits of doubt that all of the sweeps' time is worth, times the root of its pairs."""
SWEEP_ROWS = 300
"""With time for just this many rows, it is worth one bit more, for the masks' sake."""
TREE_PER_PROBE = 0.3
"""For each second that the probes take beyond that, the tree gets this much more."""
LONG_RUN = 3000.0
"""Both shares are divided by ``sqrt(1 + end / LONG_RUN)``."""
FEWEST_SCOUTS = 20
"""Where no controls have shown the light, a tree gets time for this many more rows."""
MOST_SCOUT_SHARE = 0.25
"""But those rows never take more than this share of the time."""
USUAL_DWELL = 0.02
"""The dwell that a row of the tree or of a probe is expected to need."""
SHORTEST_DWELL, LONGEST_DWELL = 0.01, 3.0
"""The limits of a dwell in scouting and probing."""
FIRST_TOTAL_DWELL = 0.05
"""The first dwell with open mirrors. Each further one doubles the time so far."""

# The tree

LEAF_COUNTS = 40
"""The pairs that each quarter of a split leaf should count, on average."""
SPLIT_RATIO = 3
"""Leaves are split together if the brightest is at most this many times brighter."""
FEWEST_SPLITS = 4
"""No split counts for so long that the tree's time would hold fewer than this."""
UNREAD_DWELL = 0.1
"""The dwell for leaves that an interrupted batch has left unread."""
MOST_PLANNED_ROWS = 40
"""A tree that is planned from the controls begins with at most this many leaves."""
MOST_LEAF_ROWS = 600
"""The tree stops growing after this many rows, which bounds the time of a fit."""

# Probes

FEWEST_PROBES, MOST_PROBES = 3, 60
"""The limits of the correlators in a batch. The model is fitted between batches."""
FIRST_PROBES = 5
"""The correlators in the first batches."""
TESTING_PROBES = 10
"""A new fit gets this many, for the first `TESTS`, if the usual share allows."""
PROBE_GROWTH = 0.6
"""A later batch takes this share of the time of all probes before it."""
PROBE_STRETCH = 1.4
"""A batch is made up to this many times longer, if that uses up the probes' time."""
PROBE_PAIRS = 100
"""A probe's dwell is at least the time in which open mirrors count this many pairs."""
PROBES_PER_OPEN_ROW = 8
"""A row with open mirrors follows each group of this many probes."""
LEAST_OPEN_PAIRS = 2000
"""A batch has a further one, until the open rate rests on this many pairs."""
PROBES_PER_TEST = 3
"""One probe in this many looks for what the model cannot describe."""
TESTS = "stray", "across", "crossed", "halo", "ripples", "stray", "ripples"
"""What those look for, in turn: ways to split a segment, and ripples."""
PROBE_SIGMAS = 2.0
"""A probe tells apart two models that lie this many errors either side of the fit."""
WIGGLE_SIZES = (0.1, 0.7, 0.3)
"""The ripples in the log share, the centre in widths, and the log width."""
WIGGLE_OCTAVES = (3, 6)
"""The ripples' length is the grid's, halved a number of times between these."""
SIGN_STARTS, SIGN_STEPS = 4, 8
"""The search for a probe's signs has this many random starts, and steps from each."""
USUAL_DOUBT = 300.0
"""The usual doubt of a fit to one plain ridge, in bits times its pairs."""

# Readings

FIRST_CORRELATORS, MOST_CORRELATORS = 100, 3000
"""Only so many of the first and of the newest are kept, to bound the time of a fit."""
CORRELATOR_ERROR = 0.002
"""No correlator is trusted to follow the model better than this."""
TOTAL_ERROR = 0.003
"""The error with which the model's table should sum to 1."""
LEAF_ERROR = 0.05
"""A leaf's least relative error, to which the share lost by diffraction is added."""
MOST_EDGE_LOSS = 0.7
"""The most light that one side of a leaf is taken to lose by diffraction."""
EDGE_SHARE = 4.0
"""A leaf's least error is this many diffraction lengths, as a share of the grid."""
UNSEEN_COUNTS = 3.0
"""A control's row may count next to nothing, so this is added to its variance."""
DEEPEST_DIP = 0.02
"""Strips with a deeper dip, as a share of the beam, are left out of the fit."""
STRIP_ERRORS = 0.07, 0.004
"""How far a strip's share of the pairs is from that of the singles: as a part of that
share, and at least."""
EARLIER_OPEN_COUNTS = 4000
"""Earlier batches' open rows weigh as this many counts at most."""

# The model

NARROWEST = 0.1
"""The least width of a segment."""
SHORTEST = 0.3
"""The least length of a segment."""
REACH = 4.7
"""Standard deviations, beyond which a segment is taken to be dark."""
DRAWS = 16
"""The guess is the mean of this many tables that the readings allow."""
DRAW_MISFIT = 2
"""A drawn table may add this much to chi squared, for each parameter."""
DRAW_SHRINK, DRAW_TRIES = 0.55, 4
"""If it adds more, its distance from the fit shrinks by this factor, up to so often."""
BLURRED = 0.01
"""The share of the guess that is a blurred copy, for tails that the model misses."""
BLUR_WIDTHS, WIDEST_BLUR = 1.5, 16
"""That blur is this many widths of the ridge, and at most this many pixels."""
UNRELATED = 3e-4
"""The share of the guess that has no correlation, for light that the model misses."""
UNRELATED_BLUR = 1 / 16
"""There Alice's beam is blurred by this share of the grid."""
UNRELATED_FLOOR = 0.01
"""And this share of Bob's beam is spread over the whole grid."""
EVEN_SHARE = 1e-6
"""A share that is spread over all cells, so that no column of a table is empty."""

# The fit

MOST_SEGMENTS = 40
"""The model grows no further than this."""
MISSED_SIGMAS = 2.5
"""What a reading is off by, beyond this many errors, is the model's fault."""
USUAL_MISS, LEAST_MISS = 2.0, 6.0
"""No split is tried until the readings' chi squared, each beyond the first number, add
up to the second."""
FAILED_MISFIT = 1.5
"""A fit with more chi squared for each reading is also tried from the beginning."""
FEW_READINGS = 100
"""With fewer, a fit of many segments is also tried from its brightest one alone."""
SEGMENT_PRICE = 16.0
"""The fall in chi squared that a further segment must bring."""
LEAST_VARIANCE = 0.1
"""Square pixels added to the variances of a start. One pixel alone has 1/12."""
FIT_GROWTH = 2
"""Many new readings are fitted in turns, each with this many times more correlators."""
FIT_STEPS, REFIT_STEPS = 25, 12
"""The most steps of a fit, and of the fit that follows a round of splits."""
SPLIT_ROUNDS, MOST_TRIED = 2, 8
"""A fit has this many rounds of splits. Each tries this many brightest segments."""
TRIAL_STEPS, FINALISTS, FINALIST_STEPS = 3, 2, 6
"""Each way to split a segment gets a few steps, and then the best ones get more."""
TRIAL_GAIN = 6.0
"""But none gets more, unless one has lowered chi squared by this much."""
FIRST_DAMPING, DAMPING_FALL, DAMPING_RISE = 1e-3, 5, 10
"""The damping at first, its divisor after a good step, and its factor after a bad."""
LONGEST_STEP = 1.5
"""In spreads of the prior. The fit is nearly linear over such a step."""
CONVERGED = 0.3
"""A fit ends when a step changes chi squared by less than this."""
USUAL_WIDTH = 0.01
"""The prior's width of a ridge, as a share of the grid."""
LOG_SHARE_SPREAD, LOG_LENGTH_SPREAD, LOG_WIDTH_SPREAD = 1.0, 0.7, 1.5
"""The prior's standard deviations of these logarithms."""
SLOPE_SPREAD, FLARE_SPREAD, BEND_SPREAD = 1.0, 0.15, 0.05
"""The same for a segment's shape. That of the bend is in lengths of the segment."""
STRAIGHT_ODDS = 2.0
"""The prior odds that a segment has no bend, and likewise no flare."""
ALONG_SHIFT = 0.65
"""A split along the ridge moves each half by this many lengths."""
ACROSS_SHIFT = 0.85
"""A split across the ridge moves each half by this many widths."""
HALO_SHARE, CORE_WIDTH, HALO_WIDTHS = 0.1, 0.9, (3.0, 10.0)
"""A split into core and halo: the halo's share, and the widths over the old one. The
wider halo stands for stray light."""

# A warm start

MOST_EARLIER_DOUBT = 0.3
"""Bits. An earlier run's fit with more doubt is not worth starting from."""
COLD_DOUBT = 0.015
"""Bits for each segment. Scouting afresh leaves as much, so only more is probed for."""
WARM_PROBES = 4
"""The correlators that test an earlier fit. More follow if they find a drift."""
DRIFTS = 0.7, 0.1, 0.4, 0.25
"""Usual drifts: across the ridge in widths, along it in lengths, its turn in widths
for each length, and the logarithm of its width."""
STEADY_ODDS = 2.0
"""The prior odds that the ridge has not drifted in one of those ways."""
LARGEST_DRIFT = 3.0
"""The source has moved if it takes more than this many usual drifts."""
DRIFT_STEPS = 6
"""The steps of the drift's fit."""
MOVED_MISS, MISS_PER_READING = 10.0, 0.2
"""The source has moved if the chi squared beyond `USUAL_MISS` add up to the first
number, plus the second for each reading."""
