"""A result from its header and arrays, trusting neither."""

import re
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import sympy

from gamejax.cosmology.fits.posterior import ENGINE, load_joint_posterior
from gamejax.cosmology.model.gathering import check_probes
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.unknowns import BOUNDS, check_parameters
from gamejax.cosmology.probes import BUILT_IN
from gamejax.cosmology.probes.base import Detached, Probe, user_role
from gamejax.cosmology.probes.state import restore_probe
from gamejax.data.dataset import About, Dataset, require_errors
from gamejax.ensemble.method import SearchMethod, Step
from gamejax.ensemble.paper_band import NO_PAPER_BAND, PaperBand
from gamejax.ensemble.path_integral import PathIntegral
from gamejax.ensemble.reconstruction import Reconstruction, with_scatter
from gamejax.ensemble.weights import weighting_named
from gamejax.inference.posterior.records import load_posterior
from gamejax.likelihood.base import Likelihood
from gamejax.likelihood.gaussian import Gaussian
from gamejax.likelihood.slopes import direct_likelihood
from gamejax.results.diagnostics import totals
from gamejax.results.draws import MODES, Scatter
from gamejax.results.fit import Fit
from gamejax.results.members import Average, Members
from gamejax.results.uncertainty import Uncertainty
from gamejax.search.genes import Gene, Genomes, form_of
from gamejax.search.planning import check_memory
from gamejax.search.setup import Setup, check_range
from gamejax.support import limits
from gamejax.support.arguments import check_count, check_seed, is_plain_name
from gamejax.support.errors import InputError, warn
from gamejax.support.parameters import from_json, with_priors
from gamejax.support.precision import in_float64
from gamejax.support.record import Arrays, Header
from gamejax.symbolic import tree
from gamejax.symbolic.family import Family
from gamejax.symbolic.lower import Lowered


def rebuild(header: Header, arrays: Arrays, probes: Sequence[type[Probe]]) -> Fit:
    if header.get("engine") == "infer":
        return load_posterior(header, arrays, _likelihood(header, arrays, probes))
    if header.get("engine") == ENGINE:
        return load_joint_posterior(header, arrays, _likelihood(header, arrays, probes))
    return _reconstruction(header, arrays, probes)


def _reconstruction(
    header: Header, arrays: Arrays, probes: Sequence[type[Probe]]
) -> Reconstruction:
    setup = header["setup"] and Setup(**header["setup"])
    method = SearchMethod(
        np.array(check_seed(header["seed"]), float),
        setup,
        weighting_named(header["weighting"])._replace(of_genes=bool(header["roughness_of_genes"])),
        check_range(header["roughness_range"]),
        check_count("band_degree", header["band_degree"], 0),
        tuple(map(_step, header["steps"])),
        np.array(bool(header["repeatable"]), float),
    )
    limits.check("band_degree", method.band_degree, limits.BAND_DEGREE)
    likelihood = _likelihood(header, arrays, probes)
    if setup:
        check_memory(setup, likelihood.node_counts[0])
    members = _members("members", header, setup, arrays)
    count = len(members)
    fit = Reconstruction(
        members=members,
        weights=arrays.weights(count, members.usable),
        quantity=likelihood.quantity,
        uncertainty=_paper_band(likelihood, method.band_degree, arrays),
        likelihood=likelihood,
        method=method,
        chi2=arrays.size("chi2", count, infinite=True),
        roughness=arrays.size("roughness", count, infinite=True),
        penalty=arrays.size("penalty", count, infinite=True),
        history=arrays.size("history", count, setup.generations if setup else 0, infinite=True),
        lambda_=np.float64(arrays.size("lambda")),
    )
    saved_probes = getattr(likelihood, "probes", ())
    if probes and saved_probes and not any(isinstance(p, Detached) for p in saved_probes):
        _check_probes(fit)
    if "draws" not in header:
        return fit
    pool = _members("pool", header, setup, arrays)
    deviations = arrays.take("draws.deviations", None, len(pool))
    check_count("the number of draws", len(deviations), 2)
    drawn_with = {
        name: arrays.take(f"draws.prior.{name}", len(deviations))
        for name in with_priors(fit.quantity.assumed)
    }
    seed = np.array(check_seed(header["draws"]["seed"]), float)
    modes = arrays.take("draws.modes", MODES, len(pool))
    return with_scatter(fit, Scatter(pool, deviations, modes, dict(drawn_with), seed))


def _step(saved: object) -> Step:
    match saved:
        case ["best", None]:
            return "best", None
        case ["refine", steps]:
            return "refine", check_count("steps", steps, 1)
        case ["reweight", str(name)]:
            return "reweight", weighting_named(name).name
    raise InputError("it is corrupt: it lists an unknown step")


