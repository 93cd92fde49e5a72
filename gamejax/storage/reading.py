"""A result from its header and arrays, trusting neither."""

import re
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import sympy

from gamejax.cosmology.fits.posterior import ENGINE, load_joint_posterior
from gamejax.cosmology.probes.base import Detached, Probe
from gamejax.ensemble.method import SearchMethod, Step
from gamejax.ensemble.paper_band import NO_PAPER_BAND, PaperBand
from gamejax.ensemble.path_integral import PathIntegral
from gamejax.ensemble.reconstruction import Reconstruction, attach_scatter
from gamejax.ensemble.weights import get_weighting
from gamejax.inference.posterior.model.posterior import ENGINE as MODEL_ENGINE
from gamejax.inference.posterior.model.records import load_model_posterior
from gamejax.inference.posterior.records import load_posterior
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.results.diagnostics import sum_chi2_and_points
from gamejax.results.draws import MODES, Scatter
from gamejax.results.fit import Fit
from gamejax.results.members import Average, Members
from gamejax.results.uncertainty import Uncertainty
from gamejax.search.genes import Gene, Genomes, build_form
from gamejax.search.planning import check_memory
from gamejax.search.setup import Setup, check_range
from gamejax.storage.likelihood import rebuild_likelihood
from gamejax.support import limits
from gamejax.support.arguments import check_count, check_seed, is_plain_name
from gamejax.support.arrays import Numbers
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import with_priors
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.lower import Lowered


def rebuild_fit(header: Header, arrays: Arrays, probes: Sequence[type[Probe]]) -> Fit:
    """Rebuild the result of whichever engine the header names.

    Args:
        header: the file's JSON, in the present format.
        arrays: the file's arrays.
        probes: the classes of the user's own probes.
    """
    if header.get("engine") == "infer":
        return load_posterior(header, arrays, rebuild_likelihood(header, arrays, probes))
    if header.get("engine") == MODEL_ENGINE:
        return load_model_posterior(header, arrays)
    if header.get("engine") == ENGINE:
        post = load_joint_posterior(header, arrays, rebuild_likelihood(header, arrays, probes))
        focused: Fit = post.curves[header.get("focus", post.curve_name)]
        return focused
    return _rebuild_reconstruction(header, arrays, probes)


def _rebuild_reconstruction(
    header: Header, arrays: Arrays, probes: Sequence[type[Probe]]
) -> Reconstruction:
    # A result of `combine` had no search, and so has no set-up.
    setup = Setup(**header["setup"]) if header["setup"] else None
    method = _read_method(header, setup)
    likelihood = rebuild_likelihood(header, arrays, probes)
    if setup:
        check_memory(setup, likelihood.node_counts[0])
    members = _read_members("members", header, setup, arrays)
    generations = setup.generations if setup else 0
    count = len(members)
    fit = Reconstruction(
        members=members,
        weights=arrays.weights(count, members.usable),
        quantity=likelihood.quantity,
        uncertainty=_read_paper_band(likelihood, method.band_degree, arrays),
        likelihood=likelihood,
        method=method,
        chi2=arrays.size("chi2", count, infinite=True),
        roughness=arrays.size("roughness", count, infinite=True),
        penalty=arrays.size("penalty", count, infinite=True),
        history=arrays.size("history", count, generations, infinite=True),
        lambda_=np.float64(arrays.size("lambda")),
    )
    saved_probes = getattr(likelihood, "probes", ())
    any_detached = any(isinstance(probe, Detached) for probe in saved_probes)
    if probes and saved_probes and not any_detached:
        _check_user_probes(fit)
    if "draws" not in header:
        return fit
    return attach_scatter(fit, _read_scatter(fit, header, setup, arrays))


def _read_method(header: Header, setup: Setup | None) -> SearchMethod:
    seed = np.array(check_seed(header["seed"]), float)
    weighting = get_weighting(header["weighting"])
    weighting = weighting._replace(of_genes=bool(header["roughness_of_genes"]))
    roughness_range = check_range(header["roughness_range"])
    band_degree = check_count("band_degree", header["band_degree"], 0)
    steps = tuple(map(_read_step, header["steps"]))
    repeatable = np.array(bool(header["repeatable"]), float)
    limits.check("band_degree", band_degree, limits.BAND_DEGREE)
    return SearchMethod(seed, setup, weighting, roughness_range, band_degree, steps, repeatable)


