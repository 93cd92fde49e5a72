"""How near a batch comes to single calls of `infer`, and how near a second seed comes.

    python benchmarks/batches/accuracy.py [--sets 10000] [--compared 40]

Among the sets are odd ones, with a sine, a step, a peak or an outlier of 1.5 to 6 errors, or ten
times the signal. The bands are of f and f′ on 50 points.
"""

import argparse

import numpy as np
from cases import DESIGNS, Design, build_design

import gamejax as gj


def list_oddities(design: Design) -> list[np.ndarray]:
    x = design.data.x
    t = (x - x.min()) / np.ptp(x)
    shapes = [np.sin(35 * t) / 2, 1.0 * (t > 0.4), np.exp(-((t - 0.3) ** 2) / 0.005), x == x[11]]
    error = np.median(design.data.sigma)
    oddities = [size * error * shape for size in (1.5, 3, 6) for shape in shapes]
    return [*oddities, 9 * (design.truth(x) - design.truth(x).mean())]


def read(post: gj.Posterior | gj.Batch, design: Design) -> np.ndarray:
    """The values and the σ, on the first axis, with the 100 points on the last."""
    bands = [post.band(design.points, order) for order in (0, 1)]
    return np.concatenate([[band.value, band.sigma] for band in bands], axis=-1)


def describe(found: np.ndarray, expected: np.ndarray) -> str:
    shifts = np.abs(found[0] - expected[0]) / expected[1]
    stretches = np.abs(found[1] / expected[1] - 1)
    share = np.mean((shifts < 0.2) & (stretches < 0.15))
    rms = np.sqrt(np.mean([shifts**2, stretches**2], axis=2))
    typical, worst = np.median(rms, axis=1), rms.max(axis=1)
    return f"{share:.1%} | {typical[0]:.2f}σ, {typical[1]:.0%} | {worst[0]:.2f}σ, {worst[1]:.0%}"


def compare(name: str, count: int, compared: int) -> None:
    design = build_design(name)
    data = design.data
    ys = design.draw(count)
    oddities = list_oddities(design)
    odd = np.linspace(compared, count - 1, len(oddities)).astype(int)
    ys[odd] += oddities
    batch = gj.infer_batch(data, ys)
    in_batch = read(batch, design)
    sizes = np.where(batch.has_own_chains, np.inf, batch.effective_size)
    groups = {"ordinary": np.arange(compared), "odd": odd, "worst served": np.argsort(sizes)[:8]}
    for group, sets in groups.items():
        singles = [gj.Dataset(data.x, y, data.sigma, about=data.about) for y in ys[sets]]
        first, second = (
            np.stack([read(gj.infer(single, seed), design) for single in singles], axis=1)
            for seed in (1, 2)
        )
        own = f"{batch.has_own_chains[sets].sum()} of {len(sets)}"
        print(f"| {name}, {group} | {own} | {describe(in_batch[:, sets], first)} |", end=" ")
        print(describe(second, first), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10_000)
    parser.add_argument("--compared", type=int, default=40)
    options = parser.parse_args()
    columns = "points within 0.2σ and 15% | RMS of the median set | of the worst set"
    print(f"| sets | own chains | {columns} | a second seed: {columns} |")
    for name in DESIGNS:
        compare(name, options.sets, options.compared)
