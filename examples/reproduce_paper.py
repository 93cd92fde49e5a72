"""Redo each figure and quoted number of the GAME paper (arXiv:2602.12870).

    python examples/reproduce_paper.py [--seeds 10] [--out results/paper]

Figures are of the first seed. The table gives the median and the range over all of them.
"""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib import pyplot

import gamejax as gj
from gamejax import plots
from gamejax.cosmology import DESI_DR1, PLANCK_2018, Expansion, W0WaCDM, best_fit

PAPER = {
    "chronometers: w(0), DESI prior": "−0.963",
    "chronometers: its error": "0.133",
    "quality cut on σ: w(0), DESI prior": "−0.988",
    "quality cut on σ: its error": "0.101",
    "quality cut on H: w(0), DESI prior": "−0.988",
    "quality cut on H: its error": "0.101",
    "Pantheon+: w(0.02), Planck prior": "−0.995",
    "Pantheon+: its error": "0.024",
    "mock: w(0), Planck prior": "−1.037",
    "mock: its error": "0.051",
    "test function: gain on f, %": "20",
    "test function: gain on f′, %": "95",
    "mock: gain on f, %": "60",
    "mock: gain on f′, %": "89",
}

Draw = Callable[..., None]


def quoted(label: str, name: str, band: gj.Band) -> dict[str, float]:
    return {f"{label}: {name}": float(band.value), f"{label}: its error": float(band.sigma)}


def gains(label: str, fit: gj.Reconstruction, truth: Callable[..., Any]) -> dict[str, float]:
    """How much lower GAME's total χ̃² is than the baseline GA's."""
    x, found = np.linspace(*fit.x_range, 300), {}
    for order, (name, function) in enumerate({"f": truth, "f′": jax.vmap(jax.grad(truth))}.items()):
        game, baseline = (
            gj.mocks.cumulative_chi2(r.band(x, order), function(x))[-1] for r in (fit, fit.best)
        )
        found[f"{label}: gain on {name}, %"] = float(100 * (1 - game / baseline))
    return found


def test_function(seed: int, draw: Draw) -> dict[str, float]:
    truth, data = gj.mocks.paper_function, gj.mocks.paper_function_data(seed=seed)
    fit = gj.reconstruct(data, gj.presets.TEST_FUNCTION, seed)
    threshold, name = gj.mocks.chi2_threshold(data, truth, (0.75, 0.25, 0.1)), "the true form"
    if seed == 0:
        one_run = dataclasses.replace(
            fit.setup, grammars=[["poly", "exp"]], seeds=1, generations=30_000
        )
        draw("01-one-run", plots.convergence, gj.reconstruct(data, one_run), threshold, model=name)
    draw("02-all-runs", plots.convergence, fit, threshold, model=name)
    draw("03-ensemble", plots.ensemble, fit, truth)
    draw("04-l-curve", plots.l_curve, fit)
    draw("05-test-function", plots.reconstruction, fit, truth=truth)
    draw("06-test-function-chi2", plots.cumulative_chi2, fit, truth)
    return gains("test function", fit, truth)


def chronometers(seed: int, draw: Draw) -> dict[str, float]:
    data, found = gj.datasets.cosmic_chronometers(), {}
    # The appendix writes its cut as H > mean(H) + 2σ, but describes it as one on large errors.
    selections = {
        "chronometers": (data, "07-hubble", "08-w"),
        "quality cut on σ": (
            data[data.sigma <= data.sigma.mean() + 2 * data.sigma.std()],
            "15-cut-hubble",
            "16-cut-w",
        ),
        "quality cut on H": (
            data[data.y <= data.y.mean() + 2 * data.y.std()],
            "15b-cut-hubble",
            "16b-cut-w",
        ),
    }
    for label, (rows, hubble_figure, w_figure) in selections.items():
        fit = gj.reconstruct(rows, gj.presets.HUBBLE, seed)
        universe = Expansion.from_hubble(fit)
        draw(hubble_figure, plots.reconstruction, fit)
        draw(w_figure, plots.equation_of_state, universe, priors=[PLANCK_2018, DESI_DR1])
        found |= quoted(label, "w(0), DESI prior", universe.w(0.0, DESI_DR1))
    return found


def supernovae(seed: int, draw: Draw, data: gj.Dataset) -> dict[str, float]:
    fit = gj.reconstruct(data, gj.presets.DISTANCE_MODULUS, seed)
    universe, baseline = (Expansion.from_distance_modulus(each) for each in (fit, fit.best))
    draw("09-modulus", plots.reconstruction, fit)
    draw(
        "10-hubble-from-modulus",
        plots.expansion_rate,
        universe,
        baseline,
        model=best_fit(fit).model,
    )
    draw("11-w-from-modulus", plots.equation_of_state, universe)
    return quoted("Pantheon+", "w(0.02), Planck prior", universe.w(0.02, PLANCK_2018))


def mock(seed: int, draw: Draw) -> dict[str, float]:
    truth = W0WaCDM()
    fit = gj.reconstruct(gj.mocks.hubble(truth, seed=seed), gj.presets.HUBBLE, seed)
    universe = Expansion.from_hubble(fit)
    draw("12-mock-hubble", plots.reconstruction, fit, truth=truth)
    draw("13-mock-chi2", plots.cumulative_chi2, fit, truth)
    draw("14-mock-w", plots.equation_of_state, universe, priors=[PLANCK_2018, DESI_DR1])
    return quoted("mock", "w(0), Planck prior", universe.w(0.0, PLANCK_2018)) | gains(
        "mock", fit, lambda z: truth.hubble(z)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    options.out.mkdir(parents=True, exist_ok=True)

    def save(name: str, figure: Callable[..., Any], *arguments: Any, **keywords: Any) -> None:
        figure(*arguments, **keywords).savefig(options.out / f"{name}.png", dpi=200)
        pyplot.close()

    pantheon, rows = gj.datasets.pantheon_plus(), []
    for seed in range(options.seeds):
        draw: Draw = save if seed == 0 else lambda *_, **__: None
        rows.append(
            test_function(seed, draw)
            | chronometers(seed, draw)
            | supernovae(seed, draw, pantheon)
            | mock(seed, draw)
        )
    print("| quantity | paper | our median | our range |\n|---|---|---|---|")
    for name, value in PAPER.items():
        low, median, high = np.quantile([row[name] for row in rows], [0, 0.5, 1])
        show = ("{:.0f}" if "%" in name else "{:.3f}").format
        print(
            f"| {name} | {value} | {show(median)} | {show(low)} to {show(high)} |".replace("-", "−")
        )


if __name__ == "__main__":
    main()
