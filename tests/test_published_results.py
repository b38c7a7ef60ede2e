"""The runs in docs/results still open, and still say what the docs say of them."""

import json
import math
import re
from dataclasses import replace
from itertools import combinations

import pytest
from harness import ROOT

from benchmarks.calibration import table as calibration
from nsite_petsc.analysis import Estimate, InterpolatedLevel, analyse
from nsite_petsc.storage.records import LevelRecord, RunRecord
from nsite_petsc.study.folder import RunFolder, level_record


def saved(name):
    return RunFolder(ROOT / "docs/results" / name, pytest.fail).load()


@pytest.mark.slow
@pytest.mark.parametrize("name", calibration.MODELS)
def test_the_last_level_of_the_calibration(name):
    found = analyse(RunFolder(calibration.folder(name), pytest.fail).load())
    assert max(calibration.misses(name, [found]), default=0) < 1.5
    assert calibration.estimates(name, found) in (ROOT / "docs/results.md").read_text()


def test_the_contact_process_by_n_18():
    found = analyse(saved("contact"), n_max=18)
    assert found.critical_value.error < 2e-4
    assert all(e.error < 0.01 * e.value for e in (found.beta, found.nu_perp, found.nu_parallel))


def test_a_series_out_of_scaling_gets_its_trend_and_no_number():
    found = analyse(saved("calibration/parity"), n_max=13).as_json()["cam"]
    limit = found["critical_value"]
    assert (limit["value"], limit["in_scaling"], found["nu_perp"]["value"]) == (None, False, None)
    assert len(limit["trend"]) >= 4 and "might help" in limit["reason"]


def test_the_table_of_the_sandpile_is_that_of_the_saved_run():
    page = (ROOT / "docs/results.md").read_text()
    rows = re.findall(r"^\| \d+ \| [\d,]+ \| ([\d.]+) \|.*\| ([\d.]+) \|$", page, re.MULTILINE)
    levels = analyse(saved("sandpile")).as_json()["levels"]
    assert len(rows) == len(levels)
    for (value, amplitude), level in zip(rows, levels, strict=True):
        assert float(value) == pytest.approx(level["critical_value"], abs=1e-8)
        assert float(amplitude) == pytest.approx(level["gamma_amplitude"], abs=1e-3)


def test_the_last_level_of_the_sandpile_has_the_fold_that_version_1_0_found():
    last = saved("sandpile").levels[-1]
    assert last.critical_value == pytest.approx(0.8996764545811572, abs=1e-11)
    assert last.rho_at_fold == pytest.approx(4.737229e-05, rel=1e-4)


KNOWN_ON_THE_SQUARE = {
    "contact-2d": 1.64877,
    "cttp-2d": 0.695,
    "sandpile-2d": 0.71127,
    "lattice-gas-2d": 0.3471,
}


def saved_on_the_square(name):
    return json.loads((ROOT / "docs/results/square" / f"{name}.json").read_text())


def column(page, name, section):
    """Of the first table in a section, without its heading and its empty cells."""
    rows = [line.split("|")[1:-1] for line in page.split(section)[1].split("\n\n|")[1].split("\n")]
    (index,) = (i for i, title in enumerate(["", *rows[0]]) if title.strip().startswith(name))
    return [row[index].strip() for row in rows[2:] if row and row[index].strip() != "-"]


@pytest.mark.parametrize(("name", "known"), KNOWN_ON_THE_SQUARE.items())
def test_the_errors_on_the_square_cover_the_known_critical_points(name, known):
    run = saved(f"square/{name}")
    found = analyse(run)
    assert abs(found.critical_value.value - known) < found.critical_value.error / 2
    if name == "contact-2d":
        largest = level_record(saved_on_the_square("contact-2d-critical-5")["record"])
        run = replace(run, levels=(*run.levels, largest))
    page = (ROOT / "docs/square.md").read_text()
    estimates = (found.critical_value, found.beta, found.nu_parallel, found.nu_perp)
    assert column(page, name, "### Critical points") == [
        *(f"{level.critical_value:.7f}" for level in run.levels),
        *map(calibration.written, estimates),
        str(known),
    ]
    sizes = [level.n for level in run.levels if level.n != "pair"]
    for first, last in combinations(sizes, 2):
        if last - first > 1:
            point = analyse(run, n_min=first, n_max=last).critical_value
            assert abs(point.value - known) < point.error
    assert calibration.written(analyse(run).critical_value) in page


def test_three_squares_bound_the_ising_temperature():
    values = {1: 4.0, 2: 2.4838007, 3: 2.3706335}
    levels = tuple(LevelRecord(n, 2, t, None, -1, (), (), ()) for n, t in values.items())
    point = analyse(
        RunRecord("ising", 'lattice = "square"', "T", False, -0.05, levels)
    ).critical_value
    assert abs(point.value - 2 / math.log(1 + math.sqrt(2))) < point.error < 0.15


@pytest.mark.parametrize("name", ["contact-2d", "cttp-2d", "sandpile-2d"])
def test_the_squares_approach_the_simulation(name):
    if name == "contact-2d":
        rhos = [level["rho"] for level in saved_on_the_square("contact-2d-solve")["levels"]]
        rho, error = map(saved_on_the_square("contact-2d-simulate").get, ("rho", "error"))
    else:
        run = saved(f"square/{name}")
        point = run.checks.simulations[0]
        rhos = [InterpolatedLevel(level).rho(point.control) for level in run.levels]
        rho, error = point.rho, point.error
    assert [*rhos, rho] == sorted([*rhos, rho], reverse=True)
    assert rhos[-1] - rho < (rhos[0] - rho) / 8
    shown = column((ROOT / "docs/square.md").read_text(), name, "### The order parameter")
    assert shown == [*(f"{each:.5f}" for each in rhos), calibration.written(Estimate(rho, error))]
