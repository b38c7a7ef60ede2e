"""A critical point by simulation, for the models that have no published one.

    python -m benchmarks.calibration.decays MODEL GUESS SPREAD TIME [DELTA]

From a full ring, ln rho = a - delta ln t + b / t + (control - critical) R(t) close to the critical
point. Runs at GUESS +- SPREAD give R, and ten at GUESS give the rest; their scatter is the error.
DELTA is that of directed percolation unless it is given; "free" fits it.
"""

import sys

import numpy as np

from nsite_petsc.models import load_model
from nsite_petsc.montecarlo.dynamics import evolve
from nsite_petsc.montecarlo.tables import encode, tabulate

SITES, RUNS, BLOCKS = 100_000, 10, 512
DELTA = 0.159464  # beta / nu_parallel, from Jensen (1999)
EDGES = np.unique(np.geomspace(8, BLOCKS, 20).round().astype(int))


def log_rho(model, control: float, time: float, seed: int) -> np.ndarray:
    model = model.with_parameters({model.control: control})
    codes, random = encode(np.ones(SITES, dtype=np.int8), model), np.random.default_rng(seed)
    return binned(np.log(evolve(tabulate(model), codes, time, BLOCKS, random).rho))


def binned(values: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, EDGES[:-1]) / np.diff(EDGES)


def critical_point(source: str, guess: float, spread: float, time: float, delta: float | None):
    model, times = load_model(source), (np.arange(BLOCKS) + 0.5) / BLOCKS
    low, high = (log_rho(model, guess + side * spread, time, RUNS + 1 + side) for side in (-1, 1))
    response, log_times = (high - low) / (2 * spread), binned(np.log(times))
    late = slice(len(response) // 3, None)
    smooth = np.polyfit(log_times[late], np.log(abs(response[late])), 1)
    columns = [np.sign(response[-1]) * np.exp(np.polyval(smooth, log_times))]
    columns += [np.ones(len(response)), binned(1 / times), *[log_times] * (delta is None)]
    weights = np.exp(-0.3 * log_times)  # the noise grows with the correlation length
    runs = np.array([log_rho(model, guess, time, seed) for seed in range(RUNS)])
    targets = (runs + (delta or 0) * log_times) * weights
    offsets = np.linalg.lstsq((np.array(columns) * weights).T, targets.T, rcond=None)[0][0]
    return guess - offsets.mean(), offsets.std(ddof=1) / np.sqrt(RUNS)


if __name__ == "__main__":
    source, *numbers = sys.argv[1:5]
    given = sys.argv[5] if sys.argv[5:] else DELTA
    found = critical_point(source, *map(float, numbers), None if given == "free" else float(given))
    print("{}: {:.6f} +- {:.6f}".format(source, *found))
