"""H(z), H′(z) and w(z) from the cosmic chronometers. Figures go to results/hubble."""

from pathlib import Path

import gamejax as gj
from gamejax.cosmology import DESI_DR1, Expansion

data = gj.datasets.cosmic_chronometers()
paper = gj.reconstruct(data, gj.presets.HUBBLE, seed=0)
calibrated = paper.reweight("steady").resample(seed=0)

for label, result in {"calibrated": calibrated, "the paper's, not 68%": paper}.items():
    print(label)
    print("  H(0.5)  =", result.band(0.5))
    print("  H'(0.5) =", result.band(0.5, order=1))
    print("  w(0)    =", Expansion.from_hubble(result).w(0.0, omega_m=DESI_DR1))

short = gj.interop.short_formula(calibrated)
print(f"{short.members} members give H to {short.error:.2f} km/s/Mpc:\n{short.expression.evalf(5)}")

folder = Path("results/hubble")
folder.mkdir(parents=True, exist_ok=True)
gj.plots.reconstruction(calibrated).savefig(folder / "reconstruction.png", dpi=130)
gj.plots.comparison(calibrated, paper).savefig(folder / "comparison.png", dpi=130)
gj.plots.influence(paper).savefig(folder / "influence.png", dpi=130)
