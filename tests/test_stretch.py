"""Many states of a branch from one polynomial, and what the main job measures on them."""

import weakref

import numpy as np
import pytest
from harness import cli_here

import nsite_petsc as ns
from nsite_petsc.engine import open_engine
from nsite_petsc.errors import ConvergenceError
from nsite_petsc.hierarchy.context import Context
from nsite_petsc.hierarchy.level import Level
from nsite_petsc.models import load_model
from nsite_petsc.solvers.paths import Branch
from nsite_petsc.solvers.stationary import StationarySolver
from nsite_petsc.solvers.stretch import Stretch
from nsite_petsc.study import measure
from nsite_petsc.study.checkpoint import Progress
from nsite_petsc.study.folder import RunFolder


def stretch_from(level, control, refined=True):
    point = StationarySolver(level).states(control)[0].point
    stretch = Stretch(level, (Branch(level).node(point).point,))
    for _ in range(3):
        stretch.grow(1.0)
    while refined and stretch.refine():
        pass
    return stretch


@pytest.mark.parametrize("refined", [True, False])
def test_states_and_slopes_are_those_of_the_pair_approximation(refined):
    with Level(Context(load_model("contact"), open_engine("auto")), 2) as level:
        stretch = stretch_from(level, 2.02, refined)
        points = [stretch.state(t) for t in stretch.grid()[50::300]]
    rho = np.array([point.rho for point in points])
    assert [point.control for point in points] == pytest.approx((2 - rho) / (1 - rho), rel=1e-9)
    assert [point.slope for point in points] == pytest.approx(rho / (1 - rho) ** 2, rel=1e-6)


def test_a_state_of_a_complete_polynomial_needs_no_solve():
    with Level(Context(load_model("sandpile"), open_engine("auto")), 6) as level:
        stretch = stretch_from(level, 0.867)
        before = level.context.engine.work.newton_steps
        points = [stretch.state(t) for t in stretch.grid()[50::150]]
        assert level.context.engine.work.newton_steps - before < len(points) / 3
    last = points[-1]
    assert last.rho == pytest.approx(ns.solve(6, last.control, stability="skip").rho, rel=1e-8)


@pytest.mark.slow
def test_the_methods_that_save_memory_measure_the_same(monkeypatch):
    def record(nodes_left):
        context = Context(load_model("sandpile"), open_engine("auto"))
        with Level(context, 7) as level:
            nodes = []

            def report(progress):
                if progress.stage == "curve":
                    nodes[:] = [weakref.ref(point) for point in progress.history]
                else:
                    nodes_left.append(sum(node() is not None for node in nodes))

            study = measure.LevelStudy(context, lambda: level, 0.8638, Progress(), report)
            study.find_transition(None)
            study.trace_curve()
            study.measure_decays(-0.05)
            return study.record

    usual, nodes_left = record([]), []
    monkeypatch.setattr("nsite_petsc.sizes.MEDIUM", 1000)
    monkeypatch.setattr("nsite_petsc.sizes.LARGE", 1000)
    monkeypatch.setattr("nsite_petsc.solvers.modes.slowest.find_modes", None)  # no fall-back
    lean = record(nodes_left)
    assert set(nodes_left) == {0}
    assert lean.decays[0].gamma == pytest.approx(usual.decays[0].gamma, rel=1e-5)
    slowest = usual.slow_modes[0].eigenvalues[0]
    assert lean.slow_modes[0].eigenvalues[0] == pytest.approx(slowest, rel=1e-3)
    ours, theirs = ([at.eigenvalue for at in r.rulers if at.eigenvalue] for r in (lean, usual))
    assert ours == pytest.approx(theirs[1:-1], rel=1e-3)


@pytest.mark.slow
def test_a_rerun_tries_again_for_a_lost_gamma(tmp_path, monkeypatch):
    def lost(*arguments):
        raise ConvergenceError("the decay could not be followed")

    job = f"--n 2 --model contact --no-figures --out {tmp_path}"
    with monkeypatch.context() as failing:
        failing.setattr(measure, "absorbing_state", lost)
        assert cli_here(job).returncode == 0
    first = RunFolder(tmp_path, print).levels()[1]
    assert not first.decays and "a rerun tries again" in first.notes[0]

    monkeypatch.setattr(measure.LevelStudy, "trace_curve", None)  # the curves are kept
    assert cli_here(job).returncode == 0
    second = RunFolder(tmp_path, print).levels()[1]
    assert (second.curve, second.notes) == (first.curve, ())
    for decay in second.decays:  # in the mean field, gamma = 1 - lambda
        assert decay.gamma == pytest.approx(decay.distance, rel=1e-4)
    assert len(second.decays) == 2
