"""Print the calibration table of docs/results.md. Runs that are not saved are made first."""

import subprocess
import sys

from .table import MODELS, ROOT, folder, model_words, table

for name, known in MODELS.items():
    if not (folder(name) / "levels" / f"n{known['n']:02d}.json").exists():
        job = ["--n", str(known["n"]), *model_words(name), "--no-figures"]
        job += ["--out", str(folder(name).relative_to(ROOT))]
        subprocess.run(
            [sys.executable, "-m", "nsite_petsc", *job], cwd=ROOT, stdout=sys.stderr, check=True
        )
print(table())
