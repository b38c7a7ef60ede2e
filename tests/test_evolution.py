"""Time series, observables and phase boundaries, against exact solutions."""

import numpy as np
import plain
import pytest
from scipy.integrate import solve_ivp

import nsite_petsc as ns
from nsite_petsc.models import parse_model

DIMERS = parse_model("""
states = 2
order_parameter = ["00"]
control = "k"
[parameters]
k = 1
[moves]
"00 -> 11" = "k"
[observables]
covered = "1"
""")
WATCHED = parse_model("""
states = 2
order_parameter = ["1"]
control = "l"
[parameters]
l = 4
[moves]
"1 -> 0" = 1
"10 -> 11 and mirror" = "l / 2"
[observables]
births = { "10" = "l / 2", "01" = "l / 2" }
walls = ["10", "01"]
spaced = "1*1"
""")
BISTABLE = plain.model_of(
    {"1 -> 0": 1, "10 -> 11 and mirror": "a / 2", "110 -> 111 and mirror": "a * b / 2"}, a=2, b=1
)


@pytest.mark.parametrize("n", [2, 5, 10])
def test_dimers_from_the_empty_line(n, engine):
    times = np.array([3, 0, 1e-12, 1e-3, 0.5, 30, 3, 1e9 if n < 10 else 1])
    found = ns.evolve(n, times, [1, 0], model=DIMERS, engine=engine)
    assert found.observables["covered"] == pytest.approx(
        1 - np.exp(-2 * (1 - np.exp(-times))), abs=2e-8
    )
    assert found.rho == pytest.approx(np.exp(-times - 2 * (1 - np.exp(-times))), rel=1e-7)


def test_a_trace_of_activity_grows_as_the_logistic_curve(engine):
    times = np.array([1, 5, 9, 12, 400])
    found = ns.evolve(1, times, [1 - 1e-12, 1e-12], model="contact", engine=engine)
    assert found.rho == pytest.approx(0.75 / (1 + (0.75e12 - 1) * np.exp(-3 * times)), rel=2e-7)
    assert ns.evolve(4, [1], [1, 0], model="contact", engine=engine).rho[0] == 0


def test_stiff_rates_against_another_integrator(engine):
    hop = 1e6
    model = plain.model_of(
        {"1 -> 0": 1, "10 -> 11 and mirror": "a / 2", "10 -> 01 and mirror": hop}, a=2
    )

    def pair_equations(time, state):
        rho, wall = state
        pairs, holes = rho - wall, 1 - rho - wall
        gained = (1 + hop) * wall * (holes - wall) / (1 - rho) + hop * wall * (pairs - wall) / rho
        return [2 * wall - rho, pairs - 2 * wall + gained]

    times = [0.1, 1, 10, 1e3]
    exact = solve_ivp(pair_equations, (0, 1e3), [0.9, 0.09], "Radau", times, rtol=1e-11, atol=1e-13)
    assert ns.evolve(2, times, [0.1, 0.9], model=model, engine=engine).rho == pytest.approx(
        exact.y[0], abs=1e-7
    )
    late = ns.evolve(10, [1e5], [0.5, 0.5], model=model, engine=engine).rho[0]
    assert late == pytest.approx(ns.solve(10, model=model).rho, abs=1e-7)


def test_the_sandpile_settles_and_decays_as_the_solvers_say(engine):
    assert ns.evolve(6, [1e12], zeta=0.92, engine=engine).rho[0] == pytest.approx(
        ns.solve(6, 0.92).rho, abs=1e-7
    )
    early, late = ns.evolve(5, [12_000, 13_000], zeta=0.8481, engine=engine).rho
    assert np.log(early / late) / 1000 == pytest.approx(1.631528e-3, rel=1e-4)


