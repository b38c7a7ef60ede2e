"""Random small models, and a dense time integration that shares nothing with the solvers.

`python tests/differential.py 1000` compares that many, and prints the tally.
"""

import logging
import sys
from collections import Counter
from itertools import product

import numpy as np
from plain import model_of
from scipy.integrate import LSODA
from scipy.sparse import csr_matrix

import nsite_petsc as ns


def random_case(seed):
    """A model that the solvers accept, with a growth move as its control, and an n."""
    rng = np.random.default_rng(seed)
    while True:
        states = int(rng.choice([2, 3]))
        growth = rng.choice(["10 -> 11", "10 -> 11", "110 -> 111", "010 -> 111"])
        moves = {growth: "a"}
        if rng.random() < 0.6:
            moves[f"1 -> {rng.choice([0, states - 1]) if states > 2 else 0}"] = rate(rng)
        for _ in range(rng.integers(2, 4) + 2 * (states - 2)):
            width = rng.integers(1, 4 if states == 2 else 3)
            before, after = ("".join(map(str, rng.integers(states, size=width))) for _ in "ab")
            if before.strip("0") or rng.random() < 0.2:
                moves.setdefault(f"{before} -> {after}", rate(rng))
        suffix = " and mirror" * (rng.random() < 0.6)
        order = ["1"] if rng.random() < 0.8 else [str(rng.choice(["11", "10"]))]
        try:
            moves = {move + suffix: value for move, value in moves.items()}
            model = model_of(moves, states, order, a=2 * rate(rng))
            model.require_solvable()
        except ns.InputError:
            continue
        if model.charges is None:
            return model, int(rng.integers(1, 5))


def rate(rng):
    return round(float(np.exp(rng.uniform(np.log(0.1), np.log(5)))), 2)


class Dense:
    """dP/dt over all windows, from the probabilities of windows padded on both sides."""

    def __init__(self, model, n):
        self.model, self.n, self.states = model, n, model.states
        self.pad = max(model.width, *map(len, model.order_parameter)) - 1
        flows = np.zeros((self.states**n, self.states ** (n + 2 * self.pad)))
        for column, word in enumerate(product(range(self.states), repeat=n + 2 * self.pad)):
            for rule in model.rules:
                width = len(rule.before)
                for start in range(len(word) - width + 1):
                    after = word[:start] + rule.after + word[start + width :]
                    old, new = self.row(word), self.row(after)
                    if word[start : start + width] == rule.before and old != new:
                        flows[[new, old], column] += np.array([1, -1]) * rule.rate.value(
                            model.parameters
                        )
        self.flows = csr_matrix(flows)

    def row(self, word):
        return np.ravel_multi_index(word[self.pad : self.pad + self.n], (self.states,) * self.n)

    def padded(self, p):
        q, words = self.states, p
        left, right = abs(p).reshape(q, -1), abs(p).reshape(-1, q)  # rounding can make P negative
        to_left = left / (left.sum(axis=0) + 1e-300)
        to_right = right / (right.sum(axis=1, keepdims=True) + 1e-300)
        for _ in range(self.pad):
            words = to_left[:, :, None] * words.reshape(left.shape[1], -1)
            words = words.reshape(-1, len(right))[:, :, None] * to_right
        return words.ravel()

    def derivative(self, time, p):
        return self.flows @ self.padded(p)

    def rho(self, p):
        words = self.padded(p).reshape((self.states,) * (self.n + 2 * self.pad))
        return sum(words[tuple(map(int, w))].sum() for w in self.model.order_parameter)

    def independent(self, sites):
        return np.prod(list(product(sites / np.sum(sites), repeat=self.n)), axis=1)

    def course(self, p):
        """rho at times 1e3, 1e4, 1e5 and 1e6, or fewer if the motion never calms down."""
        rhos, steps = [], 0
        for duration in (1e3, 9e3, 9e4, 9e5):
            stepper = LSODA(self.derivative, 0, p, duration, rtol=1e-8, atol=1e-15)
            while stepper.status == "running" and (steps := steps + 1) < 6000:
                stepper.step()
            if stepper.status != "finished" or not np.isfinite(p := stepper.y).all():
                break
            rhos.append(self.rho(p))
        return rhos


def agrees(rho, course):
    """A power law is still on its way at the last time, so its remaining path is allowed for."""
    if len(course) < 3:
        return bool(course) and abs(course[-1] - rho) < 1e-9
    before, last = abs(np.array(course[-2:]) - rho)
    return last < 1e-6 or (last < 0.8 * before and last < 0.1)


def compare(seed, engine="auto"):
    """'right', 'wrong', 'refused', or a reason why neither side has one answer."""
    model, n = random_case(seed)
    dense = Dense(model, n)
    starts = [np.ones(model.states), 0.05 + (np.arange(model.states) == 1)]
    courses = [dense.course(dense.independent(sites)) for sites in starts]
    try:
        state = ns.solve(n, model=model, engine=engine)
    except ns.InputError:
        ends = [course[-1] for course in courses if course]
        return "depends on the start" if ends and np.ptp(ends) > 1e-6 else "refused"
    except ns.ConvergenceError:
        return "refused"
    if not state.stable:
        calm = any(len(course) == 4 and np.ptp(course[-2:]) < 1e-6 for course in courses)
        return "wrong" if calm else "oscillates"
    if any(agrees(state.rho, course) for course in courses):
        return "right"
    if state.phase == "absorbing":
        return "wrong"
    # Neither start leads there, so it must at least draw back what starts next to it.
    words = product(map(str, range(model.states)), repeat=n)
    p = np.array([state.probability("".join(word)) for word in words])
    nudged = p + 1e-4 * (dense.independent(starts[0]) - p)
    return "right, among several" if agrees(state.rho, dense.course(nudged)) else "wrong"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        tally[verdict := compare(seed)] += 1
        if verdict != "right":
            print(seed, verdict, flush=True)
    print(dict(tally))
