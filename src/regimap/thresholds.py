"""Every number that decides a label, with its reason. docs/method/ says how they are used.

Distances are in *error scales*: a variable's present size plus `NEAR_ZERO` of the largest that it
has had, or an angle's full turn. Times are parts of the window, or *time units*: a map's step, or
1/`TIME_UNITS_IN_WINDOW` of a flow's window. So no threshold depends on a model's units.

Numba's cache does not notice a change here. After editing a threshold of the spatial patterns,
delete `regimes/patterns/__pycache__`.
"""

from dataclasses import dataclass

# Scales

NEAR_ZERO = 1e-3  # Below this share of its largest size, a variable's errors count as absolute.
TIME_UNITS_IN_WINDOW = 2000  # A flow's window has as many as a map's has steps by default.
INSTANT = 1e-9  # time units: long enough to observe an equilibrium, too short to leave it
BOUND_SLACK = 1e-10  # share of its size by which rounding may carry a map's value past a bound
ACROSS_LEVEL = 1e-12  # of an invariant level: how far a step's rounding and error can overshoot it
BOUND_SLACK_OF_FLOW = 100  # rtol: the same for the error of a flow's step
OVERSHOOT = 1e-9  # of its size: how far a step may carry a variable that drains past 0
FIRST_INSTANT = 1e-24  # time units: where a rate that is infinite at t = 0 is first read
INFINITE_RATE = 1e50  # Derivatives cap an infinite slope at 1e100.


@dataclass(frozen=True)
class Tolerances:
    """How close is close, in error scales. The defaults are for a map, which only rounds."""

    rounding: float = 1e-13  # the noise in a return
    converged: float = 1e-11  # an orbit that keeps coming back this close has arrived
    closed: float = 1e-10  # Newton's last correction
    same: float = 1e-7  # two values on a closed cycle
    same_of_range: float = 0.0  # and this share of the cycle's range on top
    candidate: float = 1e-6  # a return that is worth a test
    neutral: float = 1e-6  # a multiplier's modulus, from 1
    multiplier: float = 1e-6  # the uncertainty of that modulus
    lost: float = 1e-10  # a multiplier that cannot be trusted, over the largest
    slip: float = 1e-9  # the change of a closed cycle's statistics from one period to the next
    same_cycle: float = 1e-6  # the statistics of one cycle, reached from two initial conditions

    @classmethod
    def of_integrator(cls, rtol: float) -> "Tolerances":
        """Return a flow's. The errors of a period's steps add up to some 100 `rtol`."""
        noise = min(max(100 * rtol, 1e-9), 1e-5)
        return cls(
            rounding=noise,
            converged=10 * noise,
            closed=noise,
            same=max(30 * rtol, 1e-7),
            same_of_range=100 * noise,
            candidate=100 * noise,
            neutral=100 * noise,
            multiplier=max(100 * noise, 1000 * rtol),
            lost=10 * noise,
            slip=100 * noise,
            same_cycle=200 * noise,
        )


# The schedule

FIRST_GLANCE = 16  # time units that show each variable's size, where it starts at 0
FIRST_STAGE = 48  # time units before the first test; a third of them holds periods up to 16
ALIGNMENT = 1 / 16  # of the window: the end of the transient, in which the tangents line up
BLOCKS = 8  # of a window. Their scatter gives an exponent's uncertainty.
SEARCH_OF_MAP = 3  # A map's returns are sought in the last 1/3 of a stage, as they cost extra.
SEARCH_OF_FLOW = 0.75  # A flow's cost next to nothing, and its period is not known in advance.

# Divergence and stiffness. A cell earns credit as its time passes, and pays for each step.

STEP_CREDIT = 1e5  # steps that a cell may take beyond its income, as in a fast transient
STEPS_PER_TIME_UNIT = 1000  # its income
HARDLY_MOVED = 1e-4  # of a variable's size. Such steps are the mark of stiffness, and cost 1.
PRICE_OF_USEFUL_STEP = 0.01  # so that a fast oscillation is followed, but not for ever
BLOW_UP_RATE = 1e6  # sizes per time unit. Steps that vanish at this speed meet a singularity.

