"""Calibrate quasars against DESI's BAO: python examples/quasars.py [TABLE]
TABLE is table 3 of VizieR's J/A+A/642/A150, as text under a line of its column names."""

import os
import sys

import jax.numpy as jnp
import numpy as np

import gamejax as gj


class Quasars(gj.cosmology.Probe):  # log L_X is a line in log L_UV, with errors in both
    uv: np.ndarray
    uv_sigma: np.ndarray
    slope: float = gj.Prior(0.6, 0.3)
    intercept: float = gj.Prior(-31.5, 2.0)  # log F_X at log F_UV = −27.5 and D_L = c/H₀
    scatter: float = gj.Prior.between(0.0, 1.0)
    parameter_names = ("slope", "intercept", "scatter")

    def predict(self, background):
        log_distance = jnp.log10((1 + background.z) * background.transverse_distance)
        return self.intercept + self.slope * (self.uv + 27.5) + 2 * (self.slope - 1) * log_distance

    def predict_errors(self, predicted):
        return jnp.sqrt(self.data.sigma**2 + (self.slope * self.uv_sigma) ** 2 + self.scatter**2)


usual = os.getenv("GAMEJAX_DATA", ".") + "/calibrated/quasars_lusso2020.txt"
table = np.genfromtxt(sys.argv[1] if sys.argv[1:] else usual, names=True, dtype=None)
about = gj.About("quasars", citation="Lusso et al. 2020 (arXiv:2008.08586)")
data = gj.Dataset(table["z"], table["logFX"], table["e_logFX"], about=about)
quasars = Quasars(data, table["logFUV"], table["e_logFUV"])
post = gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), probes=[quasars], curve="lcdm")
for name in (*quasars.parameter_names, "omega_m"):
    print(f"{name}: {post.parameters[name]}")
print(*post.diagnostics().warnings, "Cite " + "; ".join(post.citations), sep="\n")
gj.plots.parameter_contours(post, [*quasars.parameter_names, "omega_m"]).savefig("quasars.pdf")