def _read_scatter(
    fit: Reconstruction, header: Header, setup: Setup | None, arrays: Arrays
) -> Scatter:
    """Read the draws that `resample` made."""
    pool = _read_members("pool", header, setup, arrays)
    deviations = arrays.take("draws.deviations", None, len(pool))
    check_count("the number of draws", len(deviations), 2)
    drawn_with: dict[str, Numbers] = {
        name: arrays.take(f"draws.prior.{name}", len(deviations))
        for name in with_priors(fit.quantity.assumed)
    }
    seed = np.array(check_seed(header["draws"]["seed"]), float)
    modes = arrays.take("draws.modes", MODES, len(pool))
    return Scatter(pool, deviations, modes, drawn_with, seed)


def _read_step(saved: object) -> Step:
    """Read one of the steps that were taken after the search."""
    match saved:
        case ["best", None]:
            return "best", None
        case ["refine", steps]:
            return "refine", check_count("steps", steps, 1)
        case ["reweight", str(name)]:
            return "reweight", get_weighting(name).name
    raise InputError("it is corrupt: it lists an unknown step")


def _check_user_probes(fit: Reconstruction) -> None:
    """Warn if the classes that the user gave do not predict what the saved ones did."""
    index = int(np.argmax(fit.weights))
    member = Average(fit.members.take(slice(index, index + 1)), np.ones(1))
    with in_float64():
        residuals = fit.likelihood.residuals(lambda x: member.evaluate(jnp.asarray(x), 0))
        chi2, _ = sum_chi2_and_points(residuals)
    if not np.isclose(chi2, fit.chi2[index], rtol=1e-6, atol=0.01):
        warn(
            f"the probes given to load do not predict what the saved ones did: a member's χ² of "
            f"{fit.chi2[index]:.2f} is now {chi2:.2f}. The curve and its band are the saved ones"
        )


def _read_paper_band(likelihood: Likelihood, degree: int, arrays: Arrays) -> Uncertainty:
    if not isinstance(likelihood, Gaussian):
        return NO_PAPER_BAND
    coefficients = arrays.take("band.coefficients", degree + 1)
    half_widths = arrays.size("band.half_widths", len(likelihood.data))
    return PaperBand(PathIntegral(coefficients, half_widths, likelihood.quantity.x_range))


def _read_members(prefix: str, header: Header, setup: Setup | None, arrays: Arrays) -> Members:
    scale = arrays.take(f"{prefix}.scale", None)
    count = check_count("the number of members", len(scale), 1)
    if setup:
        shapes = _read_genomes(prefix, setup, count, arrays)
    else:
        shapes = _read_formulas(header["formulas"], count, arrays)
    usable = arrays.whole(f"{prefix}.usable", 0, 1, count)
    if not usable.any():
        raise InputError("it is corrupt: it has no usable member")
    return Members(shapes, scale, arrays.take(f"{prefix}.shift", count), usable)


def _read_genomes(prefix: str, setup: Setup, count: int, arrays: Arrays) -> Family:
    form = build_form(setup)
    shape = (count, setup.genes)
    lowest_power, highest_power = setup.power_range
    genes = Gene(
        coefficient=arrays.take(f"{prefix}.coefficient", *shape),
        basis=arrays.whole(f"{prefix}.basis", 0, len(form.bases) - 1, *shape),
        argument=arrays.take(f"{prefix}.argument", *shape),
        power=arrays.whole(f"{prefix}.power", lowest_power, highest_power, *shape),
    )
    return Genomes(genes, arrays.take(f"{prefix}.origin", count), form)


def _read_formulas(formulas: Header, count: int, arrays: Arrays) -> Family:
    """Read the members of a result of `combine`: shared templates, and each one's constants."""
    kinds = arrays.whole("members.kinds", 0, len(formulas["templates"]), count, None)
    constants = arrays.take("members.constants", *kinds.shape, None)
    templates = tuple(
        tree.check_template(template, constants[kinds == kind])
        for kind, template in enumerate(formulas["templates"], start=1)
    )
    return Lowered(constants, kinds, templates, _read_symbol(formulas["symbol"]))


def _read_symbol(name: str) -> sympy.Symbol:
    """`lambdify` writes a symbol's name into Python, so one that is no identifier is made one."""
    words = re.findall(r"[^\W\d]\w*", name)
    if is_plain_name(name):
        return sympy.Symbol(name)
    identifier = "_".join(words)[:40]
    if not is_plain_name(identifier):
        identifier = "x"
    warn(f"the variable of this file has a name that is no identifier; it is now {identifier}")
    return sympy.Symbol(identifier)
