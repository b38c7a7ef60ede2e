"""The runs in docs/results still open, and still say what the docs say of them."""

import json
import re

import pytest
from harness import ROOT

from nsite_petsc.analysis import analyse
from nsite_petsc.study.folder import RunFolder

CONTACT = {"critical_value": 3.29785, "beta": 0.2765, "nu_parallel": 1.7338, "nu_perp": 1.0969}


def saved(name):
    return RunFolder(ROOT / "docs/results" / name, pytest.fail).load()


@pytest.mark.parametrize("n", [17, 18, 19, 20])
def test_the_errors_cover_the_known_values_of_the_contact_process(n):
    estimates = analyse(saved("contact"), n_max=n).as_json()["cam"]
    for name, truth in CONTACT.items():
        assert abs(estimates[name]["value"] - truth) < estimates[name]["error"] < 0.1


def test_the_table_of_the_sandpile_is_that_of_the_saved_run():
    page = (ROOT / "docs/results.md").read_text()
    rows = re.findall(r"^\| \d+ \| [\d,]+ \| ([\d.]+) \|.*\| ([\d.]+) \|$", page, re.MULTILINE)
    levels = analyse(saved("sandpile")).as_json()["levels"]
    assert len(rows) == len(levels)
    for (value, amplitude), level in zip(rows, levels, strict=True):
        assert float(value) == pytest.approx(level["critical_value"], abs=1e-8)
        assert float(amplitude) == pytest.approx(level["gamma_amplitude"], abs=1e-3)


def test_the_last_row_of_the_sandpile_is_the_saved_critical_point():
    page = (ROOT / "docs/results.md").read_text()
    found = json.loads((ROOT / "docs/results/sandpile-critical-16.json").read_text())
    assert f"| {found['critical_value']:.8f} |  | {found['rho_at_fold']:.2e} |" in page
