"""Every threshold of the solvers, with its reason.

None has a unit. Each is a probability, a ratio, a count, or a multiple of one of the model's own
rates. A *place* is the control on its logarithmic axis (see `models.axis`), so a difference of
places is a relative change of the control.
"""

import math
from dataclasses import dataclass, fields, replace


@dataclass(frozen=True)
class _Settings:
    def __post_init__(self) -> None:
        for field in fields(self):
            if not 0 < (value := getattr(self, field.name)) < math.inf:
                raise ValueError(f"{field.name} must be positive and finite, not {value}")


@dataclass(frozen=True)
class Newton(_Settings):
    tolerance: float = 1e-10  # on ln(gain / loss), in every row
    finest_tolerance: float = 1e-13  # rounding allows little less
    rung_tolerance: float = 1e-3  # a smaller level only has to give the next one a start
    most_steps: int = 25
    steps_from_good_guess: int = 12  # needing more means that the guess was not good
    last_step: float = 1e-7  # in ln P: the error that it leaves is about its square
    false_root: float = 100.0  # tolerances by which gain and loss themselves may differ
    single_reduction: float = 3e-6  # the most that a solve in single precision is asked for
    most_refinements: int = 6
    delicate_rates: float = 1e-3  # slowest / fastest, below which a residual proves little
    delicate_share: float = 1e-2  # the same for the control's share of all the flux
    smoothings: int = 10
    smooth_enough: float = 0.05  # in ln(gain / loss): from there Newton's method is quicker
    smoothing_factor: float = 0.9
    tilt: float = 0.3  # puts the eigenvalue that the density's condition adds among the others
    nearly_full: float = 0.01  # share of vacancies below which they are summed, not subtracted
    conserved_error: float = 1e-9  # of the norm and the density, in a state that is handed out
    marginal_error: float = 1e-6  # the same between the two marginals, relative to each


@dataclass(frozen=True)
class Steps(_Settings):
    """The step control of a continuation. Lengths are those of `branches.geometry`."""

    first: float = 0.35
    longest: float = math.log(8.0)
    shortest: float = 1e-7
    growth: float = 2.5  # the most from one step to the next
    cut: float = 3.0  # of a step that failed
    turn: float = 0.2  # radians between successive tangents: the aim
    sharpest_turn: float = 0.5  # beyond this the step may have jumped to another branch
    farthest_correction: float = (
        0.3  # of the step's length, or of 1 if that is less, for the same reason
    )
    crossing: float = 0.02  # the longest step that may pass a crossing of two paths
    cubic_reach: float = 1.5  # gaps beyond its nodes up to which a cubic beats the tangent
    most_noise: float = 2e-2  # rounding in ln P at which a node is no longer a state
    most_nodes: int = 1500

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.shortest < self.first <= self.longest and self.turn < self.sharpest_turn):
            raise ValueError("need shortest < first <= longest, and turn < sharpest_turn")


@dataclass(frozen=True)
class Accuracy(_Settings):
    """Of a path's nodes. The pace matters most where it is small, so the limits fall with it."""

    tolerance: float = 1e-10
    reduction: float = 1e-9  # of the solve for the tangent, whose error an onset's limit inherits
    per_pace: float = 1e-6  # the reduction is at most this times the pace to the `power`
    power: float = 2.0
    finest_reduction: float = 1e-11
    tolerance_per_reduction: float = 10.0
    landing: float = 1e-10  # the tolerance of a state at a given control


@dataclass(frozen=True)
class Tangents(_Settings):
    reduction: float = 1e-7
    rough: float = 1e-3  # enough for a sign, or for a guess
    good_guess: float = 3e-3  # the doubt in ln P below which extrapolating states beats the cubic
    rough_tolerance: float = 1e-6  # of a node that only serves as a guess


@dataclass(frozen=True)
class Specials(_Settings):
    resolution: float = 1e-9  # in place: what is smaller is no fold, gap or difference
    noise_margin: float = 10.0  # one sample of the rounding may be this much too low
    worst_error: float = 1e-6  # in place: a point that is less sure is not reported
    fold_step: float = 2e-3  # the error of the fold's control is of third order in this
    cheap_fold_step: float = 1e-5  # on a small level, where more digits of rho cost nothing
    crossing_bracket: float = 1e-4  # the error of an eigenvalue's zero is of second order in this
    crossing_margin: float = 0.05  # of the bracket: nodes keep clear of the singular point
    edge_reach: float = 2e-3  # in place: the farthest that a limit is extrapolated
    cubic_margin: float = 3.0  # resolutions that the cubic term may add to that limit
    vanishing: float = 0.25  # of the fastest fall of ln P, over n: what falls less stays
    vanishing_rho: float = 0.5  # least power of the vanishing probability, if rho goes with it
    lasting_rho: float = 0.05  # the most, if it does not
    steady_power: float = 0.1  # relative change between two nodes
    same_place: float = 1e-5  # two branches that meet find their common point this far apart
    departure: float = 0.03  # of a first step: how far from a branching point its new branch starts
    easy_pace: float = 0.1  # below which the error at a given control exceeds the residual
    most_refinements: int = 80


