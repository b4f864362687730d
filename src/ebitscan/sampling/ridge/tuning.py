"""The chosen numbers of the ridge plan's stages and sweeps.

They decide tightness, never validity. Times are in seconds, lengths in pixels, and
weights in bits. A *term* is one correlator of a sweep. A *digit* is one binary digit of
the offsets ``c(b)``.
"""

# Stages

FIRST_STAGE_ROWS = 4000
"""The first stage lasts at least as long as this many changes of masks."""
FIRST_STAGE_PAIRS = 4e6
"""It lasts at least as long as open mirrors need to count this many pairs."""
FIRST_STAGE_TURNS = 20
"""It lasts at least as long as this many changes of basis."""
TARGET_SPEEDUP = 2.5
"""With a target it is this many times shorter, since rough masks may reach that."""
GROWTH = 3.2
"""Each stage ends this many times later than the one before."""
LEAST_GROWTH = 1.8
"""A stage lasts to the run's end, unless that comes this many times later."""
LEAST_SWEEPING = 0.1
"""However late its sweeps begin, they get this share of the time to a stage's end."""
SHORTEST_ROUND = 15.0
"""Masks that fit into a shorter round are too coarse to add to earlier sweeps."""
SHORTEST_ROUND_ROWS = 400
"""So are those of a round that has time for fewer changes of masks."""
LEAST_STAGE_SHARE = 0.05
"""A smaller share of the run is not worth new masks."""
LONGEST_SWEEP = 150.0
"""The source must be steady for a whole sweep, so a sweep is no longer than this."""
LONGEST_SWEEP_ROWS = 3000
"""Where masks change slowly, a sweep may last as long as this many changes."""
SWEEPING_SHARE = 0.85
"""Of the time, when the noise that masks must allow for is foreseen."""
HASTE = 0.3
"""A stage's least stake, over the best stake for a run of that stage alone."""

# The size of a sweep

PLANNED_DWELL = 0.002
"""A sweep's capacity is the number of rows that it could hold at this dwell."""
TERMS_SHARE = 0.55
"""The terms' rows use at most this share of the capacity, to leave time to count."""
TERMS_PER_ROOT = 3
"""More terms fit better but add moves, so they grow as the root of the capacity."""
MOST_TERMS = 400
"""More terms would gain little, and take long to design."""
ROWS_PER_DIGIT = 16
"""The favoured counts get one digit for this many rows of capacity."""
FEWEST_DIGITS, MOST_DIGITS = 2, 12
"""The limits of that number. The other counts, and the unit, get half as many."""
HIGHEST_PRICE = 0.1
"""The most margin for each bit of weight. A higher price would flatten all weights."""
CONE_SIGMAS = 2.0
"""The design expects the cone's loss this far above what the controls have seen."""

# Sign patterns and their weights

NOISE_PER_WEIGHT = 1.9
"""The noise of a term's four rows, over that of an open row of the same weight.

Both ports count those rows at the same time, which halves it."""
HEAVIEST = 40.0
"""The most that all terms together weigh during the search for patterns."""
START_SIZE = 0.5
"""The standard deviation of the random signs from which the search starts."""
START_BLURS = 3
"""Those are smoothed over a ridge's full width, ``2 ** entropy``, divided by this."""
START_DEPTH = 7
"""At first the terms together weigh this much more than the mutual information."""
PATTERN_STEPS, PATTERN_RATE = 160, 0.12
"""The steps of the search, and how far a sign moves in one."""
MOMENTUM, SCALE_MEMORY = 0.85, 0.9
"""The shares of its speed, and of its mean squared speed, that a pixel keeps."""
PUSH = 2.0
"""The force towards plus or minus one at the last step, over that of the gradient."""
LEVELLING = 0.5
"""What a column pays in the search, for each bit of its offset above the mean."""
DEPTH_FALL, DEPTH_RISE = 0.03, 0.02
"""The log of the total weight falls or rises by at most this much in a step."""
WEIGHT_STEPS, WEIGHT_EVALUATIONS = 12, 18
"""The most steps and evaluations for the fit of the terms' weights."""
OFFSET_STEPS = 6
"""Newton's steps for the offsets. With even coupling one step is exact."""
WORST_COLUMN_POWER = 8
"""Columns share the price of the largest weight by this power of their sums."""

# Offsets and units

DIGIT_STEP_PER_PRICE = 0.4
"""Offsets are rounded up in steps of this many times the price of noise."""
CLIPPED_PER_PRICE = 0.7
"""The lowest offsets are raised, for this share of Bob's light per unit of price."""
UNIT_STEP = 0.05
"""The rounding of the units that undo an uneven coupling."""
LEAST_COUPLING = 0.3
"""The units do not undo a coupling below this share of its mean."""

# The order and the dwells of a sweep's rows

TERMS_PER_OPEN_ROW = 16
"""A row with open mirrors lies in the middle of each group of about this many terms."""
SECONDS_PER_OPEN_ROW = 1.5
"""One comes at least this often, so that none is long enough to warm a detector."""
SMALLEST_GROUP, FEWEST_GROUPS = 4, 10
"""A short sweep has smaller groups, down to this size, to have this many groups."""
GROUP_SCATTER = 0.4
"""Groups differ in size by up to this share, so no periodic drift keeps in step."""
LEAST_COUNTING = 0.15
"""A sweep with a smaller share of its time left for counting needs fewer masks."""
RATE_FLOOR = 0.01
"""Dwells allow for this share of the top rate in each row, as short ones cap stakes."""
UNIT_NOISE = 0.5
"""A row's unit needs as much dwell as a bet of this many bits."""
OTHER_COUNTS_SHARE = 0.08
"""The time that serves the other counts, over that which serves the favoured ones."""
REPEAT_TOLERANCE = 0.03
"""Before a stage's last round, dwells are kept while within this share of the time."""