STRAIGHT = 0.01  # of each slope. An explicit step in which none changes more is a stiff one,
TREMBLING = (
    100  # tolerances: apart from what a fast variable trembles by at its limit of stability.
)
CHEAP_STEPS = 20  # a time unit. So few stiff steps are not worth another method's kernels.
STIFF_STEPS = 500  # more of them than of others, and a cell changes to the implicit method.
PLAIN_STEP = 0.25  # of a stiff one: what an implicit step counts toward changing back
FEWEST_TRIAL_STEPS = 16  # implicit steps on a habitat, however dear: they need some to lengthen
LONGEST_WAIT = STEP_CREDIT / 5  # stiff explicit steps before a habitat's cell tries them again
FAST_DECAY = 20  # e-folds a time unit. Steps follow a habitat's tangent that shrinks more slowly.
STEADY_RATE = 0.2  # of the sum of a tangent's rates at a step's ends: their gap, if they tell
SURELY_FAST = 4  # e-folds in a step, beyond which they tell more than the step in any case
FADED_TANGENT = 100  # halvings, after which a tangent's error no longer limits an implicit step

NO_TIME = 1e-6  # time units: a flight between two resets that is shorter is chatter,
HASTY_RESETS = 16  # once so many of them have come in a row, for each event and site
PULL_OF_THRESHOLD = 97.31  # a time unit: the eigenvalue that marks the direction in which orbits
SAME_PULL = 1e-6  # join a threshold. It is known by its value, which no model's is likely to have.

ESCAPE_GROWTH = 1e6  # A cell that is given up may be escaping, if a variable has grown so much,
LATE_GROWTH = 1e4  # and so much of that after the first quarter of the run,
STEP_SHRINKAGE = 10  # and the steps have shrunk by this factor in the second half,
ESCAPE_TRIAL = 0.1  # and it goes on growing for as long as this many e-folds should take.
UNBOUNDED = 1e9  # times every initial value: a size that, still growing at `max_time`, has no bound
STEADY_GROWTH = 0.8  # of the first half window's growth, in the second: it is not levelling off
DRIFT = 0.1  # of its own size: what a variable that grows for ever gains in the last window
PEAKS_OF_GROWTH = 2  # before the first underflow. A closed orbit would underflow in its first turn.

# Forcing, and times that are `auto`

SAME_PERIOD = 1e-9  # relative: a declared forcing period, and one that the equations show
SAME_FIELD = 1e-6  # relative: a vector field, and itself some periods later
LATEST_ONSET = 1000  # times `max_time`. A later step, such as t > 1e30, is meant never to come.
LEAST_FORCING_PERIODS = 8  # in `max_time`, or waves count as having no common period
PILOT_LOOPS = 8  # of every moving variable in one span, which then shows the slowest oscillation
PILOT_STEPS = 2000  # in one span, so that a window costs about what a default one does
PILOT_GROWTH = 200  # e-folds of a tangent in one span, where nothing else shows a time scale
PILOT_AT_REST = 1e-6  # of its widest range: a variable that has stopped
PILOT_NOISE = 1e-12  # of its size: one that has not yet begun to move
WINDOW_IN_SPANS = 16  # so that it holds 128 to 512 of the slowest oscillations
WINDOW_AT_REST = 1  # span, for a cell that was at rest throughout it and the one before
FAR_TOO_SHORT = 60  # times. A window so much shorter than the pilot's ends near `max_time`,
FAR_TOO_LONG = 200  # and one so much longer takes about as many steps as count as stiff.

# Equilibria

STILL = 10  # `candidate`s: an orbit that moves less than this is tested for an equilibrium
EQUILIBRIUM_CLOSED = 1e-10  # Newton's last correction; no integrator's error enters it
BESIDE_JUMP = 1e-14  # error scales from an equilibrium, at which its field is looked at
JUMP_OF_FIELD = 1e-3  # of the fastest rate, in error scales: far more than slopes give there
POLISHING_STEPS = 64  # of Newton's method, which near a double root only halve the distance
REST_OF_THE_WAY = 3  # Beside a multiple root, one of Newton's steps at least halves the rate.
EQUILIBRIUM_NEUTRAL = 1e-9  # a rate this small beside the largest neither attracts nor repels
FADED_RATE = 1e-13  # a time unit: what a forcing that has died away may leave of a rate
EQUILIBRIUM_RECURRENCE = 0.01  # of `converged`: steps beside an equilibrium are nearly exact

