"""Dickman's sandpile: the critical density of each n, and their limit.

A site with two grains topples, and each grain goes to a random neighbour that has room. Above a
density zeta_c the activity never ends. Each cluster size gives a lower bound, and the main job
extrapolates them. It is a command, so that it can run under mpirun and be resumed.
"""

import json
import subprocess
import sys

import matplotlib.pyplot as plt


def main(n=11):
    job = [sys.executable, "-m", "nsite_petsc", "--n", str(n), "--out", "nsite-results", "--json"]
    result = json.loads(subprocess.check_output([*job, "--no-figures"]))
    values = {level["n"]: level["critical_value"] for level in result["levels"]}
    limit = result["cam"]["critical_value"]
    print(f"zeta_c = {limit['value']:.4f} +- {limit['error']:.4f}, from {limit['method']}")

    figure, axes = plt.subplots(figsize=(5, 3.5), layout="constrained")
    axes.plot([1 / size for size in values][2:], list(values.values())[2:], "o-")
    axes.errorbar(0, limit["value"], limit["error"], fmt="kD", capsize=3)
    axes.set(xlabel="$1/n$", ylabel="critical density")
    figure.savefig("paper.png")
    return values, limit


if __name__ == "__main__":
    main()
