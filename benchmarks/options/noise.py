"""Each kind of noise on mocks made for it, against the model that mgcv has for it.

    python benchmarks/options/noise.py [OPTION ...] [--mocks 6] [--development]

It needs R, as `r_bridge.py` says. mgcv has no model of errors in x, so it ignores them.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).parents[1]))
from measuring import header, row
from r_bridge import run_r

import gamejax as gj

ROWS = 200
LEVEL = 0.6827
GRID = np.linspace(0.03, 0.97, 48)
STEP = 1e-4

Truth = Callable[[np.ndarray], np.ndarray]

DEVELOPMENT: list[Truth] = [
    lambda x: x + x**2 / 2 - 0.7,
    lambda x: np.sin(5 * x),
    lambda x: np.tanh((x - 0.5) / 0.1),
]
REPORTED: list[Truth] = [
    lambda x: 2.4 * x / (x + 0.25) - 1,
    lambda x: 2 * np.exp(-(((x - 0.4) / 0.16) ** 2)) + 0.6 * x - 1,
    lambda x: np.cos(7 * x + 3 * x**2) * (1 - x / 2),
]


def mock_correlated(truth: Truth, generator: np.random.Generator) -> gj.Dataset:
    x = np.linspace(0, 1, ROWS)
    rho = generator.uniform(0.5, 0.85)
    red = lfilter([np.sqrt(1 - rho**2)], [1, -rho], generator.normal(size=2 * ROWS))[ROWS:]
    return gj.Dataset(x, truth(x) + 0.2 * red)


def mock_counts(rate: Truth, generator: np.random.Generator) -> gj.Dataset:
    x = generator.uniform(size=ROWS)
    return gj.Dataset(x, generator.poisson(rate(x)))


def mock_limits(truth: Truth, generator: np.random.Generator) -> gj.Dataset:
    x = generator.uniform(size=ROWS)
    y = generator.normal(truth(x), 0.3)
    threshold = np.quantile(truth(GRID), 0.3)
    return gj.Dataset(x, np.maximum(y, threshold), limits=1 * (y < threshold))


def mock_x_errors(truth: Truth, generator: np.random.Generator) -> gj.Dataset:
    x = generator.uniform(size=ROWS)
    return gj.Dataset(generator.normal(x, 0.03), generator.normal(truth(x), 0.1), 0.1, x_sigma=0.03)


def mock_varying(truth: Truth, generator: np.random.Generator) -> gj.Dataset:
    x = generator.uniform(size=ROWS)
    sigma = 0.15 * np.exp(np.sin(4 * x + generator.uniform(0, 2 * np.pi)))
    return gj.Dataset(x, generator.normal(truth(x), sigma))


class Option(NamedTuple):
    """`peer` is R that fits the rows `d`. With `is_log`, the curve is 3 exp(truth)."""

    mock: Callable[[Truth, np.random.Generator], gj.Dataset]
    noise: str
    peer: str
    is_log: bool = False


OPTIONS = {
    "correlated": Option(
        mock_correlated,
        "correlated",
        'gamm(y ~ s(x, k = 20), data = d, correlation = corAR1(), method = "REML")$gam',
    ),
    "counts": Option(
        mock_counts, "poisson", 'gam(y ~ s(x, k = 20), poisson, d, method = "REML")', is_log=True
    ),
    "limits": Option(
        mock_limits,
        "given",
        'gam(cbind(y, ifelse(limit > 0, -Inf, y)) ~ s(x, k = 20), cnorm, d, method = "REML")',
    ),
    "x-errors": Option(mock_x_errors, "given", 'gam(y ~ s(x, k = 20), data = d, method = "REML")'),
    "varying": Option(mock_varying, "varying", "gam(list(y ~ s(x, k = 20), ~ s(x)), gaulss, d)"),
}

PEER_BANDS = """
suppressMessages(library(mgcv))
set.seed(0)
result <- do.call(rbind, lapply(split(rows, rows$mock), function(d) {{
  fit <- {peer}
  draws <- rmvn(4000, coef(fit), vcov(fit, unconditional = TRUE))
  curves <- function(x) {{
    design <- predict(fit, data.frame(x = x), type = "lpmatrix")
    if (!is.null(attr(design, "lpi"))) design[, attr(design, "lpi")[[2]]] <- 0
    {link}(design %*% t(draws))
  }}
  slopes <- (curves(grid$x + {step}) - curves(grid$x - {step})) / (2 * {step})
  edges <- apply(rbind(curves(grid$x), slopes), 1, quantile, (1 + c(-1, 1) * {level}) / 2)
  data.frame(lower = edges[1, ], upper = edges[2, ])
}}))
"""


def fit_peer(option: Option, mocks: list[gj.Dataset]) -> np.ndarray:
    """The lower and the upper edges of f and f′, of shape `(2, mocks, 2, grid)`."""
    tables = [
        pd.DataFrame({"mock": i, "x": data.x, "y": data.y, "limit": data.limits})
        for i, data in enumerate(mocks)
    ]
    link = "exp" if option.is_log else "identity"
    code = PEER_BANDS.format(peer=option.peer, link=link, step=STEP, level=LEVEL)
    edges = run_r(code, rows=pd.concat(tables).fillna(0), grid=pd.DataFrame({"x": GRID}))
    return edges.to_numpy().T.reshape(2, len(mocks), 2, len(GRID))


def fit_ours(option: Option, mocks: list[gj.Dataset]) -> tuple[np.ndarray, float, int]:
    """The same edges, the median CPU seconds of a fit, and how many fits had a warning."""
    edges = []
    seconds = []
    warned = 0
    for data in mocks:
        start = time.process_time()
        post = gj.infer(data, noise=option.noise, workers=1)
        seconds.append(time.process_time() - start)
        warned += bool(post.diagnostics().warnings)
        bands = [post.band(GRID, order, LEVEL) for order in (0, 1)]
        edges.append([[band.lower for band in bands], [band.upper for band in bands]])
    return np.swapaxes(edges, 0, 1), float(np.median(seconds)), warned


def judge(edges: np.ndarray, true: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coverage of f and f′, `(2,)`, and each mock's interval scores, `(mocks, 2)`."""
    lower, upper = edges
    missed = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    scores = upper - lower + 2 / (1 - LEVEL) * missed
    return (missed == 0).mean(axis=(0, 2)), scores.mean(axis=2)


