"""The phase diagram of the Domany-Kinzel automaton.

A site becomes active with probability p1 if one of its two parents is, and p2 if both are. Activity
lasts to the right of a line that ends at p1 = 1/2, p2 = 1. For one site the line is upright, and
larger clusters bend it towards the true one.
"""

import matplotlib.pyplot as plt

import nsite_petsc


def main(sizes=(1, 2, 4, 6), points=9):
    figure, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
    for n in sizes:
        line = nsite_petsc.boundary(n, "p2", 0, 0.96, points, model="domany-kinzel").points
        axes.plot([p.critical_value for p in line], [p.value for p in line], ".-", label=f"n = {n}")
        print(f"n = {n}: at p2 = 0 the critical p1 is {line[0].critical_value:.6f}")
    axes.set(xlabel="$p_1$", ylabel="$p_2$")
    axes.legend()
    figure.savefig("domany_kinzel.png")
    return line


if __name__ == "__main__":
    main()
