import numpy as np
import pytest
from helpers import approx
from matplotlib import pyplot

import gamejax as gj
from gamejax.cosmology import compare_models, infer_jointly
from gamejax.cosmology.analysis.second_findings import describe_degeneracies
from gamejax.cosmology.fits.anchors import dimming_step_warnings
from gamejax.cosmology.model.gathering import gather_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.second_curves import SecondKind


def step(z):
    return -0.12 * np.tanh(z / 0.005)


def build_likelihood(supernovae):
    probes = gather_probes([("supernovae", supernovae), ("bao", gj.datasets.desi_bao())], (), ())
    return JointLikelihood(probes, {"omega_k": np.float64(0)}, ("magnitude",))


@pytest.mark.usefixtures("published")
def test_a_step_below_a_ladder_is_warned_of_and_a_drift_is_not():
    ladder = build_likelihood(gj.datasets.pantheon_shoes())
    (warning,) = dimming_step_warnings(ladder, step)
    assert "step of -0.12 mag" in warning
    for drift in (np.zeros_like, np.log1p, np.tanh, lambda z: -0.5 * z):
        assert dimming_step_warnings(ladder, drift) == []
    assert dimming_step_warnings(build_likelihood(gj.datasets.union3()), step) == []


@pytest.mark.parametrize("kind", [SecondKind.DUALITY, SecondKind.MAGNITUDE])
def test_a_constant_is_lost_in_the_zero_point_only_without_a_ladder(kind):
    assert "lost in their zero point" in describe_degeneracies(kind, has_ladder=False)
    assert "zero point" not in describe_degeneracies(kind, has_ladder=True)
    assert "trades against H₀" in describe_degeneracies(kind, has_ladder=True)


@pytest.mark.slow
@pytest.mark.usefixtures("published")
@pytest.mark.parametrize("name", ["magnitude", "duality"])
def test_a_curve_that_absorbs_the_tension_is_reported_and_drawn(name):
    sets = gj.datasets
    post = infer_jointly(
        supernovae=sets.pantheon_shoes(),
        bao=sets.desi_bao(),
        cmb=sets.cmb_prior(),
        curve="lcdm",
        free=name,
    )
    assert any("by a step of -0." in text for text in post.diagnostics().warnings)
    assert any(f"has {name} free" in note for note in compare_models(post, ["lcdm"]).notes)

    figure = gj.plots.distance_ladder(post)
    top = figure.axes[0]
    band = next(each for each in top.collections if each.get_label().startswith("Hubble flow"))
    h0, magnitude = band.get_paths()[0].vertices.T
    intercepts = magnitude - 5 * np.log10(h0)
    assert np.ptp(intercepts) / 2 < 0.015
    # The flow ties SH0ES's M_B = −19.25 to its H₀ = 73, whatever dims it.
    assert intercepts.mean() == approx(-19.25 - 5 * np.log10(73.0), abs=0.03)
    low, high = np.quantile(post.parameter_draws["absolute_magnitude"], [0.005, 0.995])
    assert top.get_ylim()[0] < low < high < top.get_ylim()[1]
    pyplot.close(figure)