NO_DELAY = 1e-7  # of the fastest time scale: a delay that moves no root by more than rounding would
OWN_ROOT = 1e-4  # of its size: how well a root must solve the characteristic equation
DELAY_COORDINATES = (0.29, 0.62, 1.0)  # of the longest delay; uneven, to keep step with no cycle
MOST_STEPS_IN_DELAY = 2**14  # A cell that needs more is given up as stiff.
LEAST_APART = 1e-5  # of a tangent's length: a smaller part across the others limits no step
LEAST_STEP_OF_SPECTRUM = 1 / 64  # time units, however short the delay that its vectors must resolve

# The search for all equilibria. Lengths are shares of a variable's size plus its orbit's.

GUESSES_PER_VARIABLE = 12
MOST_GUESSES = 96
GUESS_REACH = 30  # times the orbit's size, for a variable with no bounds,
GUESS_SPREAD = 5  # in steps that grow by this many e-folds, so that half lie within twice that size
BETWEEN_ROOTS = 7  # further guesses on the way from a root to the next, closer at its ends
SEARCH_STEPS = 50  # At a fold, each step only halves the distance.
ROOT_CLOSED = 1e-11  # a step after which a simple root has all its digits
ROOT_ACCURACY = 1e-7  # the last step at a double root, which has only half of them
SAME_ROOT = 1e-6
REGULARISATION = 1e-10  # A singular value below this belongs to a line of equilibria.

# Cycles, by Newton's method

SHARPEST = 1e-6  # of `atol`, which shrinks with the smallest variable while an orbit is tested
DEFECT = 0.01  # If a cycle's own multiplier is so far from 1, none of its multipliers is sure,
TIGHTEST = 1e-13  # and they are found again with this `rtol`.
VISIBLE_DEFECT = 10  # `multiplier`s: the same, once the cycle is closed
FORGOTTEN = 1e-12  # unless all other multipliers are below this, as on a relaxation cycle
DOUBTFUL_EXCESS = 100  # `multiplier`s: and if a flow's cycle seems to repel by less than this
OFF_SWITCH = 0.00618  # of a period, and no round share: from there its multipliers are found
NEWTON_STEPS = 5  # From a candidate, quadratic convergence needs two or three.
FIRST_CORRECTION = 10  # `candidate`s. A longer one leaves the region where the linear part rules.
CONTRACTION = 10  # Each correction is this much smaller than the last, or the root is not simple.
SHARE_OF_EXTENT = 0.01  # A larger correction would take a slow spiral into a focus for a cycle.
SHARE_OF_PERIOD = 0.01  # the largest correction of a return time, and the least pace on a section
MARGIN_DRIFT = 0.5  # of the stability margin, between orbit and cycle; more is beside a bifurcation
VANISHING = 0.5  # A last correction may take no more than this share of a variable's own size.
LOST = 0.01  # A forced variable that the last correction cuts to this share of itself is 0.
INSIDE = 0.99  # of a correction that would leave the domain of the equations
BESIDE_ORIGIN = 1e-50  # of their size: where vanishing variables keep their ratios and products

# Cycles through a crash

CRASHED = 0.1  # error scales. A variable below this is compared with the cycle's only absolutely.
RECOVERY = 100  # times its size: a crashed variable that grows so much in a period recovers
SHADOW = 0.01  # error scales within which the recovery must peak as the cycle's does

# Cycles and equilibria, where Newton's method cannot decide

RECURRENCE_SPAN = 1 / 4  # of the window, for which the orbit must keep coming back
LEAST_RECURRENCE_SPAN = 256  # time units, however short the window
LEAST_RETURNS = 3  # periods, however long one is
CONSERVATIVE = 0.01  # A multiplier nearer 1 lets the errors of a hundred loops add up.
TIME_ROUNDING = 100  # `converged`s in a map that reads the time, whose rounding grows with it
TREND_SPAN = 1 / 16  # of the window, over which a minute variable's trend is read
VISIBLE = 0.1  # of `same`: a dying variable above this can still fake a forced cycle
DECAY = 0.9  # It is dying if it falls to this share in a `TREND_SPAN`,
ESCAPE = 1.5  # and leaving a repelling cycle if it grows by this factor.
HIDDEN_GROWTH = 2  # e-folds a window that long seasons may hide in an exponent's uncertainty

# Repelling cycles and rounding

