"""How `infer` and `infer_jointly` fare when errors are missing, too small or wild, or with slopes.

    python benchmarks/fitted_errors.py [--mocks 16] [--first-seed 100000] [--options ...]
        [--wild-ends]

The curves are from the contest's held-out suite. Each option sees the same noise as the clean fit.
"""

import argparse
import concurrent.futures as futures
import functools

import jax
import numpy as np
from contest_cases import HELD_OUT, POINTS, Curve, Mock

import gamejax as gj

CURVES = ("Bessel J₀", "Michaelis–Menten", "light curve", "double well")
OPTIONS = (
    "clean",
    "no errors",
    "scaled",
    "scatter",
    "outliers",
    "inner outliers",
    "dropped",
    "slopes",
)
TRUTH = gj.cosmology.W0WaCDM(68.0, 0.31, -0.85, -0.5)


def spoilt(mock: Mock, option: str, seed: int) -> tuple[gj.Dataset, dict, tuple[str, float] | None]:
    """The data, the arguments that mend them, and the name and true value of what is fitted."""
    data, generator = mock.data, np.random.default_rng((seed, 2))
    x, y, sigma, about = data.x, data.y.copy(), float(data.sigma[0]), data.about
    if option == "no errors":
        return gj.Dataset(x, y, about=about), {}, ("noise", sigma)
    if option == "scaled":
        return gj.Dataset(x, y, sigma / 3, about=about), {"noise": option}, ("error_scale", 3)
    if option == "scatter":
        stated = gj.Dataset(x, y, 0.5 * sigma, about=about)
        return stated, {"noise": option}, (option, np.sqrt(0.75) * sigma)
    if option.endswith("outliers") or option == "dropped":
        inner = int(option == "inner outliers")  # never the first or the last row
        rows = inner + generator.choice(len(x) - 2 * inner, round(len(x) / 20), replace=False)
        if option == "dropped":  # as if it were known which rows are wild
            return gj.Dataset(np.delete(x, rows), np.delete(y, rows), sigma, about=about), {}, None
        y[rows] += 10 * sigma * generator.choice([-1, 1], len(rows))
        return gj.Dataset(x, y, sigma, about=about), {"outliers": True}, None
    if option == "slopes":
        # Between the points at which the band is judged, and about as telling as the values.
        error = 15 * sigma / np.ptp(x)
        slopes = gj.Dataset(mock.x[1::2], generator.normal(mock.truths["f′"][1::2], error), error)
        return data, {"slopes": slopes}, None
    return data, {}, None


def judged(case: Curve | None, option: str, seed: int) -> list[float]:
    """The coverage of f and f′, their squared errors, and the fitted level's coverage and ratio."""
    with jax.enable_x64(True):
        mock = case.mock(seed) if case else hubble_mock(seed)
        data, options, level = spoilt(mock, option, seed)
        engine = gj.infer if case else gj.cosmology.infer_jointly
        post, held, errors = engine(data, seed=seed, workers=1, **options), [], []
        for order, name in enumerate(("f", "f′")):
            band, truth = post.band(mock.x, order), mock.truths[name]
            held.append(np.mean((band.lower <= truth) & (truth <= band.upper)))
            errors.append(np.mean((band.value - truth) ** 2))
        if level is None:
            return [*held, *errors, np.nan, np.nan]
        band = post.parameters[level[0] if case else f"chronometers_{level[0]}"]
        return [*held, *errors, band.lower <= level[1] <= band.upper, band.value / level[1]]


def hubble_mock(seed: int) -> Mock:
    data = gj.mocks.hubble(TRUTH, np.linspace(0.05, 2, 40), sigma=4.0, seed=seed)
    x = np.linspace(0.05, 2, POINTS)
    return Mock(data, x, {"f": np.array(TRUTH.hubble(x)), "f′": np.array(TRUTH.hubble(x, 1))})


def choose_seeds(
    cases: list[Curve | None], first: int, count: int, wild_ends: bool
) -> list[tuple[Curve | None, list[int]]]:
    """The cases that have seeds, with them. `wild_ends` keeps those with an outlier at an end."""
    chosen = []
    for index, case in enumerate(cases):
        seeds = []
        for seed in range(first + index * count, first + (index + 1) * count):
            with jax.enable_x64(True):
                mock = case.mock(seed) if case else hubble_mock(seed)
            is_wild = spoilt(mock, "outliers", seed)[0].y != mock.data.y
            if not wild_ends or is_wild[0] or is_wild[-1]:
                seeds.append(seed)
        if seeds:
            chosen.append((case, seeds))
    return chosen


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=16)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--options", nargs="+", choices=OPTIONS, default=OPTIONS)
    parser.add_argument("--wild-ends", action="store_true")
    given = parser.parse_args()
    curves = [case for case in HELD_OUT if case.name in CURVES]
    print("| | option | f | f′ | error of f, f′ over the clean fit's | level held | level/truth |")
    with futures.ThreadPoolExecutor(2) as pool:
        for label, cases, mocks in (("infer", curves, 1), ("infer_jointly", [None], 2)):
            found, count = {}, mocks * given.mocks
            for option in dict.fromkeys(["clean", *given.options]):
                each = [
                    pool.map(functools.partial(judged, case, option), seeds)
                    for case, seeds in choose_seeds(cases, given.first_seed, count, given.wild_ends)
                ]
                found[option] = np.array([np.mean(list(case), axis=0) for case in each])
                f, slope, _, _, held, ratio = found[option].mean(axis=0)
                squares = np.log(found[option][:, 2:4] / found["clean"][:, 2:4])
                errors = ", ".join(f"{error:.2f}" for error in np.exp(squares.mean(axis=0) / 2))
                level = f"{held:.0%} | {ratio:.2f}" if np.isfinite(ratio) else " | "
                print(
                    f"| {label} | {option} | {f:.0%} | {slope:.0%} | {errors} | {level} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
