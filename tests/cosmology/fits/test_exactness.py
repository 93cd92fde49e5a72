"""For fixed genes, the draws of `infer_jointly` against NUTS on the exact likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import correlated_supernovae
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.joint_model import JointModel
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.inference.model.forward import build_forward
from gamejax.inference.nonlinear.fixed_terms import build_fixed_terms
from gamejax.inference.nonlinear.least_squares import LeastSquares
from gamejax.inference.nonlinear.sampling import FULL, draw_exact_posterior

WEAK = {"bao": gj.datasets.desi_bao(), "cmb": gj.datasets.cmb_prior()}
CASES = {
    "BAO and the CMB": (WEAK, CurveKind.DARK_ENERGY),
    "with supernovae": (WEAK | {"supernovae": correlated_supernovae()}, CurveKind.DARK_ENERGY),
    "chronometers": ({"chronometers": gj.datasets.cosmic_chronometers()}, CurveKind.HUBBLE),
}
GENES = ("sin(9*t)", "tanh(8*t - 2)", "exp(-50*(t - 0.15)**2)", "exp(-50*(t - 0.4)**2)")


@pytest.mark.parametrize("case", CASES)
def test_the_draws_agree_with_nuts(case):
    numpyro = pytest.importorskip("numpyro")
    data, kind = CASES[case]
    model = JointModel(JointLikelihood(gather_probes(data.items(), (), ()), {"omega_k": 0.0}), kind)
    forward = build_forward(model)
    count = forward.parameter_count

    # Four genes are always present at the prior's largest scale, and the others are negligible.
    prior = model.curve.prior()
    always = (*prior.always, *((gene, 3 * prior.spread) for gene in GENES))
    prior = prior._replace(always=always, spread=1e-7, error=1e-7)
    ours = draw_exact_posterior(forward, [prior], FULL, 0, lambda f, each: [*map(f, each)])
    shapes = build_fixed_terms(prior).at_nodes

    def residuals(v):
        return jnp.append(forward.features((v[count:] @ shapes,), v[:count]), v)

    # NUTS moves in coordinates that whiten the curvature at the best fit.
    centre = LeastSquares(model.build_exact_model(), shapes, np.ones(count + len(shapes))).solve()
    root = np.linalg.inv(np.linalg.qr(jax.jit(jax.jacfwd(residuals))(centre), "r"))
    kernel = numpyro.infer.NUTS(
        potential_fn=lambda u: jnp.sum(residuals(centre + root @ u) ** 2) / 2,
        target_accept_prob=0.9,
    )
    nuts = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=12000, progress_bar=False)
    nuts.run(jax.random.key(0), init_params=np.zeros(len(centre)))
    drawn = centre + np.asarray(nuts.get_samples()) @ root.T

    def compared(latents, g):
        return np.hstack([latents[:, :count], (g - g[:, :1])[:, 8:64:11]])

    theirs = compared(drawn, drawn[:, count:] @ shapes)
    found = compared(ours.latents, ours.curves[0].at_nodes)
    assert_allclose((found.mean(0) - theirs.mean(0)) / theirs.std(0), 0, atol=0.1)
    assert_allclose(found.std(0), theirs.std(0), rtol=0.1)
