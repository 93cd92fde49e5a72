"""Running R, whose packages are peers in some benchmarks. gamejax itself never needs it.

    micromamba create -p DIR -c conda-forge r-base r-mgcv r-mass r-scam

Then put DIR/bin on the PATH, or set RSCRIPT to DIR/bin/Rscript.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def run_r(code: str, **tables: pd.DataFrame) -> pd.DataFrame:
    """The data frame `result` that `code` leaves. Each of `tables` is a data frame there."""
    program = shutil.which(os.environ.get("RSCRIPT", "Rscript"))
    if program is None:
        raise SystemExit(f"This benchmark needs R.\n{__doc__}")
    with tempfile.TemporaryDirectory() as folder:
        lines = []
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
            lines.append(f'{name} <- read.csv("{name}.csv")')
        lines += [code, 'write.csv(result, "result.csv", row.names = FALSE)']
        Path(folder, "script.R").write_text("\n".join(lines))
        subprocess.run([program, "script.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return pd.read_csv(Path(folder, "result.csv"))