def compare(name: str, truths: list[Truth], count: int) -> None:
    option = OPTIONS[name]
    if option.is_log:
        truths = [lambda x, f=f: 3 * np.exp(f(x)) for f in truths]
    truths = [truth for truth in truths for _ in range(count)]
    mocks = [option.mock(truth, np.random.default_rng(i)) for i, truth in enumerate(truths)]
    true = np.array([[f(GRID), (f(GRID + STEP) - f(GRID - STEP)) / (2 * STEP)] for f in truths])

    their_coverage, their_scores = judge(fit_peer(option, mocks), true)
    edges, seconds, warned = fit_ours(option, mocks)
    coverage, scores = judge(edges, true)
    logs = np.log(scores / their_scores)
    ratios = np.exp(logs.mean(axis=0))
    errors = ratios * logs.std(axis=0, ddof=1) / np.sqrt(len(logs))
    row(
        name,
        *(", ".join(f"{share:.0%}" for share in shares) for shares in (coverage, their_coverage)),
        *(f"{ratio:.2f} ± {error:.2f}" for ratio, error in zip(ratios, errors, strict=True)),
        f"{warned} of {len(mocks)}",
        f"{seconds:.1f}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("options", nargs="*", help=f"any of {', '.join(OPTIONS)}")
    parser.add_argument("--mocks", type=int, default=6, help="of each truth")
    parser.add_argument("--development", action="store_true", help="use the truths for tuning")
    arguments = parser.parse_args()
    header("option", "coverage of f, f′", "mgcv's", "score of f", "of f′", "warned", "CPU s")
    for name in arguments.options or OPTIONS:
        compare(name, DEVELOPMENT if arguments.development else REPORTED, arguments.mocks)


if __name__ == "__main__":
    main()
