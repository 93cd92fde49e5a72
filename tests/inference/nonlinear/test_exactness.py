"""For fixed genes, the draws of `infer_jointly` against NUTS on the exact likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import correlated_supernovae
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.forward_model import build_joint_model
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.inference.genes.state import State
from gamejax.inference.linear.members import solve_members
from gamejax.inference.nonlinear.single import sampling as nonlinear
from gamejax.inference.nonlinear.single.linearisation import find_best_point

WEAK = {"bao": gj.datasets.desi_bao(), "cmb": gj.datasets.cmb_prior()}
CASES = {
    "BAO and the CMB": (WEAK, CurveKind.DARK_ENERGY),
    "with supernovae": (WEAK | {"supernovae": correlated_supernovae()}, CurveKind.DARK_ENERGY),
    "chronometers": ({"chronometers": gj.datasets.cosmic_chronometers()}, CurveKind.HUBBLE),
}


@pytest.mark.parametrize("case", CASES)
def test_the_draws_agree_with_nuts(case):
    numpyro, (data, kind) = pytest.importorskip("numpyro"), CASES[case]
    model = build_joint_model(
        JointLikelihood(gather_probes(data.items(), (), ()), {"omega_k": 0.0}), kind
    )
    always, count = kind.prior.always_at(model.t), model.parameter_count
    point, _ = find_best_point(model, always, np.ones(count + len(always)))
    target, *linear = nonlinear.build_linear_target(model, kind.prior, point, nonlinear.FULL.size)

    # Four genes of middling roughness, at the prior's largest scale.
    pool, scale = target.pool, float(target.problem.prior.scales[1])
    middling = np.flatnonzero((pool.roughness > 20) & (pool.roughness < 200) & (pool.prior > 0))
    genes = np.random.default_rng(0).choice(middling, 8)
    one = State(genes, np.repeat([1, 0], 4), 0, 0, 0, 1)
    states = State(*(np.broadcast_to(f, (2, 16, *np.shape(f))).astype(np.int32) for f in one))
    sample = solve_members(target, states, 0)
    ours = nonlinear.correct_draws(model, sample, *linear, 4096, 0, lambda f, each: [*map(f, each)])

    shapes = np.vstack([always, scale * pool.values(model.t)[genes[:4]]])

    def residuals(v):
        return jnp.append(model.residuals(v[count:] @ shapes, v[:count]), v)

    # NUTS moves in coordinates that whiten the curvature at the best fit.
    best = find_best_point(model, shapes, np.ones(count + len(shapes)))
    centre = np.r_[best[0].latents, best[1]]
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
    found = compared(ours.particles.latents, ours.particles.g)
    assert_allclose((found.mean(0) - theirs.mean(0)) / theirs.std(0), 0, atol=0.1)
    assert_allclose(found.std(0), theirs.std(0), rtol=0.1)