@pytest.mark.parametrize("n", [3, 4, 6])
def test_a_quench_from_a_saved_state(n, tmp_path):
    state = ns.solve(4, model="contact")
    state.save(tmp_path / "old.state")
    found = ns.evolve(n, [0, 1e-4, 1e4], tmp_path / "old.state", model=plain.ONE_SIDED)
    assert found.rho[0] == pytest.approx(state.rho, abs=1e-12)
    assert np.diff(found.rho)[0] / 1e-4 == pytest.approx(
        5 * state.probability("10") - state.rho, rel=1e-3
    )
    assert found.rho[2] == pytest.approx(ns.solve(n, model=plain.ONE_SIDED).rho, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1], [0.5, 0.6]), "add up to 1"),
        (([1], [1]), "give 2"),
        (([-1], [0, 1]), "negative"),
        (([], [0, 1]), "times"),
        ((["soon"], [0, 1]), "finite"),
        (([1.5], [0, 1]), "whole steps"),
        (([1], "nowhere.state"), "cannot read"),
    ],
)
def test_bad_series(arguments, words):
    with pytest.raises(ns.InputError, match=words):
        ns.evolve(3, *arguments, model="domany-kinzel")


def test_an_integration_that_does_not_settle_keeps_its_series():
    with pytest.raises(ns.ConvergenceError, match="not settled") as caught:
        ns.integrate(3, 1.0, time=5)
    series = caught.value.integration
    assert (series.phase, series.times[-1] >= 5) == ("unsettled", True)
    assert series.rhos[-1] == pytest.approx(
        ns.evolve(3, series.times[-1:], zeta=1.0).rho[0], abs=1e-4
    )


@pytest.mark.parametrize("n", [2, 10])
def test_observables_appear_everywhere(n):
    """In a stationary state births equal deaths."""
    state = ns.solve(n, model=WATCHED)
    expected = {"births": state.rho, "walls": state.rho / 2, "spaced": state.probability("1*1")}
    assert state.observables == pytest.approx(expected)
    curve = ns.curve(n, 1, 4, 3, model=WATCHED)
    assert np.isnan(curve.observables["births"][0])
    assert curve.observables["births"][2] == pytest.approx(curve.rho[2])
    points = ns.branches(n, 3.5, 4, model=WATCHED).branches[0]
    assert [p.observables["births"] for p in points] == pytest.approx([p.rho for p in points])


def test_observables_are_kept_in_files_and_change_no_physics():
    assert parse_model(WATCHED.to_toml()) == WATCHED
    bare = parse_model(WATCHED.to_toml().partition("[observables]")[0])
    assert (bare.fingerprint(), bare.to_toml()[:10]) == (WATCHED.fingerprint(), "format = 1")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('rho = "1"', "in use"),
        ('a = "2"', "not a state"),
        ("a = 11", "in quotes"),
        ('a = { "1" = "m" }', "unknown name"),
        ('"a,b" = "1"', "letters"),
    ],
)
def test_bad_observables(line, words):
    with pytest.raises(ns.InputError, match=words):
        parse_model(WATCHED.to_toml() + line)


@pytest.mark.parametrize("n", [1, 4])
def test_the_current_of_the_exclusion_process(n):
    model = plain.model_of({"10 -> 01": 1, "01 -> 10": 0.25}, control="density")
    assert ns.solve(n, 0.3, model=model).observables == pytest.approx({"current": 0.75 * 0.21})
    found = ns.simulate(0.3, model=model, sites=1000, time=300 * n, runs=2)
    assert found.observables["current"] == pytest.approx(0.75 * 0.21, abs=5e-3)


def test_a_boundary_and_its_tricritical_point(engine):
    """For one site 1 / a = (1 - rho) (1 + b rho), which folds from b = 1 on."""
    found = ns.boundary(1, "b", 0.2, 3, 3, model=BISTABLE, engine=engine)
    assert [p.critical_value for p in found.points] == pytest.approx(
        [1, 6.4 / 2.6**2, 0.75], abs=1e-8
    )
    assert [p.rho_at_fold for p in found.points] == [
        None,
        pytest.approx(0.6 / 3.2),
        pytest.approx(1 / 3),
    ]
    (change,) = found.order_changes
    assert change.between[0] < 1 < change.between[1] < change.between[0] + 0.02


def test_the_boundary_of_an_automaton_and_bad_names():
    found = ns.boundary(2, "p2", 0, 0.61803398875, 2, model="domany-kinzel")
    assert [p.critical_value for p in found.points] == pytest.approx([2 / 3, 0.61803399], abs=1e-8)
    with pytest.raises(ns.InputError, match="beside the control"):
        ns.boundary(2, "p1", 0, 1, model="domany-kinzel")
