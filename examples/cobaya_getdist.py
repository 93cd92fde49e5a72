"""The expansion of DESI and the CMB as the prior of a Cobaya run on growth, drawn by GetDist.

    python examples/cobaya_getdist.py [--out results/cobaya]

The run's likelihood must be of other data than the reconstruction's, or they would count twice.
"""

import argparse
from pathlib import Path

import cobaya
from getdist import plots

import gamejax as gj

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("results/cobaya"))
out = parser.parse_args().out
out.mkdir(parents=True, exist_ok=True)

post = gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), cmb=gj.datasets.cmb_prior())
post.save(out / "fit.npz")
growth = gj.datasets.growth("sdss-dr16")


def log_likelihood(s8, _self=None):
    # The theory's σ8 is 1, so that the run can sample its own.
    gaps = growth.whitener @ (growth.y - s8 * _self.provider.get_fsigma8(growth.x))
    return -gaps @ gaps / 2


info = {
    "theory": gj.interop.cobaya_theory(out / "fit.npz", latents="auto", sigma8=1.0),
    "likelihood": {"sdss": {"external": log_likelihood, "requires": {"fsigma8": {"z": growth.x}}}},
    "params": {
        "s8": {
            "prior": {"min": 0.4, "max": 1.3},
            "ref": 0.8,
            "proposal": 0.03,
            "latex": r"\sigma_8",
        },
        "h0": {"derived": "lambda H0: H0"},
        "omega_m": {"derived": "lambda omegam: omegam"},
        "H0": None,
        "omegam": None,
    },
    "sampler": {"mcmc": {"Rminus1_stop": 0.03, "seed": 0}},
    "debug": 30,
}
chain = cobaya.run(info)[1].samples(skip_samples=0.3, to_getdist=True)
print(chain.getInlineLatex("s8"))

plotter = plots.get_subplot_plotter(subplot_size=2.2)
before = gj.interop.to_getdist(post)
labels = [before.label, f"with {growth.about.name}, by Cobaya"]
plotter.triangle_plot(
    [before, chain],
    ["h0", "omega_m", "s8"],
    filled=[True, False],
    contour_colors=["tab:blue", "tab:orange"],
    legend_labels=labels,
)
plotter.export(str(out / "triangle.png"))
