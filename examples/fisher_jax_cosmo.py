"""A weak-lensing Fisher matrix for Ωm and σ8, through jax-cosmo, on a reconstructed H(z)."""

import jax
import jax.numpy as jnp
import jax_cosmo as jc
import numpy as np

import gamejax as gj

jax.config.update("jax_enable_x64", True)

fit = gj.reconstruct(gj.datasets.cosmic_chronometers(), gj.presets.HUBBLE, weighting="steady")
universe = gj.cosmology.Expansion.from_hubble(fit)
fiducial, sky_fraction = jnp.array([0.27, 0.8]), 0.35
edges = np.geomspace(30, 1000, 13)
ell = np.sqrt(edges[1:] * edges[:-1])
probes = [jc.probes.WeakLensing([jc.redshift.smail_nz(2.0, 1.5, 0.5, gals_per_arcmin2=20, zmax=3)])]


def spectrum(parameters: jax.Array) -> tuple[jax.Array, jax.Array]:
    cosmology = gj.interop.to_jax_cosmo(universe, omega_m=parameters[0], sigma8=parameters[1])
    signal = jc.angular_cl.angular_cl(cosmology, ell, probes, nonlinear_fn=jc.power.linear)[0]
    return signal, signal


slopes, signal = jax.jit(jax.jacfwd(spectrum, has_aux=True))(fiducial)
modes = (2 * ell + 1) * np.diff(edges) * sky_fraction
variance = 2 * (signal + jc.angular_cl.noise_cl(ell, probes)[0]) ** 2 / modes
errors = np.sqrt(np.diag(np.linalg.inv(slopes.T @ (slopes / variance[:, None]))))

print(f"σ(Ωm) = {errors[0]:.4f}, σ(σ8) = {errors[1]:.4f}, with H(z) held at the reconstruction")
residual = gj.interop.project_w0wa(universe, fiducial[0]).residual
print(f"Where jax-cosmo needs w0 and wa, its H is off by at most {residual:.1%}")
assert np.isfinite(errors).all()
