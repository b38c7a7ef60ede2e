"""The constants of the motion in time, each with its reason. None has a unit."""

from dataclasses import dataclass

ROUNDING = 3e-15  # relative, of a gain or a loss
FLOOR = 1e-230  # a smaller probability counts as zero, well before it underflows
RAREST = 1e-100  # the same where probabilities are multiplied, as in Newton's method
LEAST_RHO = 1e-30  # that keeps its digits, in a time series


@dataclass(frozen=True)
class DecaySettings:
    """Steps are in ln rho. The activity to come is rho / gamma, in moves of a site."""

    tolerance: float = 4e-3  # of one step: see `bdf`
    tightening: float = 10.0  # between that and the finest or the loosest
    rejection: float = 4.0  # tolerances from which a step is taken again
    longest_step: float = 3.0
    shortest_step: float = 1e-3  # if it takes less, rho is no clock
    past_range: tuple[float, float] = (0.1, 1.5)  # of a row's `past`, over its last value
    most_bend: float = 0.15  # of a row's power of rho: those of rare rows are erratic
    finest_residual: float = 1e-11  # of Newton's method
    first_fall: float = 0.95  # of rho, from which it serves as the clock
    time_tolerance: float = 1e-5  # of the steps in time until then
    time_steps: int = 5000
    automaton_steps: int = 8  # instead of those, for each site of the cluster
    frozen: float = 2e-3  # activity to come, before the last step
    final_rho: float = 1e-6  # only below this can the rate count as steady
    least_rho: float = 1e-60  # a rate that is not steady by then never will be
    least_rate: float = 1e-10  # of the slowest move: a slower decay is taken for a power law
    rate_error: float = 3e-3  # relative, between the rate that was seen and the eigenvalue
    eigen_tolerance: float = 1e-4  # of gamma, on the residual of its eigenvector
    fine_eigen_tolerance: float = 1e-7  # on a small level
    eigen_rtol: float = 3e-2  # of the solves that precondition it
    eigen_basis: int = 12  # gamma lies among other modes, and with 6 the restarts can lose it
    eigen_restarts: int = 200


@dataclass(frozen=True)
class IntegrationSettings:
    """Derivatives and times are in units of the model's fastest rate."""

    stationary: float = 1e-13  # the paper's two stopping rules, on D = max |dP/dt|
    nearly_stationary: float = 1e-10
    longest_time: float = 1e6
    most_steps: int = 100_000  # of an automaton
    most_turns: int = 200  # of rho, with no new low of D: it oscillates
    tolerance: float = 4e-4  # of a step's error, relative to its change
    power_iterations: int = 30
    widest_spectrum: float = 2.5  # of the fastest rate at which a configuration is left
    steps_a_look: int = 7
    sample_ratio: float = 1.25  # of D, or of the time, between two samples
    dead_rho: float = 1e-9
    steady_rate: float = 1e4  # of the stop: a relative rate of change below this is none
    steady_gamma: float = 2e-4  # d ln gamma / d ln rho


@dataclass(frozen=True)
class EvolutionSettings:
    """Tolerances are on the error of ln P in one step."""

    accuracy: float = 1e-7  # of any probability, at any time that was asked for
    rho_accuracy: float = 1e-4  # of ln rho, so that a small rho has digits too
    tolerances: tuple[float, ...] = (1e-9, 1e-11, 1e-13)  # tried in turn
    slack: float = 100.0  # the ratio of the tolerances of the checking run and the reported one
    loosening: float = 1e4  # the most that a tolerance grows, for a rare row or for rounding
    rtol: float = 1e-8  # of the linear solves in an implicit step
    implicit_cost: int = 10  # of a step, in explicit steps
    trial_steps: int = 15  # implicit ones, or as many explicit ones as cost the same
    stiffness: float = 0.5  # explicit step * fastest rate, from which stability may be the limit
    settling_time: float = 30.0  # of the slowest move, before which nothing counts as at rest
    most_steps: int = 1_000_000  # of an automaton


DECAY, INTEGRATION, EVOLUTION = DecaySettings(), IntegrationSettings(), EvolutionSettings()
