"""The tuning constants of the default sampler, under the five steps of docs/methods/sampler.md.

They set how fast it is, not what it converges to; but a change to any of them changes the draws
that a seed gives. Those that are compiled into NUTS are in nuts.py.
"""

# 1. Modes

# Its constants are at the top of modes/mode.py, mode_finder.py and mode_search.py.

# 2. Anchors

# The distance between two dates is the posterior s.d. of the difference of their log densities.
# Closer anchors swap more often and give more even importance weights, but more of them must run.
ANCHOR_SPACING = 1.6
# Consecutive dates that are further apart than either of these share no draws and swap no states.
MAX_LINKED_DISTANCE = 3.5
MAX_LINKED_BANDWIDTHS = 2
# The pilot chains that measure the distances: how many bandwidths apart, and their lengths.
PILOT_SPACING = 0.9
PILOT_WARM_UP = 5
PILOT_SWEEPS = 20

# 3. Sweeps

# In the coordinates that the mass matrix makes round.
INITIAL_STEP_SIZE = 0.35
TARGET_ACCEPTANCE = 0.8
# Each trajectory's step size is scaled by a uniform draw from this range. Steps of varying length
# get through the necks where a root nears one.
STEP_JITTER = (0.7, 1.3)
# NUTS leaves out the last periods if their weighted log likelihood has a posterior s.d. under
# this. The Metropolis step that corrects for them then nearly always accepts.
NEGLECTED_TAIL_SD = 0.08
# Anchors in one task. States swap only within a task, so the cuts move from round to round.
ANCHORS_PER_TASK = 6

# The anchors this far on either side adapt together, and lengthen their chains together.
TEAM_REACH = 1
# The warm-up sweeps of a team's chains together, and the fewest of any one chain.
WARM_UP_SWEEPS = 288
MIN_WARM_UP_SWEEPS = 24
# The mixture is fitted after each window, and after each later round. The first window has no
# jumps, so that every heavy mode gets draws to be fitted to.
WARM_UP_WINDOWS = 3
# Between rounds it is fitted again only at anchors that have so many sweeps ahead.
SWEEPS_WORTH_A_FIT = 200
# The share of its first window in which a chain is still on its way in from its start.
BURN_IN_SHARE = 0.25
# An anchor remembers this many transitions.
REMEMBERED_TRANSITIONS = 1500
# What a neighbour's draw is worth for the components' places and weights.
NEIGHBOUR_WORTH = 0.3
# How many draws the earlier values count for; the first two, for each parameter.
MASS_MATRIX_INERTIA = 1.0
CENTRE_INERTIA = 0.5
WEIGHT_INERTIA = 20
STEP_SIZE_INERTIA = 10
# No component is given up altogether.
MIN_WEIGHT = 0.002
# A squared gradient counts up to this many times the typical one.
MAX_SQUARED_GRADIENT = 10
MAX_LOG_STEP_GROWTH = 0.4
# The jumps that a sweep proposes, if this much weight lies outside the heaviest component.
MAX_JUMPS = 9
WEIGHT_FOR_MAX_JUMPS = 0.35
# All but the first also move the standardised position, or they would repeat a rejected proposal.
JUMP_MEMORY = 0.85
# A fit may split one component. It must have so many draws for each parameter, and a gradient
# whose variance about its linear fit is this large, where that of a normal's gradient is one.
SPLIT_DRAWS = 7
SPLIT_EXCESS = 1.0
MAX_COMPONENTS = 18

# An origin of a forecast evaluation takes over so many transitions from the one before, and warms
# up for this share of one window.
CARRIED_TRANSITIONS = 600
WARM_START_SHARE = 0.3

# 4. Pooling

# A date uses the draws of its own anchor, and of this many on either side.
POOL_REACH = 2

# 5. More rounds

# The first round expects an effective draw from this many sweeps, and has at least so many.
SWEEPS_PER_EFFECTIVE_DRAW = 1.8
MIN_FIRST_ROUND = 50
# Sweeps between checkpoints, and in a last round that the budget cuts short.
MAX_ROUND = 1000
MIN_LAST_ROUND = 4
# A later round aims this far past the ESS, so that noise seldom calls for yet another.
ESS_MARGIN = 1.05
# It lengthens chains by at least the first share, or by the second if their R-hat is too high.
MIN_GROWTH = 0.15
GROWTH_FOR_R_HAT = 0.5
# The default budget of evaluations for each effective draw: for the run, and for each date.
BUDGET_PER_RUN = 2000
BUDGET_PER_DATE = 100
# A guess at the evaluations in a sweep, until a round has measured them.
EVALUATIONS_PER_SWEEP = 25
# How often a heavy mode that turns up late may make anchors start again.
MAX_RESTARTS = 5
# The time left allows for this much more work than is planned: some dates always fall short again.
EXPECTED_OVERRUN = 0.25

# The surrogate: where there is one

# The anchors that share a network, about.
ANCHORS_PER_NETWORK = 10
# They get one if their first round's sweeps, times a gradient's microseconds, come to this.
WORK_WORTH_A_SURROGATE = 4e5
# Its sweeps are cheap, so later windows of the warm-up and the first round have more of them.
SURROGATE_WARM_UP = 2
SURROGATE_SWEEPS = 1.5
# Between rounds, it is trained again if the block has so many sweeps ahead.
SWEEPS_WORTH_TRAINING = 2000

# The surrogate: its moves

# An error is the log posterior less the surrogate. A point is held for a time of exp(error), so a
# sweep of this length takes about as many proposals.
SWEEP_TIME = 2.0
# Below this error a Metropolis step takes over from ever shorter times.
LOWEST_HELD_ERROR = -1.5
MOVES_IN_A_PROPOSAL = 2
# A sweep ends with an exact move for sure where
# the error is this high, with a chance that falls at this rate below it.
STICKY_ERROR = 5.5
EXACT_SLOPE = 0.7
# But the chance is at least the first of these; or the second, until its moves have been tried.
EXACT_SHARE = 0.02
FIRST_EXACT_SHARE = 0.1
# It is more wherever a smaller share of the sweeps than this leads to a new point, or sampling
# has gone on for so many times the length of its first round.
GOOD_RENEWAL = 0.5
USUAL_FIRST_ROUNDS = 3

# The surrogate: its training

# After the warm-up, a proposal becomes an example only if its error is this large.
INSTRUCTIVE_ERROR = 2.5
# In each window of the warm-up, a chain adds so many draws of each component, narrowed so far.
PROBES = 2
PROBE_WIDTH = 0.8
REMEMBERED_EXAMPLES = 4000
# The principal components of the kernel weights, the hidden units, and the residuals beyond one
# for each parameter.
DATE_TERMS = 3
UNITS_PER_PARAMETER = 2.6
EXTRA_RESIDUALS = 10
# A force counts half if its square is this many times a normal draw's.
STEEP_FORCE = 5
# Of a squared error in the value, beside one in the force. More would overfit the values.
VALUE_WEIGHT = 0.25
TRAINING_STEPS = 800
BATCH = 128
REPLAYED = 8
LEARNING_RATE = 0.01
STEPS_BETWEEN_AXES = 100
