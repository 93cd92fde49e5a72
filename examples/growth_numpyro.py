"""Infer Ωm and σ8 from mock growth data through a reconstructed H(z), its uncertainty included."""

import jax
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import gamejax as gj
from gamejax.cosmology import Expansion, W0WaCDM

jax.config.update("jax_enable_x64", True)
OMEGA_M, SIGMA8, MODES = 0.3, 0.8, 5

hubble_data = gj.mocks.hubble(W0WaCDM(70.0, OMEGA_M), seed=0)
draws = gj.reconstruct(hubble_data, gj.presets.HUBBLE, weighting="steady").resample()

exact = Expansion.from_hubble(
    gj.combine([f"70*sqrt({OMEGA_M}*(1 + z)**3 + {1 - OMEGA_M})"], hubble_data).curve
)
growth = gj.mocks.from_function(
    lambda z: exact.f_sigma8(z, OMEGA_M, SIGMA8).value,
    np.linspace(0.1, 1.8, 18),
    sigma=0.01,
    seed=1,
)


def model() -> None:
    omega_m = numpyro.sample("omega_m", distributions.Uniform(0.1, 0.6))
    sigma8 = numpyro.sample("sigma8", distributions.Uniform(0.4, 1.2))
    # Standard normals that move H(z) as the reconstruction's own uncertainty does.
    latent = numpyro.sample("latent", distributions.Normal(np.zeros(MODES)))
    universe = Expansion.from_hubble(draws.realise(latent))
    predicted = universe.f_sigma8(growth.x, omega_m, sigma8).value
    numpyro.sample("f_sigma8", distributions.Normal(predicted, growth.sigma), obs=growth.y)


kernel = NUTS(
    model, dense_mass=True, target_accept_prob=0.9, init_strategy=numpyro.infer.init_to_median
)
sampler = MCMC(kernel, num_warmup=300, num_samples=500, progress_bar=False)
sampler.run(jax.random.key(0))
divergences = int(sampler.get_extra_fields()["diverging"].sum())
print("divergences:", divergences)
for name, truth in {"omega_m": OMEGA_M, "sigma8": SIGMA8}.items():
    samples = sampler.get_samples()[name]
    print(f"{name} = {samples.mean():.3f} ± {samples.std():.3f} (truth {truth})")
    assert abs(samples.mean() - truth) < 3 * samples.std()
assert divergences == 0
