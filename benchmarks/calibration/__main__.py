"""Print the calibration table of docs/results.md. Runs that are not saved are made first."""

import subprocess
import sys

from .table import MODELS, folder, model_words, table

for name, known in MODELS.items():
    if not (folder(name) / "levels" / f"n{known['n']:02d}.json").exists():
        job = [
            "--n",
            str(known["n"]),
            *model_words(name),
            "--out",
            str(folder(name)),
            "--no-figures",
        ]
        subprocess.run([sys.executable, "-m", "nsite_petsc", *job], stdout=sys.stderr, check=True)
print(table())
