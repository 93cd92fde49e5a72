import numpy as np
import pytest

import gamejax as gj
from gamejax.cli.summaries.tensions import describe_discord
from gamejax.cosmology.analysis.tensions import Tension, compare_sides, find_discord


def least_chi2(design, residuals):
    best = np.linalg.lstsq(design, residuals, rcond=None)[0]
    return np.sum((residuals - design @ best) ** 2)


def test_it_is_the_cost_of_sharing_parameters():
    generator = np.random.default_rng(0)
    design = 100 * generator.standard_normal((20, 5))
    is_own = np.arange(20) < 8
    # Each side has a parameter of its own, and nothing measures the last.
    design[is_own, 0] = design[~is_own, 1] = design[:, 4] = 0
    residuals = generator.standard_normal(20) + 3 * is_own
    apart = sum(least_chi2(design[rows], residuals[rows]) for rows in (is_own, ~is_own))
    chi2, degrees = compare_sides(design, residuals, is_own)
    assert (chi2, degrees) == (pytest.approx(least_chi2(design, residuals) - apart), 2)


@pytest.mark.parametrize("error", [0.01, 1e-7])
def test_two_measurements_of_one_number_however_unequal(error):
    errors = np.array([0.01, error])
    values = np.array([0.05, 0.0])
    chi2, degrees = compare_sides(1 / errors[:, None], values / errors, np.array([True, False]))
    assert (chi2, degrees) == (pytest.approx(0.05**2 / np.sum(errors**2)), 1)


def test_a_side_that_hardly_sees_a_parameter_does_not_measure_it():
    assert compare_sides(np.array([[0.03], [200.0]]), np.ones(2), np.array([True, False])) == (0, 0)


def test_desi_and_the_cmb(dark_energy, precision):
    """By scipy, their least χ² is 15.147 together; DESI has 10.27 at Ωm = 0.2975, and the CMB 0."""
    found = gj.cosmology.tensions(dark_energy)
    desi = found["DESI DR2"]
    assert list(found) == ["DESI DR2", "CMB"]
    assert (desi.model, desi.degrees_of_freedom, desi.parameter) == ("ΛCDM", 2, "omega_m")
    assert desi.chi2 == pytest.approx(15.147 - 10.27, abs=0.1)
    assert desi.p_value == pytest.approx(np.exp(-desi.chi2 / 2))
    assert desi.alone["omega_m"].value == pytest.approx(0.2975, abs=0.001)
    assert desi.rest["omega_b"].value == pytest.approx(gj.datasets.cmb_prior().y[1], rel=1e-4)
    assert "h0" not in desi.alone
    assert find_discord(found, gj.cosmology.tensions(dark_energy, evolving=True)) is None


def test_it_needs_a_joint_posterior(chronometers):
    with pytest.raises(gj.InputError, match="needs the result of infer_jointly"):
        gj.cosmology.tensions(chronometers)


@pytest.mark.parametrize(
    ("in_lcdm", "in_w0wacdm", "model", "last_words"),
    [(4, 1, "ΛCDM", "eases it"), (4, 5, "ΛCDM", "compromise"), (1, 4, "w0waCDM", "compromise")],
)
def test_the_summary_says_under_which_model_it_holds(in_lcdm, in_w0wacdm, model, last_words):
    def build(model, sigma):
        return {name: Tension(name, model, sigma**2, 1, 0.0, sigma, {}, {}) for name in "AB"}

    lines = describe_discord(find_discord(build("ΛCDM", in_lcdm), build("w0waCDM", in_w0wacdm)))
    assert lines[0] == f"Tension: in {model}, A and the rest disagree by 4.0σ."
    assert len(lines) == 3
    assert last_words in lines[-1]
