import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gamejax as gj
from gamejax.cosmology import Expansion

Z = np.array([0.2, 1.0, 1.8])
CHANGES = {
    "steady": lambda fit: fit.reweight("steady"),
    "refine": lambda fit: fit.refine(5),
    "best": lambda fit: fit.best,
    "with_data": lambda fit: fit.with_data(fit.data.y + 10, fit.data.sigma),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_fit_keeps_its_scatter_about_the_new_curve(fit, draws, change, tmp_path):
    changed, curve = CHANGES[change](draws), CHANGES[change](fit)
    assert isinstance(changed, gj.Resampled)
    assert_allclose(changed.draws(Z) - curve(Z)[None], draws.draws(Z) - fit(Z)[None], atol=1e-9)
    assert_allclose(changed.realise([0.0])(Z), curve(Z))
    assert_allclose(changed.fit.band(Z).sigma, curve.band(Z).sigma)
    changed.save(tmp_path / "fit.npz")
    assert_allclose(gj.load(tmp_path / "fit.npz").band(Z).upper, changed.band(Z).upper)


def test_the_elbow_is_the_way_to_the_papers_result(fit, draws):
    paper = draws.reweight("steady").reweight("elbow")
    assert type(paper) is gj.Reconstruction
    assert_allclose(paper.band(Z).sigma, fit.band(Z).sigma)


def test_draws_do_not_follow_new_errors_and_say_so(draws):
    with pytest.warns(gj.InputWarning, match="old errors"):
        draws.with_data(sigma=2 * draws.data.sigma)


def test_far_outside_the_data_is_warned_of(joint_draws):
    universe = Expansion.from_hubble(joint_draws)
    calls = joint_draws, joint_draws.curve, joint_draws.band, joint_draws.draws, universe.hubble
    for call in calls:
        call(np.array([3.49, -1.0]) if call is not universe.hubble else np.array([3.49, 0]))
        with pytest.warns(gj.InputWarning, match="10 is far outside.*0 to 2.33") as caught:
            call(np.array([1.0, 10.0]))
        assert caught[0].filename == __file__
    assert np.isfinite(universe.continued(0.3).hubble(np.array([1.0, 10.0])).value).all()
    assert np.isfinite(jax.jit(joint_draws)(10.0))


def test_a_curve_says_what_it_is(fit, joint_fit):
    assert (fit.curve.quantity.kind, fit.quantity.has_scale) == ("hubble", True)
    assert fit.quantity.x_range.tolist() == [0.07, 1.965]
    assert joint_fit.curve.quantity.assumed["omega_k"].sigma == 0.05
    with pytest.raises(gj.InputError, match="kind must be one of hubble"):
        gj.About(kind="Hubble")


def test_printing_keeps_the_digits_that_matter():
    x = 2_460_003 + np.linspace(0, 2, 5)
    fit = gj.combine(
        ["10000 + (x - 2460002.9)**2"], gj.Dataset(x, 1e4 + (x - x[0] + 0.1) ** 2, 1e-3)
    )
    assert "2460003 to 2460005" in repr(fit)
    assert "10001.21" in repr(fit.band(x[2]))
    assert "2460002.9" in gj.interop.short_formula(fit).latex


def test_a_curve_prints_in_a_line(posterior):
    assert repr(posterior.curve) == f"<Curve x: 0.07 to 1.965; members: {len(posterior.weights)}>"
