"""Eighteen real data sets of one variable, which come with R and its recommended packages.

They were split before any was fitted for this contest. Those that had been tried before are in the
tuning half. R's help page of each gives its source.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parents[1]))
from r_bridge import run_r

FOLDS = 5


class Source(NamedTuple):
    """What a set measures, and the R expressions of its x and y."""

    subject: str
    x: str
    y: str


def _series(subject: str, name: str) -> Source:
    return Source(subject, f"time({name})", name)


def _columns(subject: str, frame: str, x: str, y: str) -> Source:
    return Source(subject, f"{frame}${x}", f"{frame}${y}")


HALVES = {
    "tuning": {
        "mcycle": _columns("a crash test", "MASS::mcycle", "times", "accel"),
        "lynx": _series("animals trapped", "lynx"),
        "pressure": _columns("a vapour pressure", "pressure", "temperature", "pressure"),
        "cars": _columns("braking distances", "cars", "speed", "dist"),
        "Nile": _series("a river's flow", "Nile"),
        "GAGurine": _columns("a metabolite in children", "MASS::GAGurine", "Age", "GAG"),
        "airquality": _columns("ozone", "airquality", "Temp", "Ozone"),
        "ethanol": _columns("an engine's exhaust", "lattice::ethanol", "E", "NOx"),
        "LakeHuron": _series("a lake's level", "LakeHuron"),
    },
    "held-out": {
        "faithful": _columns("a geyser", "faithful", "eruptions", "waiting"),
        "Boston": _columns("nitrogen oxides in a city", "MASS::Boston", "dis", "nox"),
        "wtloss": _columns("a patient's weight", "MASS::wtloss", "Days", "Weight"),
        "nhtemp": _series("yearly temperatures", "nhtemp"),
        "AirPassengers": _series("air travel", "AirPassengers"),
        "DNase": _columns("an assay", "DNase", "conc", "density"),
        "Cars93": _columns("fuel economy", "MASS::Cars93", "Weight", "MPG.city"),
        "beaver2": Source("a body temperature", "seq_len(100)", "beaver2$temp"),
        "mammals": _columns("brain and body mass", "MASS::mammals", "body", "brain"),
    },
}
SOURCES = HALVES["tuning"] | HALVES["held-out"]


def load_set(name: str) -> pd.DataFrame:
    """Its complete rows: `x`, `y`, and the `fold` in which each is left out.

    The rows at the least and the greatest x have the fold −1, so no method has to extrapolate.
    """
    source = SOURCES[name]
    code = f"result <- na.omit(data.frame(x = as.numeric({source.x}), y = as.numeric({source.y})))"
    rows = run_r(code).astype(float)
    folds = np.random.default_rng(0).permutation(len(rows)) % FOLDS
    is_inside = (rows.x > rows.x.min()) & (rows.x < rows.x.max())
    return rows.assign(fold=np.where(is_inside, folds, -1))