@dataclass(frozen=True)
class Settling(_Settings):
    strongest_pull: float = 2.0  # times the fastest rate at which a window is left
    weakest_pull: float = 1e-26  # times slowest^3 / fastest^2: slow processes can be compound
    settled: float = 0.05  # d ln P / d ln pull at which the pull may be dropped
    last_correction: float = 0.2  # in ln P, on dropping it
    fading: float = 0.03  # d ln P / d ln pull above which a window tends to zero
    steady_power: float = 0.2  # relative change of that power between the last two nodes
    noise_limit: float = 2e-3  # rounding in ln P at which a weaker pull tells no more
    harmless_pull: float = 1e-2  # of the fastest rate: a stronger one keeps Newton's steps tame
    continuum_pull: float = 1e-4  # of the slowest rate: the inverse step onto a continuum of states
    continuum_steps: int = 4
    quiet: float = 1e-8  # rounding up to which a node on a continuum is a true distribution
    most_rounding: float = 1e3  # times the least that the pull's weakness must bring
    restarts: int = 2
    leap: float = 0.3  # the largest relative change of P, to a restart beyond a hairpin
    face_correction: float = 0.05  # probability that may move when the fading windows are dropped
    impurity: float = 0.02  # of a start that is nearly all in one state
    inactive_weight: float = 0.05  # of each state outside the order parameter, in an active start
    invaders: float = 1e-9  # share of a test of invasion: small, yet far above rounding
    decisive: float = 1e5  # the factor by which they must grow or shrink to end it early
    kick: float = 0.05  # the largest change of ln P along a growing mode
    remix: float = 0.02  # share of another start, in the test for a continuum of states
    same_state: float = 1e-6  # in ln rho and in a projection of P
    uniform: float = 0.01  # spread of P within which a frozen line counts as periodic


@dataclass(frozen=True)
class Survey(_Settings):
    """How widely to search. Sizes are numbers of unknowns."""

    searched_size: int = 300  # up to which a level is searched from scratch, on one rank
    tested_size: int = 2500  # up to which stability is tested on the level itself
    charted_size: int = 1200  # up to which `critical` follows whole branches
    probes: int = 9  # controls across a range at which to look for states
    off_centre: float = 0.4731  # used for one half: branches often meet at round numbers
    rate_ratio: float = 1e4  # the control is varied until its rates outweigh the others by this
    end_ratio: float = 1e5  # and so much further, where rho falls towards an end of its range
    end_power: float = 0.1  # the least power with which rho must fall there
    end_gap: float = 1e-4  # of a range: how closely a branch goes to where a rate is zero
    drawn_nodes: int = 30  # the fewest across a range that is to be drawn
    remembered_stops: int = 6  # states of a curve through which the next is extrapolated
    steep: float = 2.0  # d ln rho / d place above which a change of its sign means a fold
    full_lattice: float = 1e-9  # share of vacancies below which P may underflow
    most_branches: int = 40


@dataclass(frozen=True)
class Modes(_Settings):
    neutral: float = 1e-13  # of the fastest rate: a smaller eigenvalue is rounding
    watched: int = 4  # eigenvalues of a large level, in a test of stability
    watched_tolerance: float = 1e-9  # this and the next are relative to a site's rate of moves
    tolerance: float = 1e-11
    push: float = 0.27  # strong enough to clear the slow end, without widening the spectrum much
    conserved_push: float = 3.0  # relative to that on the marginals
    surely_physical: float = 1e-4  # violations of the conditions on a physical mode
    surely_unphysical: float = 1e-3
    exactly_physical: float = 1e-6  # the same in the whole space, where only rounding adds to them
    fading_violation: float = 0.1  # the same in a decay, whose inert windows are not free
    fading_error: float = 0.03  # of a site's rate: the residual that those may leave
    residual_margin: float = 1e4  # tolerances: sorting out the physical modes magnifies errors
    slack: float = 30.0  # tolerances within which two eigenvalues are equal
    check_tolerance: float = 1e-3  # of the gap, in the run that looks for missed modes
    independent: float = 1e-6  # what a unit vector must add to a subspace
    same_mode: float = 1e-7  # of a site's rate, between a left and a right eigenvalue
    whole_size: int = 100  # unknowns up to which the whole space is quicker than a search
    largest_whole_size: int = 5000
    factorised_size: int = 21_000  # unknowns up to which a sparse LU takes seconds to minutes
    shift_offset: float = 1.37e-2  # of a site's rate
    crowding: int = 4  # modes found for each that is wanted, beyond which a filter does not pay
    most_passed: int = 200  # modes on the way to a given value
    diffusion_reduction: float = 1e-10
    rearranging_reduction: float = 1e-5  # leaves less in an eigenvalue than the next does
    rearranging_tolerance: float = 1e-4
    long_basis: int = 80  # near the transition the slow end is crowded, and length saves products
    long_basis_size: int = 500_000  # unknowns from which memory allows only half of it
    filtered_size: int = 2500  # unknowns above which a polynomial of the operator pays
    filter_degree: int = 3  # a higher one also raises fast modes that lie off the real axis
    filtered_basis: int = 30
    filtered_restarts: int = 150
    spare_modes: int = 2  # a complex pair may crowd out a slower real mode
    power_iterations: int = 25
    radius_margin: float = 1.15
    products_a_heartbeat: int = 20
    inverse_reduction: float = 1e-5  # of each solve, for four digits of the nearest eigenvalue
    inverse_tolerance: float = 1e-3
    inverse_basis: int = 6


