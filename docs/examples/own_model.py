"""A model of your own, from its file to its exponents.

In this contact process an empty site fills at one rate, whether one neighbour is occupied or both.
That moves the critical point, but the exponents should stay those of directed percolation.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

MODEL = """
name = "threshold"
states = 2
order_parameter = ["1"]
control = "lambda"

[parameters]
lambda = 2.5

[moves]
"1 -> 0" = 1
"100 -> 110 and mirror" = "lambda"
"101 -> 111" = "lambda"
"""


def main(n=13):
    Path("threshold.toml").write_text(MODEL)
    job = [
        sys.executable,
        "-m",
        "nsite_petsc",
        "--n",
        str(n),
        "--model",
        "threshold.toml",
        "--json",
    ]
    estimates = json.loads(subprocess.check_output(job))["cam"]
    for name in ("critical_value", "beta", "nu_perp", "nu_parallel"):
        found = estimates[name]
        shown = (
            f"{found['value']:.5f} +- {found['error']:.5f}"
            if found["in_scaling"]
            else found["reason"]
        )
        print(f"{name:15} {shown}")
    shutil.copy("nsite-results-threshold/figures/crossings.png", "own_model.png")
    return estimates


if __name__ == "__main__":
    main()
