"""A user's probe: its fields, its parameters, and what checkpoints and files know of it."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import QUICK, approx, in_astropy
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.cosmology import Prior, Probe, reconstruct_jointly
from gamejax.cosmology.fits.search import joint_likelihood

SETUP = dataclasses.replace(QUICK, seeds=1)
Z, MODEL = np.linspace(0.2, 2, 10), in_astropy()
RATIO = (MODEL.comoving_distance(Z) / MODEL.hubble_distance).value * MODEL.efunc(Z)
DATA = gj.Dataset(Z, 1.1 * RATIO, 0.03 * RATIO)


class Scaled(Probe):
    factor: float = 1.0
    tilt: np.ndarray = eqx.field(default_factory=lambda: np.zeros(2))
    notes: tuple = eqx.field(static=True, default=())

    parameter_names = ("factor",)

    def predict(self, background):
        ratio = background.transverse_distance * background.expansion
        return self.factor * ratio + self.tilt[1] * background.z


def test_a_saved_probe_keeps_its_fields(tmp_path):
    probe = Scaled(DATA, Prior(1.1, 0.01), np.array([0, 1e-3]), ("a", (2, None)))
    fit, path = reconstruct_jointly(probes=[probe], setup=SETUP), tmp_path / "fit.npz"
    fit.save(path)
    # Without its class, it is still carried whole.
    gj.load(path).save(path)
    loaded = gj.load(path, [Scaled])
    assert loaded.diagnostics().chi2 == fit.diagnostics().chi2 < 10
    assert loaded.likelihood.probes[0].notes == probe.notes

    class Mended(Scaled):
        def predict(self, background):
            return 2 * super().predict(background)

    Mended.__name__ = "Scaled"
    with pytest.warns(gj.InputWarning, match="do not predict what the saved ones did"):
        gj.load(path, [Mended])


def test_a_field_that_no_file_can_hold_is_refused_at_save(tmp_path):
    class WithCode(Probe):
        function: Callable = eqx.field(static=True)

        def predict(self, background):
            return self.function(background.expansion)

    fit = reconstruct_jointly(probes=[WithCode(DATA, jnp.sqrt)], setup=SETUP)
    with pytest.raises(gj.InputError, match=r"field 'function'.*cannot be saved"):
        fit.save(tmp_path / "fit.npz")
    assert not list(tmp_path.iterdir())


def test_a_probes_parameter_is_drawn_from_its_prior_by_name(tmp_path):
    probe = Scaled(DATA, Prior(1.1, 0.1))
    draws = reconstruct_jointly(probes=[probe], setup=SETUP).resample()
    drawn = draws.uncertainty.prior_draws["factor"]
    # A larger factor leaves less for D_M H to supply.
    assert np.corrcoef(drawn, draws.draws(1.0))[0, 1] < -0.8
    draws.save(tmp_path / "fit.npz")
    assert_array_equal(gj.load(tmp_path / "fit.npz").uncertainty.prior_draws["factor"], drawn)
    with pytest.raises(gj.InputError, match="no other parameter"):
        reconstruct_jointly(probes=[probe, probe])


def test_a_probes_rows_need_not_lie_on_a_curve():
    class ThreeNumbers(Probe):
        def background_redshifts(self):
            return np.array([1.5])

        def predict(self, background):
            expansion, distance = background.expansion[0], background.comoving_distance[0]
            return jnp.stack([expansion, distance, expansion * distance])

    distance = (MODEL.comoving_distance(1.5) / MODEL.hubble_distance).value
    values = MODEL.efunc(1.5) * np.array([1, 0, distance]) + [0, distance, 0]
    likelihood = joint_likelihood(probes=[ThreeNumbers(gj.Dataset([0, 1, 2], values, 0.01))])
    assert likelihood.x_range[1] == 1.5
    for fitness in (likelihood.fitness(), likelihood.fitness(24)):
        assert fitness.chi2(MODEL.efunc(fitness.points)) == approx(0, abs=1e-12)


def test_a_checkpoint_notices_mended_code(tmp_path):
    def fit(factor):
        class Ratio(Probe):
            def predict(self, background):
                return factor * background.transverse_distance * background.expansion

        return reconstruct_jointly(probes=[Ratio(DATA)], setup=SETUP, checkpoint=tmp_path)

    assert_allclose(fit(1.05).weights, fit(1.05).weights)
    with pytest.raises(gj.InputError, match=r"another job.*model differs"):
        fit(1.0)


def test_a_checkpoint_notices_mended_labels(tmp_path):
    bao = gj.datasets.desi_bao()
    swapped = tuple({"D_M": "D_H", "D_H": "D_M"}.get(name, name) for name in bao.about.quantities)
    wrong = gj.Dataset(bao.x, bao.y, cov=bao.cov, about=gj.About(quantities=swapped))
    reconstruct_jointly(bao=wrong, setup=SETUP, checkpoint=tmp_path)
    with pytest.raises(gj.InputError, match="another job"):
        reconstruct_jointly(bao=bao, setup=SETUP, checkpoint=tmp_path)


def test_a_new_fit_notices_a_global_that_predict_reads():
    constants = {"factor": 1.1}

    class Ratio(Probe):
        def predict(self, background):
            return constants["factor"] * background.transverse_distance * background.expansion

    for factor in (1.1, 1.0):
        constants["factor"] = factor
        fit = reconstruct_jointly(probes=[Ratio(DATA)], setup=SETUP)
        assert fit.best.diagnostics().chi2 == approx(fit.history[:, -1].min(), abs=0.02)