@dataclass(frozen=True)
class Chains(_Settings):
    """Of the Markov chain along the line."""

    tolerance: float = 1e-12  # of its second eigenvalue, and of the rest of a sum over distances
    power: int = 6  # of the step, in the search for that eigenvalue
    least_power: float = 1e-2  # below which the power has lost digits of it
    basis: int = 10
    same_value: float = 1e-5  # between the left and the right eigenvalue
    forgotten: float = 1e-8  # a smaller effect of a site on a later one is the solver's error
    longest: float = 1e4  # sites of a correlation length
    most_steps: int = 500_000
    difference_step: float = 1e-4  # in ln rho, for a central difference


@dataclass(frozen=True)
class Decay(_Settings):
    """`rho / gamma`, in moves of a site, is the activity still to come."""

    freezing: float = 0.03  # activity to come at which steps lengthen
    freezing_rho: float = 1e-3
    freezing_stride: float = 2.5
    frozen: float = 2e-4  # activity to come at which the background is final
    frozen_rho: float = 3e-7  # only below this can the rate count as steady
    least_rho: float = 1e-25  # a rate that is not steady by then never will be
    slowest: float = 1e-10  # of the slowest move: a slower decay is taken for a power law
    rarest: float = 1e-100  # patterns that are never made again would soon underflow
    near_critical: float = 0.005  # gamma, in moves of a site, below which other modes are far off
    creep_near: float = 2e-3  # d ln rate / d ln rho that counts as steady there
    creep_far: float = 2e-4
    last_fall: float = 0.03  # of rho, in the step that shows which windows vanish
    last_tolerance: float = 0.003  # of the pace's
    last_change: float = 0.05  # of ln rate in that step, beyond which it is not exponential
    first_fall: float = 0.9  # of rho, from which it can serve as the clock
    first_tolerance: float = 0.01  # of the pace's
    first_steps: int = 500
    opening_steps: int = 8  # of an automaton, for each site of the window
    loosest_rate: float = 0.01  # a faster decay gets no looser tolerance
    finest_tolerance: float = 2e-9
    retry_tolerance: float = 1 / 30
    newton_steps: int = 15
    halvings: int = 5  # of a step that fails
    abrupt: float = 0.1  # a rate that falls by more in a step was not pinned down
    most_bend: float = 0.15  # of a window's power of rho: those of rare windows are erratic
    marginal_error: float = 1e-3
    eigen_tolerance: float = 1e-4  # of gamma, on the residual of its eigenvector
    fine_eigen_tolerance: float = 1e-7  # where that is cheap
    eigen_margin: float = 10.0  # by which the check of that residual is coarser
    eigen_reduction: float = 1e-2  # of the solves that precondition it
    eigen_basis: int = 12
    eigen_steps: int = 200
    refined_size: int = 4000  # unknowns up to which steps are halved until gamma stays
    rehearsed_size: int = 1200
    refined_error: float = 3e-3  # of gamma, between two paces


@dataclass(frozen=True)
class Pace(_Settings):
    """How finely a decay is followed."""

    first_step: float  # in time, in units of the time between a site's moves
    step: float  # in ln rho
    tolerance: float  # of each solve, relative to the rate of decay


