"""H₀ and r_d from the time delays of the lens B1608+656, and DESI's BAO: python examples/lens.py
The lens's numbers are those that H0LiCOW publishes at github.com/shsuyu/H0LiCOW-public."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import gamejax as gj


class Lens(gj.cosmology.Probe):
    scale_names = ("h0",)

    def background_redshifts(self):
        return np.array([0.6304, 1.394])  # the lens and the source

    def predict(self, background):  # D_Δt = (1 + z_d) D_d D_s/D_ds in Mpc, in a flat universe
        lens, source = background.transverse_distance * 299792.458 / background.h0
        return jnp.array([lens * source / (source - lens)])

    def log_likelihood(self, predicted):  # D_Δt − 4000 Mpc is log-normal
        log_excess = jnp.log(predicted - 4000)
        return norm.logpdf(log_excess, 7.053, 0.2282) - log_excess


about = gj.About("B1608+656", citation="Suyu et al. 2010 (arXiv:0910.2773)", anchor=True)
lens = Lens(gj.Dataset([0.6304], [5097.6], sigma=270.0, about=about))  # its peak and rough width
post = gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), probes=[lens], curve="lcdm")
for name in ("h0", "r_d", "omega_m"):
    print(f"{name}: {post.parameters[name]}")
print(*post.diagnostics().warnings, "Cite " + "; ".join(post.citations), sep="\n")
gj.plots.parameter_contours(post, ["h0", "r_d", "omega_m"]).savefig("lens.pdf")