def _check_probes(fit: Reconstruction) -> None:
    """Warn if the classes that the user gave do not predict what the saved ones did."""
    index = int(np.argmax(fit.weights))
    member = Average(fit.members.take(slice(index, index + 1)), np.ones(1))
    with in_float64():
        chi2, _ = totals(fit.likelihood.residuals(lambda x: member.evaluate(jnp.asarray(x), 0)))
    if not np.isclose(chi2, fit.chi2[index], rtol=1e-6, atol=0.01):
        warn(
            f"the probes given to load do not predict what the saved ones did: a member's χ² of "
            f"{fit.chi2[index]:.2f} is now {chi2:.2f}. The curve and its band are the saved ones"
        )


def _paper_band(likelihood: Likelihood, degree: int, arrays: Arrays) -> Uncertainty:
    if not isinstance(likelihood, Gaussian):
        return NO_PAPER_BAND
    coefficients = arrays.take("band.coefficients", degree + 1)
    half_widths = arrays.size("band.half_widths", len(likelihood.data))
    return PaperBand(PathIntegral(coefficients, half_widths, likelihood.quantity.x_range))


def _members(prefix: str, header: Header, setup: Setup | None, arrays: Arrays) -> Members:
    scale = arrays.take(f"{prefix}.scale", None)
    count = check_count("the number of members", len(scale), 1)
    shapes = (
        _genomes(prefix, setup, count, arrays)
        if setup
        else _formulas(header["formulas"], count, arrays)
    )
    usable = arrays.whole(f"{prefix}.usable", 0, 1, count)
    if not usable.any():
        raise InputError("it is corrupt: it has no usable member")
    return Members(shapes, scale, arrays.take(f"{prefix}.shift", count), usable)


def _genomes(prefix: str, setup: Setup, count: int, arrays: Arrays) -> Family:
    form, shape = form_of(setup), (count, setup.genes)
    genes = Gene(
        coefficient=arrays.take(f"{prefix}.coefficient", *shape),
        basis=arrays.whole(f"{prefix}.basis", 0, len(form.bases) - 1, *shape),
        argument=arrays.take(f"{prefix}.argument", *shape),
        power=arrays.whole(f"{prefix}.power", *setup.power_range, *shape),
    )
    return Genomes(genes, arrays.take(f"{prefix}.origin", count), form)


def _formulas(formulas: Header, count: int, arrays: Arrays) -> Family:
    kinds = arrays.whole("members.kinds", 0, len(formulas["templates"]), count, None)
    constants = arrays.take("members.constants", *kinds.shape, None)
    templates = tuple(
        tree.check_template(template, constants[kinds == kind])
        for kind, template in enumerate(formulas["templates"], start=1)
    )
    return Lowered(constants, kinds, templates, _symbol(formulas["symbol"]))


def _symbol(name: str) -> sympy.Symbol:
    """`lambdify` writes a symbol's name into Python, so one that is no identifier is made one."""
    plain = "_".join(re.findall(r"[^\W\d]\w*", name))[:40]
    if not is_plain_name(name):
        plain = plain if is_plain_name(plain) else "x"
        warn(f"the variable of this file has a name that is no identifier; it is now {plain}")
    return sympy.Symbol(name if is_plain_name(name) else plain)


def _likelihood(header: Header, arrays: Arrays, users: Sequence[type[Probe]]) -> Likelihood:
    datasets = [
        Dataset(
            arrays[f"data{i}.x"],
            arrays[f"data{i}.y"],
            arrays.get(f"data{i}.sigma"),
            arrays.get(f"data{i}.cov"),
            about=_about(about),
        )
        for i, about in enumerate(header["data"])
    ]
    for data in datasets:
        require_errors(data)
    if "joint" not in header:
        if len(datasets) != 1 + bool(header.get("slopes")):
            raise InputError("it is corrupt: it has the wrong number of data sets")
        return direct_likelihood(datasets, header["offset"])
    joint, kinds = header["joint"], BUILT_IN | {user_role(kind): kind for kind in users}
    each = zip(joint["probes"], datasets, joint["states"], strict=True)
    probes = tuple(
        restore_probe(kinds.get(role), str(role), data, state) for role, data, state in each
    )
    given = [name for name in BOUNDS if joint.get(name) is not None]
    parameters = {name: from_json(joint[name]) for name in given}
    check_parameters(parameters)
    return JointLikelihood(check_probes(probes), parameters)


def _about(fields: Header) -> About:
    texts: Header = {
        name: str(fields[name]) for name in ("name", "kind", "citation", "x_unit", "y_unit")
    }
    texts |= {k: tuple(map(str, fields[k])) for k in ("references", "quantities", "columns")}
    texts["x_origin"] = str(fields["x_origin"])
    texts["notes"] = tuple(map(str, fields["notes"]))
    texts["fiducial_omega_m"] = fields.get("fiducial_omega_m", ())
    texts["relative"] = bool(fields.get("relative"))
    return About(**texts, arbitrary_zero=bool(fields["arbitrary_zero"]))