@dataclass(frozen=True)
class Integration(_Settings):
    """Derivatives and times are in units of the model's fastest rate."""

    stationary: float = 1e-13  # the paper's two stopping rules, on D = max |dP/dt|
    nearly_stationary: float = 1e-10
    rounding: float = 1e-15  # a smaller D cannot be extrapolated
    longest_time: float = 1e6
    most_steps: int = 100_000  # of an automaton
    stiff_rates: float = 1e-5  # slowest / fastest below which that time is no use
    longest_stiff_time: float = 2e4
    stable_step: float = 0.97 * 2.785  # just within RK4's limit on the negative real axis
    largest_fall: float = 0.3  # of any ln P in one step
    careful_steps: int = 100  # at the start, each of which is checked for that
    steps_a_look: int = 8
    samples_a_decade: int = 10
    sample_ratio: float = 1.5  # of the times of two samples, at most
    dead_rho: float = 1e-9
    steady_rate: float = 1e4  # of the stop: a relative rate of change below this is none
    steady_gamma: float = 2e-4  # d ln gamma / d ln rho
    reseeded_rho: float = 1e-100  # a dip must not underflow, for activity may yet come back
    seed: float = 1e-40
    power_iterations: int = 30
    difference_step: float = 1e-6
    widest_spectrum: float = 2.5  # of the fastest rate at which a window is left


@dataclass(frozen=True)
class Evolution(_Settings):
    """Times are in units of the fastest rate's inverse; tolerances are of ln P in one step."""

    tolerance: float = 1e-9
    noisy_tolerance: float = 3e-8  # where very unequal rates allow no better
    loosest_tolerance: float = 1e-4
    least_rho: float = 1e-30  # that keeps all its digits
    reduction: float = 1e-8
    rounding: float = 3e-15
    first_time: float = 1e-10
    early_growth: float = 30.0  # of the time in one leg, while windows still grow as its powers
    stiff_from: float = 300.0  # times that the quickest window has been left
    settling_time: float = 30.0  # of the slowest rate, before which nothing counts as at rest
    longest_time: float = 1e14
    floor: float = 1e-250  # of a probability
    negligible: float = 1e-230
    drift: float = 1e-7  # of a conserved density
    most_steps: int = 1_000_000  # of an automaton


@dataclass(frozen=True)
class Measuring(_Settings):
    """What the main job measures. Distances from the critical value are in units of the shift."""

    cheap_size: int = 10_000  # unknowns up to which it measures more than the fits strictly need
    usual_shift: float = 0.1  # of the critical value, where no level below tells
    slow_modes_at: float = 0.25
    curve_reaches: float = 3.5
    highest_rho: float = 0.6
    close: float = 0.015  # the fits do not look closer, so nodes may be sparse there
    close_ratio: float = 4.0  # this and the next three: of rho between two nodes
    cheap_close_ratio: float = 2.0
    ratio: float = 1.75
    cheap_ratio: float = 1.4
    place_step: float = 0.15  # the most between two nodes
    ruled_from: float = 0.42  # this and the next two: where the limit may lie
    ruled_to: float = 2.0
    rated_from: float = 0.66
    rated_nodes: int = 3  # on a large level, with the slowest eigenvalue and the diffusion constant
    cheap_ruled_from: float = 0.15
    ruled_step: float = 0.35  # in ln distance between two nodes there
    length_tolerance: float = 1e-8  # leaves less in the length, whose error is of second order
    diffusion_reduction: float = 1e-5
    unstable_nodes: int = 3
    mode_tolerance: float = 1e-7  # of a site's rate of moves: some six digits of a slow mode


MEASURING, CHAIN, EVOLUTION = Measuring(), Chains(), Evolution()
NEWTON, TANGENTS, SPECIALS, SETTLING = Newton(), Tangents(), Specials(), Settling()
SURVEY, MODES, DECAY, INTEGRATION = Survey(), Modes(), Decay(), Integration()
FOLD_ACCURACY = Accuracy()
CURVE_ACCURACY = Accuracy(tolerance=1e-9, reduction=1e-7, per_pace=2e-6, power=1.0)
# A tangent's error is some hundred times its residual, and rulers are interpolated along it.
RULED_ACCURACY = Accuracy(reduction=2e-10, per_pace=1e-7, power=1.0)
GUESS_ACCURACY = Accuracy(
    tolerance=1e-4, reduction=1e-2, per_pace=0.1, tolerance_per_reduction=1e-2
)
# Rare windows set the residual, so this still gives rho to about 1e-10.
SWEEP_ACCURACY = replace(GUESS_ACCURACY, landing=2e-9)
# Close to the transition the early path is usually forgotten, and may be crossed in a few strides.
BRISK = Pace(first_step=20.0, step=0.62, tolerance=0.3)
ISOLATED = Pace(first_step=2.0, step=0.62, tolerance=1e-3)  # to the one absorbing state
CAREFUL = tuple(Pace(0.5 / 2**i, 0.36 / 2**i, 1e-5) for i in range(5))
BRANCH_STEPS = Steps()
SEARCH_STEPS = Steps(longest=1.0)  # short enough not to stride over a small loop
PULL_STEPS = Steps(
    first=1.5, longest=40.0, growth=3.0, turn=0.3, sharpest_turn=0.7, shortest=1e-3, most_nodes=200
)
