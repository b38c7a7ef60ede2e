from itertools import combinations

import pytest
from harness import cli_here

import nsite_petsc as ns
from nsite_petsc.library.plan import plan
from nsite_petsc.library.request import engine_for
from nsite_petsc.models import load_model
from nsite_petsc.study.costs import demands
from nsite_petsc.study.schedule import Demand, Task, duration, schedule, shortest_chain

SANDPILE = load_model("sandpile")


@pytest.mark.parametrize("ranks", [1, 2, 3, 7, 32, 500])
@pytest.mark.parametrize(("model", "n"), [("sandpile", 4), ("sandpile", 15), ("contact", 20)])
def test_a_schedule_can_be_kept(model, n, ranks):
    wanted = demands(load_model(model), n)
    slots = schedule(wanted, ranks)
    by_task = {slot.task: slot for slot in slots}
    assert len(slots) == len(by_task) == 3 * n
    for i, slot in enumerate(slots):
        assert 0 <= slot.ranks.start < slot.ranks.stop <= ranks
        # Each rank takes its slots in this order, so a need that came later would be a deadlock.
        assert all(
            by_task[need] in slots[:i] and by_task[need].end <= slot.start
            for need in wanted[slot.task].needs
        )
    for first, second in combinations(slots, 2):
        assert first.end <= second.start or not set(first.ranks) & set(second.ranks)
    alone = sum(demand.seconds(1) for demand in wanted.values())
    bound = max(alone / ranks, shortest_chain(wanted, ranks))
    assert bound * 0.999 <= duration(slots) < 3.5 * bound


def test_two_ranks_take_a_curve_and_a_decay_side_by_side():
    critical = Task(1, "critical")
    wanted = {critical: Demand((), lambda ranks: 1 / ranks**0.5)}
    wanted |= {
        Task(1, stage): Demand((critical,), lambda ranks: 2 / ranks**0.5)
        for stage in ("curve", "decay")
    }
    slots = schedule(wanted, 2)
    assert [len(slot.ranks) for slot in slots] == [2, 1, 1]
    assert duration(slots) == pytest.approx(2 + 0.5**0.5)


def test_a_level_gets_the_ranks_that_can_hold_it():
    room = 2**30
    for slot in schedule(demands(SANDPILE, 16, bytes_per_rank=room), 64):
        assert plan(SANDPILE, slot.task.n, len(slot.ranks)).own_bytes <= room


def test_what_is_done_is_left_out():
    done = {Task(n, stage) for n in range(1, 8) for stage in ("critical", "curve")}
    wanted = demands(SANDPILE, 8, done)
    assert [task for task in wanted if task.stage != "decay"] == [
        Task(8, "critical"),
        Task(8, "curve"),
    ]
    assert wanted[Task(8, "decay")].needs == (Task(8, "critical"),)


def test_modes_are_refused_where_only_their_state_would_fit(monkeypatch, tmp_path):
    room = plan(SANDPILE, 10, 1, has_gamma=False).own_bytes
    monkeypatch.setattr("nsite_petsc.library.plan.available_bytes", lambda ranks: room + 1)
    assert engine_for(SANDPILE, 10, {}).comm.size == 1
    with pytest.raises(ns.InputError, match="GiB of memory"):
        ns.spectrum(10, 1.2, 20)
    with pytest.raises(ns.InputError, match="GiB of memory"):
        ns.relax(10, 0.88)
    job = cli_here(f"--n 10 --out {tmp_path}")
    assert (job.returncode, "GiB of memory" in job.stderr) == (2, True)