PERTURBATION = 1e-12  # of the way to the initial condition: well above rounding, below all tests
LEAST_PERTURBATION = 4  # ulp
LEAST_PERTURBATION_OF_FLOW = 1024  # ulp. A short step adds a small part, which must survive.
MOST_PERTURBATIONS = 3  # An orbit that falls back more often is held by rounding.
GROWTH_TO_SHOW = 30  # e-folds, after which a perturbation has reached the size of the orbit
GROWTH_TO_LEAVE = 8  # e-folds. An orbit that is merely passing by has left by then, unperturbed.
DIES_AWAY = 0.1  # of its first size: a perturbation that lies in a stable manifold
MANIFOLD_GROWTH = 15  # e-folds of the unstable direction over which a tangent is compared with it,
MANIFOLD_SPAN = 4  # within this many windows
FROZEN = 1e-14  # of its size: a variable that moves only in its last bits
MOVED = 1e-13  # of its size: and that did not start there
TRANSVERSE_LOOKS = (16, 4, 1)  # ever longer parts of a window, until the sign of a growth is clear
IN_NOISE = 1e-13  # of the size of its terms: a variable whose movement is their rounding error
NOISE_HOPS = 3  # equations through which that error is followed
DYING = 1e-20  # of its size: a variable that no other can feel any more
ABOVE_FLOOR = 1e100  # times the least value that is kept: a variable that has come back from it

# Digits lost beside a bound

GRAZE = 1e-7  # of the bound: nearer than this, a variable has lost half of its digits
NO_DIGITS = 1e-13  # and nearer than this, all but three
BESIDE_BOUND = 1e-6  # of the bound: the variables that get a trial error, and that must also leave
FELT = 1e-9  # error scales by which one rounding error there moves a cycle that feels it,
BLURRED = 1e-3  # and one that is lost in it
BLUR_SLACK = 100  # times that movement, within which a period may be owed to it
SWING_OF_GRAZE = 20  # e-folds, which lift a gap of one rounding error into sight
SAMPLES_OF_GRAZE = 64  # in each loop of a flow, to find the moment nearest the bound

# Exponents

STANDARD_ERRORS = 3  # of the blocks' rates, in an exponent's uncertainty
LEAST_SHEAR = 3  # Shear stretches a vector in proportion to the time, but by this at least.
WIPED_OUT = -150.0  # e-folds a step: a tangent that shrinks so fast may meet a slope of exactly 0
WIPED_IN_STEP = 43  # halvings: a reset or a threshold has left only a tangent's rounding error
MOST_SLOWING = 200  # halvings of the speed that excuse as many more. A reset may stop an orbit
BLURRED_MULTIPLIER = 1e-3  # of the largest: it may be 0, after such a jump or an implicit step
INSIDE_EDGE = 1e-12, 1e-10  # error scales from the domain's edge, at which exponents are compared.
SETTLED_LIMIT = 1e-3  # If they agree to this share, they have a limit,
OTHER_LIMIT = 10  # which stands for a value on the edge that is so many times further from them.
NO_SLOPE = -690.0  # the logarithm of the least length that a tangent can have
LEAST_MULTIPLIER = 1e-150  # The product of two smaller ones underflows.
LOST_MULTIPLIER_SPAN = 1 / 32  # of the window, in each block that measures a lost multiplier
LINED_UP = 3  # e-folds between two vectors in such a block. With fewer, they get longer ones.
SAME_EXPONENT = 1e-6  # a multiplier's exponent and a tangent's, where seasons may part them
LONGEST_YEAR = 4  # windows: the longest common period of a cycle and its seasons that is run
STEADY_BLOCKS = 0.002  # e-folds: two blocks round a cycle with delays that make more needless
LARGE_SYSTEM_SPANS = (1 / 16, 1 / 2, 4)  # windows in a block: the next is run while the exponent
SLOW_GROWTH = 0.01  # is positive by this share of its uncertainty, but not by all of it

# Closed orbits on a kink

BESIDE_KINK = 1e-6  # of each variable's size: the sides' linear parts rule, well above rounding
BENT = 1e-3  # of the slope: the least change of it that counts as a kink
FIRST_LOOK, LOOKS_AT_APPROACH = 1e-4, 32  # of its age, and how often a cell's way there is seen
PIECES_OF_BLOCK = 16  # after each of which a nearby orbit is put back at its distance,
GROWTH_OF_PIECE = 2  # which has changed by about so many e-folds

# Periods

