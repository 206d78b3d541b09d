"""The numbers that steer inference. They change its cost and its luck, and never the model."""

# The search. Gains are in log marginal likelihood.
FIRST_STEPS, HELD_OUT_STEPS = 5, 2  # of the templates alone: from flat ones, and without a fold
GLANCE, FIRST_ROUNDS, ROUNDS = 4, 8, 20  # of a pilot: on every start, then on those that contend
ROUGHLY, SETTLED = 0.05, 0.015  # a round's change, in warp scales and log-scales, that ends a fit
DECISIVE = 10.0  # gain of plain shifts, less one standard error, that the default family warns of
FOLDS = 5  # a trial's modes are found against templates made from the other folds
MODE_SEARCHES = 4  # times that trials may be moved to better modes
FINEST = 320  # knot intervals that the search goes to by itself
FINEST_LOCAL = 5120  # the same with local knots
MOST_LOCAL_INTERVALS = 60_000  # templates times that, which the cost of every gradient follows
REFITS = 5  # pairs of steps that finer templates get, to beat the coarser ones
MOST_SHAPES = 3  # that are learnt for the warps
REFINEMENTS = 10  # doublings of the knots and additions of local ones, in all
KNOTS_IN_A_SPAN = 4  # intervals in a span that the scan tries
SELDOM = 3.0  # minus the log of the chance that a scan finds a span where there is none
AFFORDABLE = 2_000_000  # templates times coefficients squared, which the cost of a step follows
RESOLVED = 0.25  # if events explain less of every difference's variance, finer knots add nothing
WORTH_MOVING = 1 / 80  # gain, for each trial, below which moves between modes are left to the draws
WORTH_REFINING, WORTH_A_WARNING = 1.0, 4.0  # gains at twice the knots
WORTH_WIDENING = 3.0  # gain with steep ends or lapses, which make every step dearer
AREA_ODDS = 3.0  # the log-odds of an inferred action, in the start that must keep counts
STILL = 0.05  # of the warps' scales, in a start that has hardly any
SAME_POWER = 0.05  # change in the tempering that is not worth fitting again
SILENT = 0.01  # share of its peak under which a rate reads as zero
RIDGE = 1e-6  # on a template's curvature, which a silence can leave singular to rounding

# Starting shifts.
BINS = 100  # in the template's window
SHIFT_FOLDS = 10  # each is matched to a template made from the others
SCHEDULES = ((8, 6, 4, 3, 2, 2, 2), (3, 3, 2, 2, 2, 2, 2))  # smoothing in bins, sweep by sweep

# One trial's modes.
CANDIDATES = 96  # warps tried, for each of up to three coefficients
CLIMBED = 4  # the best distinct ones among them, which are climbed to their modes
CLIMBING_STEPS, WORTH_A_STEP = 20, 0.04  # at most, and while the slope promises this gain
SAME_MODE = 3.0  # standard deviations within which two warps count as one mode
VALLEY = 0.5  # so do two with less than this dip in log-density between them
AMBIGUOUS = 0.02  # probability elsewhere that names a trial: about one tail of a 95% band
WORTH_A_JUMP = 0.004  # probability of a mode that draws should visit

# The predictive density of new trials.
GROUPS = 32  # of posterior draws; each has its own warps, and together they give the error
DRAWS_A_GROUP, WARPS_A_GROUP = 8, 12
SEARCHES = 4  # for a new trial's modes, each from the best so far
PARTICLES = 96  # of a fitted trial, for its held-out score or its likelihood under one draw

# Sampling.
# Draws in all chains, in the first run and in each that follows if they fall short. R-hat needs an
# effective sample of about 1,000 to reach 1.01.
RUNS = (2000, 1200, 1600, 2400, 3600)
WARM_UP = (30, 60, 30)  # iterations that reach the posterior, measure it, and fit the step to it
TARGET_ACCEPTS = (0.8, 0.9, 0.97)  # each is tried if the one before it diverges
# A standard normal forgets its start in a quarter of an orbit, 1.57, and wider directions take
# longer. Lengths and steps are drawn from these ranges, lest one value suit some place badly.
TRAJECTORY, STEP_JITTER = (1.0, 2.6), (0.75, 1.15)
MOST_STEPS = 127
EFFICIENCY, MOST_REACH = 0.3, 3.0  # effective draws a draw, below which trajectories are lengthened
LARGE = 10_000  # parameters past which a fourth run is the user's call
HOPELESS = 2.0  # chains stop early if they seem to need this many times the most draws
SMALL = 1000  # parameters times units, which the cost of sampling them all follows

# The marginal route. Lengths are in sweeps of each chain.
WARM_UP_SWEEPS = (12, 24, 48)
BLOCK = 100  # after which the kernel is fitted again, at first
SWEEPS_A_DRAW = 3  # autocorrelation time of a trial's warp that its number of moves aims at
MEAN_REPEATS, MOST_REPEATS = 3, 40  # of a trial's moves in a sweep
MOST_KEPT = 1000  # draws of each chain
SWEEPS = (100, 10_000)  # the least and the most after the warm-up; between them, the work decides
MOST_WORK = 1.5e11  # in splits of the Pólya tree: hours of one core
LAPLACE_DRAWS, LAPLACE_SWEEPS = 1000, 48  # by default, and at least
