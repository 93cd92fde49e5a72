import numpy as np
import pytest
from helpers import approx
from numpy.testing import assert_allclose
from parametric_reference import compute_expansion
from scipy.integrate import quad

import gamejax as gj
from gamejax.cosmology import BinnedW
from gamejax.cosmology.background.tabulated import Tabulated, node_redshifts
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.parametric import read_curve
from gamejax.inference.nonlinear.fixed_terms import build_fixed_terms
from gamejax.support.precision import in_float64


@pytest.mark.parametrize("edges", [[0, 0.3, 0.6, 1, 1.5, 2.33], [0, 0.1], [0, 0.5, 10, np.inf]])
def test_distances_across_kinks_match_quadrature(edges):
    parameters = {"omega_m": 0.3, "w_1": -0.5, "w_2": -1.5, "w_3": -0.2, "w_4": -2, "w_5": -0.5}
    kinks = BinnedW(edges).kinks
    nodes = node_redshifts(2.33, True, kinks)
    z = np.array([0.01, 0.1, 0.295, 0.3, 0.51, 0.61, 0.934, 1.484, 2.33, 3.0, 1090.0])

    def compute_rate(z):
        return compute_expansion(z, parameters, edges)

    def integrate(end):
        points = [kink for kink in kinks if kink < end] or None
        return quad(lambda z: 1 / compute_rate(z), 0, end, points=points, epsrel=1e-11)[0]

    with in_float64():
        universe = Tabulated(nodes, compute_rate(nodes), {})
        assert_allclose(universe.hubble(z), compute_rate(z), rtol=1e-5)
        assert_allclose(universe.comoving_distance(z), list(map(integrate, z)), rtol=1e-5)


def test_the_flexible_prior_adds_a_process_of_amplitude_one_half():
    z = np.array([0.0, 0.3, 0.6, 1.0, 1.5])
    step = 1e-5

    def compute_variance_of_w(kind):
        def tabulate(z):
            return build_fixed_terms(kind.build_prior(kind.variable(z, np))).at_nodes

        return np.sum(((tabulate(z + step) - tabulate(z)) / step * (1 + z) / 3) ** 2, axis=0)

    flexible = compute_variance_of_w(CurveKind.FLEXIBLE_DARK_ENERGY)
    assert np.sqrt(flexible - compute_variance_of_w(CurveKind.DARK_ENERGY)) == approx(0.5, abs=0.03)


def test_bins_are_read_from_their_text():
    bins = BinnedW(np.array([0, 1 / 3, np.inf]), sigma=0.5)
    assert read_curve(bins.value) == bins
    assert read_curve("bins=0,0.3,1") == BinnedW([0, 0.3, 1])


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        ("bins=0.1,1", "start at 0"),
        ("bins=0,1,1", "and rise"),
        ("bins=0,nan", "edges"),
        ("bins=0", "2 to 21"),
        ("bins=0,a", "write the edges"),
        ("bins=0,1100", "give inf"),
        ("bins=0,1:sigma=0", "above 0"),
        ("bins=0,1", "fixes Ωm"),
        ("flexible-dark-energy", "fixes Ωm"),
        ([0, 1], "bins=0,0.3"),
    ],
)
def test_bad_curves_are_refused(curve, cause):
    with pytest.raises(gj.InputError, match=cause):
        gj.cosmology.infer_jointly(bao=gj.datasets.desi_bao(), curve=curve)
