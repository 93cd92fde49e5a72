import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import gamejax as gj
from gamejax.cosmology import infer_jointly, reconstruct_jointly
from gamejax.cosmology.model.likelihood import build_probe_chi2
from gamejax.cosmology.probes.ladder import Ladder

H0 = 73.0
MAGNITUDE = -19.25
CALIBRATORS = 20
# The Cepheids' own error, which all calibrators share, and that of each supernova.
SHARED = 0.02
OWN = 0.05


@pytest.fixture(scope="module")
def ladder():
    """Without noise. It has enough rows to be compressed, and its two kinds overlap in z."""
    z = np.r_[np.linspace(0.002, 0.02, CALIBRATORS), np.geomspace(0.01, 1.5, 100)]
    is_calibrator = np.arange(len(z)) < CALIBRATORS
    y = MAGNITUDE + np.where(is_calibrator, 0, FlatLambdaCDM(H0, 0.3).distmod(z).value)
    cov = OWN**2 * np.eye(len(z)) + SHARED**2 * np.outer(is_calibrator, is_calibrator)
    quantities = tuple(np.where(is_calibrator, "M_B", "m_B").tolist())
    about = gj.About("ladder", "distance-modulus", quantities=quantities)
    return gj.Dataset(z, y, cov=cov, about=about)


@pytest.fixture(scope="module")
def post(ladder):
    """With a prior on H₀ that is far too low."""
    return infer_jointly(supernovae=ladder, h0=gj.Prior(65, 0.5), curve="lcdm")


def test_compression_keeps_the_chi2(ladder):
    probe = Ladder(ladder)
    part, z = build_probe_chi2(probe, 64)
    other = FlatLambdaCDM(68, 0.4)

    def predict(z):
        return -19.3 + np.where(z > 0, other.distmod(np.maximum(z, 1e-9)).value, 0)

    misses = ladder.y - predict(probe.background_redshifts())
    compressed = np.sum((part.target - part.design @ predict(z)) ** 2) + part.floor
    assert len(z) == 64
    assert compressed == pytest.approx(misses @ np.linalg.solve(ladder.cov, misses), rel=1e-8)


def test_each_side_of_the_tension_is_what_was_planted(post, precision):
    tension = gj.cosmology.tensions(post)["ladder"]
    h0 = tension.alone["h0"]
    assert h0.value == pytest.approx(H0, abs=0.1)
    assert tension.alone["absolute_magnitude"].value == pytest.approx(MAGNITUDE, abs=0.002)
    error = np.sqrt(SHARED**2 + OWN**2 / CALIBRATORS)
    assert tension.alone["absolute_magnitude"].sigma == pytest.approx(error, rel=0.01)
    assert (tension.rest["h0"].value, tension.rest["h0"].sigma) == pytest.approx((65, 0.5), 1e-3)
    assert (tension.degrees_of_freedom, tension.parameter) == (1, "h0")
    assert tension.sigma**2 == pytest.approx(gj.cosmology.best_fit(post).chi2, rel=0.01)
    assert any("against the ladder's calibrators" in text for text in post.diagnostics().warnings)


def test_it_saves_and_loads(post, tmp_path, precision):
    post.save(tmp_path / "fit.npz")
    loaded = gj.load(tmp_path / "fit.npz")
    assert isinstance(loaded.joint.probes[0], Ladder)
    assert_allclose(loaded.residuals()["ladder"].residuals, post.residuals()["ladder"].residuals)
    h0, magnitude = (loaded.parameters[name].value for name in ("h0", "absolute_magnitude"))
    zero_point = magnitude + 25 + 5 * np.log10(299792.458 / h0)
    assert gj.cosmology.calibration(loaded).supernova_zero_point == pytest.approx(zero_point)


def test_its_figure(post, dark_energy):
    figure = gj.plots.distance_ladder(post)
    (ax,) = figure.axes
    pyplot.close(figure)
    assert ax.get_xlim()[0] < 65 < H0 < ax.get_xlim()[1]
    assert_allclose(ax.containers[0].lines[0].get_xydata(), [[H0, MAGNITUDE]], rtol=2e-3)
    with pytest.raises(gj.InputError, match="supernovae are a ladder"):
        gj.plots.distance_ladder(dark_energy)


@pytest.mark.parametrize(
    ("misread", "cause"),
    [
        (gj.infer, "different quantities"),
        (lambda data: gj.infer(data, shape="increasing"), "different quantities"),
        (lambda data: gj.infer_batch(data, data.y[None]), "different quantities"),
        (lambda data: gj.reconstruct(data, gj.presets.DISTANCE_MODULUS), "different quantities"),
        (lambda data: gj.mocks.like(data, np.log), "different quantities"),
        (lambda data: reconstruct_jointly(supernovae=data, h0=70), "calibrators"),
        (lambda data: infer_jointly(chronometers=data), "cannot serve"),
        (lambda data: infer_jointly(supernovae=data[:CALIBRATORS]), "rows of both"),
        (lambda data: infer_jointly(supernovae=data, h0=gj.Prior(73.0, 1.0)), "twice"),
        (lambda data: infer_jointly(supernovae=data, h0=gj.Prior(70, 3, "SH0ES")), "twice"),
        (lambda data: infer_jointly(gj.Dataset([0, 1, 2], [73.04, 120, 200], 1.04), data), "twice"),
    ],
)
def test_what_would_misread_or_repeat_its_calibrators_is_refused(ladder, misread, cause):
    with pytest.raises(gj.InputError, match=cause):
        misread(ladder)


def test_without_its_calibrators_it_is_plain_supernovae(ladder):
    flow = ladder[CALIBRATORS:]
    assert gj.cosmology.best_fit(flow).model.omega_m == pytest.approx(0.3, abs=1e-4)


def test_its_rows_are_those_of_the_release(published):
    ladder = gj.datasets.pantheon_shoes()
    assert (len(ladder), Ladder(ladder).is_calibrator.sum()) == (1657, 77)
    assert_array_equal(ladder.x[~Ladder(ladder).is_calibrator], gj.datasets.pantheon_plus(0.01).x)