SAMPLES_PER_LOOP = 8  # of a flow's cycle, which are compared to find its least period
NEARLY_REPEATS = 0.02  # of its range: loops so alike may differ only by the errors at a kink
LEAST_RECORD = 64  # steps over which a period is confirmed, however low `max_period` is
LONGEST_FORCING = 1461  # steps in which a map's seasons are found to repeat: four years of days
SAME_SEASON = 1e-9  # of the step's size, between one year and the next
SECOND_PROBE = 0.9  # of the initial condition: a second state on which seasons may act
PERIODS_OF_SECTION = 4  # A crossing on the border of a period then changes no count.
TURNING = 0.5  # turns in a window, above which an angle rotates and does not swing

# Bifurcation curves. Lengths are shares of the map's sides, or of three times the orbit's size.

LONGEST_CURVE_PERIOD = 8  # by default
SEED_BLOCKS = 16  # along each side; each gives one seed for each kind of border in it
STATE_JUMP = 5  # times the change between the next cells: a jump to another attractor,
LEAST_JUMP = 0.02  # if it is this share of the variable's range over the map
SEED_REACH = 0.15  # A seed that Newton's method takes further was at no bifurcation of its own.
LIKELY_MULTIPLIER = 0.3  # One that does not lead is tried too, from this modulus.
BROKEN_BRANCH = 1e-4  # A fold this near a branch point, and its square root in the state, is that.
ON_BRANCH = 1e-6  # the unfolding of a branch point, which is 0 but for the orbit's error
OFF_BRANCH = 1e-4  # how fast a fold's equations change with the parameters, at the least
CRITICAL_MULTIPLIER = 0.01  # from its value. A double one has only half the orbit's digits.
DISTINCT_POINTS = 1e-4  # of a cycle. Nearer ones belong to a shorter cycle, or an equilibrium.
LEAST_ANGLE = 1e-3  # of a complex pair of eigenvalues, before they meet on the real axis
CURVE_BEND = 0.2  # radians from one point of a curve to the next

# Chaos

STRETCH_OF_CHAOS = 40  # e-folds. Leaving a saddle, from rounding to full size, gives 37 at most.
INVASION = 100  # A variable that grows by this factor in a window will change everything.
NEIGHBOUR = 1e-6  # of the state: the offset of a second orbit, where tangents may be wrong
PARTED = 0.02  # error scales: it has parted, which a shift along a cycle cannot explain
PARTING_LOOKS = 64  # in a window

# Tori

RETURNS_OF_TORUS = 1000  # Weak chaos takes many returns to show.
RETURNS_IN_LAST_WINDOW = 50  # Then no more time is coming.
LATE_RETURN = 1 / 8  # of the returns. An orbit that is locking makes its closest one sooner.
CLOSEST_RETURN = 0.1  # On an invariant curve the closest of n returns is at least this over n,
CLOSEST_RETURN_EVER = 1e-4  # or this, for a tiny curve in a long window.
STRETCH_OF_TORUS = 0.6  # Shear stretches a vector of age T by 1.5 in the next T/2: 0.41 e-folds.
SHRINK_OF_TORUS = 0.12  # e-folds in that time, beyond which the orbit is still converging
SHRINK_OF_PLANE = 2  # e-folds of an area in half a window: more than it swings on a torus
DRIFT_OF_TORUS = 0.02  # the share by which it may change in `max_time`; slower is beyond our sight
LEAST_DRIFT = 1e-6  # the accuracy of a weighted Birkhoff average
AVERAGE_NOISE = 0.01  # of `same`: the noise in such an average
LEAST_TORUS = 100  # times that noise: the least size of a torus

# Synchrony

SYNCHRONOUS = 1e-6  # of their size: sites that are equal
CLOSING_IN = 0.01  # of their size: sites this near, whose gap has halved, may yet become equal
SYNC_TIME_MARGIN = 0.01  # of `sync_tolerance`: nearer its cycle, an orbit cannot cross that again
NEARLY_EQUAL = 100  # `converged`s: a gap between sites that a flow's returns cannot see
FALSE_SYNCHRONY = 1e-3  # of the exponent: a transverse one above it means that rounding holds sites
TRANSVERSE_GROWTH = 1e-5  # a time unit: equal sites that part so fast are on no attractor
SITE_REPEATS = 0.01  # of its range: a site's own period, as each feels a trace of the others
LONGEST_SITE_PERIOD = 64  # that is sought for a site when the whole has none
STEADY_CONTRAST = 0.01, 0.1  # its change in half a window, in a settled pattern: as a trend, at all
TURNED_AT_REST = 1e-3  # of its size: a turned equilibrium that moves less is one again

# Phase locking

PHASE_SLIP = 0.75  # turns: a phase difference that covers less in a window has made no slip
TURNS_OF_LOCKING = 8  # in a window. Over fewer, unrelated oscillations have no time to slip.
NEARLY_LOCKED = 0.25  # of a locked group. With more sites just outside it, it is a mere slice.
# A phase's variance over that between successive blocks is 1 if it is held, 3 if it diffuses and 12
# if it drifts. A few sites can show only a drift.
WANDERING = 8, 2  # for a few sites, and for many
LEAST_WANDER = 0.05  # turns: phases that move less are settling
LONGEST_RATIO = 8  # steps or forcing periods in which an oscillation that follows them repeats
IN_STEP = 0.5  # the order parameter of a cycle whose sites follow each other, not just the clock

# Spatial patterns

NEAR_RANGE = 0.05  # Two sites' series are near within this share of the range,
NEAR_SPREAD = 0.25  # and of the standard deviation, which rare spikes do not inflate.
RARE = 0.15  # the share of the sites up to which a behaviour is an exception
TIGHT_CLUSTER = 0.1  # of `cluster_tolerance`: so narrow a cluster is no slice of a continuum
TIGHT_FEW = 0.001  # the same for two or three sites, which agree by chance more easily
CROWD_REACH = 3  # `cluster_tolerance`s within which a wide cluster must outnumber all other sites
SURE_CLUSTER_SHARE = 1 / 4  # of the sites, for a wide cluster to be no accident,
SURE_CLUSTER = 8  # and this many at least
LEAST_DOMAIN = 3  # sites: two may agree by chance
WIDE_DOMAIN = 6  # inner sites
MOST_NEIGHBOURS = 0.75  # the share that makes a site inner, or puts it on coherent ground
CHANCE = 1e-4  # odds below which a domain is no accident
MOST_LUCK = 0.4  # the highest chance of agreement that a small sample is allowed to suggest
STANDS_OUT = 16  # A solitary site is this much further, squared, than its neighbours scatter.
ROUGH_SHARE = 0.15  # of a region's sites, for it to be incoherent; a wall has fewer
LEAST_ROUGH = 3  # sites
COHERENT_GROUND = 0.1  # the least coherent share of a chimera
KINDS_OF_CHIMERA = 3, 10  # clusters that its rough sites need, if they are few and if many
SOLITARY_GROUND = 0.8  # the share of the other sites that must be in domains
FEW_CLUSTERS = 3  # times fewer than sites, or than the slices of the range that noise would fill
LEVELS_AT_REST = 3  # values at which the sites of a small habitat may rest, and be clusters
FEW_SITES = FEW_CLUSTERS * LEVELS_AT_REST  # Fewer cannot show disorder by their number of clusters.
MOST_CROWDS = 4  # blurred clusters that are sought under global coupling
SPECKS = 2  # narrow domains for each solitary site. With more, the ground itself is speckled.
STILL_PATTERN = 0.1  # the variance in time, over that in space, of a pattern that stands still
ORDERED = 0.25  # of what chance would leave unexplained of the neighbours' mean, in a still pattern
OWN_RECURRENCE = 0.5  # of a site's squared distance from its own past, which a lag has to beat
SAME_FIT = 0.1  # of `SYNCHRONOUS`: lags that fit this alike are tied, and the shortest is taken

# Attractors

FOLLOW_UP = 2  # times the transient and the window, which chaos must outlive to be an attractor
MOST_FOLLOW_UPS = 16  # of chaos that other orbits have been seen to leave
CLOUD_SPACING = 0.98  # the quantile of a cloud's own gaps within which a point lies on it,
CLOUD_SPACING_CAP = 10  # but no more than this many median gaps
GAPS_OF_TORUS = 0.01  # Near a resonance a torus is a string of beads, with gaps that fill slowly.
LEAST_CLOUD_RADIUS = 1e-6  # of its range
STILL_IN_CLOUD = 1e-4  # of its size: a variable with no range of its own has to agree so closely
SECOND_LOOK = 16  # further points of an orbit that may be in a thin part of a cloud,
ON_CLOUD = 0.7  # and the share of them that must lie on it
OVERLAP = 0.25  # the share of one cloud on another that makes them one attractor
ESCAPED_SHARE = 0.5  # of the orbits that left chaos: a cloud that covers more is a saddle
