"""Several models of dark energy fitted to the same data, with their evidences.

All share the likelihood and the priors of H₀, Ωm and the rest, so a difference between two rows
comes from the prior on w(z) alone.
"""

import dataclasses
import math
import os
from collections.abc import Container, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.analysis.best_fits import sum_chi2
from gamejax.cosmology.analysis.tensions import NOTABLE_SIGMA, tensions
from gamejax.cosmology.expansion import derived
from gamejax.cosmology.expansion.cautions import last_free_redshift
from gamejax.cosmology.expansion.expansion import evaluate_draws, expansion_of
from gamejax.cosmology.fits.inference import EFFORT, infer_likelihood
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.curves import CurveKind
from gamejax.cosmology.model.own_likelihood import find_obstacle_to_chi2
from gamejax.cosmology.model.parametric import LCDM, W0WA, AnyCurve, BinnedW, read_curve
from gamejax.cosmology.model.unknowns import choose_curve, is_matter_lacking
from gamejax.execution.checkpoint import fingerprint
from gamejax.execution.resources import Executor, Resources
from gamejax.inference.extension import Evidence
from gamejax.results.band import ONE_SIGMA, Band, check_level, from_draws
from gamejax.results.fit import list_citations
from gamejax.support.arguments import as_tuple
from gamejax.support.arrays import is_traced, move_to_host, real_array
from gamejax.support.errors import InputError

_BINS = BinnedW([0, 0.3, 0.6, 1, 1.5, 2.33])
_USUAL_CURVES = (LCDM, W0WA, _BINS, CurveKind.DARK_ENERGY, CurveKind.FLEXIBLE_DARK_ENERGY)
# None of these lies on an edge of the usual bins.
_REDSHIFTS = (0.0, 0.5, 1.2, 2.0)
_NAMES = {
    "lcdm": "ΛCDM",
    "w0wa": "w0waCDM",
    "dark-energy": "default prior",
    "flexible-dark-energy": "flexible prior",
    "signed-dark-energy": "signed density",
}
_W0WA_PAPERS = (
    "w0waCDM: Chevallier & Polarski 2001 (arXiv:gr-qc/0009008), "
    "Linder 2003 (arXiv:astro-ph/0208512)"
)


class ComparedModel(NamedTuple):
    """One row of a `ModelComparison`.

    Attributes:
        name: what the table calls it.
        posterior: its fit, which has its `parameters` and `log_evidence`, and can be saved.
        log_bayes_factor: ln of its evidence over ΛCDM's, as `.value` and `.error`.
        chi2: that of its draws' mean prediction, with any priors that were given; `None` where a
            probe's likelihood is no χ².
    """

    name: str
    posterior: JointPosterior
    log_bayes_factor: Evidence
    chi2: float | None

    def w(self, z: ArrayLike, level: float = ONE_SIGMA) -> Band:
        """The median of w(z) over the draws, and its central interval, in the shape of `z`."""
        universe = expansion_of(self.posterior, cautious=False)
        draws = evaluate_draws(universe, derived.w, real_array("z", z), omega_m=None).value
        return from_draws(np.median(draws, axis=0), draws, check_level(level))


@dataclasses.dataclass(frozen=True, repr=False)
class ModelComparison:
    """The result of `compare_models`. Printing it gives its table.

    Attributes:
        models: one `ComparedModel` for each `curve`, by its text, with ΛCDM first.
        z: the redshifts at which the table has w.
        notes: what was left out, held fixed or left free, and the warnings of each fit.
        citations: what to cite for the method, the data and the models.
    """

    models: dict[str, ComparedModel]
    z: tuple[float, ...]
    notes: tuple[str, ...]
    citations: tuple[str, ...]

    def format_table(self) -> list[str]:
        """The lines of the table, which has a column for each model."""
        models = list(self.models.values())
        w = [model.w(np.array(self.z)) for model in models]
        rows = [
            ["", *(model.name for model in models)],
            ["ln(Z/Z_ΛCDM)", "0", *(_format_factor(each.log_bayes_factor) for each in models[1:])],
        ]
        if models[0].chi2 is not None:
            rows.append(["χ²", *(f"{model.chi2:.2f}" for model in models)])
        for index, z in enumerate(self.z):
            cells = [_format_value(band.value[index], band.sigma[index], 2) for band in w]
            rows.append([f"w({z:g})", *cells])
        for name, label, places in (("h0", "H₀", 2), ("omega_m", "Ωm", 3)):
            bands = [model.posterior.parameters.get(name) for model in models]
            cells = [_format_value(b.value, b.sigma, places) for b in bands if b is not None]
            if cells:
                rows.append([label, *cells])
        first, *others = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in rows]

    def __repr__(self) -> str:
        citations = f"Cite {'; '.join(self.citations)}."
        return "\n".join([*self.format_table(), *self.notes, citations])


def _format_factor(factor: Evidence) -> str:
    return f"{factor.value:+.2f} ± {max(factor.error, 0.01):.2f}"


def _format_value(value: ArrayLike, sigma: ArrayLike, places: int) -> str:
    """A value that the model fixes has no error, and a small error gets more `places`."""
    centre, error = np.array([value, sigma], float)
    if error < 1e-9:
        return f"{centre:g}"
    if math.isfinite(error):
        places = max(places, -math.floor(math.log10(error)))
    return f"{centre:.{places}f} ± {error:.{places}f}"


def compare_models(
    post: JointPosterior,
    curves: Sequence[str | BinnedW | JointPosterior] | None = None,
    *,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> ModelComparison:
    """Fit the data of a joint posterior with several models of dark energy, and compare them.

    Each has the probes, priors, second curves and seed of `post`, which is not fitted again.

    Args:
        post: a result of `infer_jointly`.
        curves: those to set beside ΛCDM, each as the `curve` of `infer_jointly`, or as a posterior
            of the same data. By default they are w0waCDM, five bins up to z = 2.33, and the default
            and the flexible prior, less any that the data cannot fix. The bins of `post` replace
            those five.
        progress: as for `infer_jointly`, like the arguments after it.

    Returns:
        The fits and their Bayes factors.
    """
    if not isinstance(post, JointPosterior):
        raise InputError(
            f"compare_models needs the result of infer_jointly, not a {type(post).__name__}"
        )
    if is_traced(post):
        raise InputError("the comparison is sampled, so jit and grad cannot follow it")
    post = move_to_host(post)
    resources = Resources(progress, workers, executor, checkpoint)
    notes = []
    if post.method.errors.draws:
        notes.append("The errors that were fitted are held at their central values.")
    if post.joint.free:
        notes.append(
            f"Every model, ΛCDM too, has {' and '.join(post.joint.free)} free as a whole curve. "
            "best_fit gives a second curve only one parameter, so its χ² may be much higher."
        )

    fitted = {post.curve_kind: post}
    if curves is None:
        kinds, lacking = _choose_usual_curves(post)
        if lacking:
            notes.append(
                f"Left out, since nothing here fixes Ωm apart from dark energy: {lacking}."
            )
    else:
        kinds = [LCDM]
        for curve in [curves] if isinstance(curves, JointPosterior) else as_tuple(curves):
            if isinstance(curve, JointPosterior):
                fitted[curve.curve_kind] = _check_same_data(move_to_host(curve), post)
            kinds.append(_check_curve(curve, post))

    posteriors = []
    for index, kind in enumerate(dict.fromkeys(kinds)):
        fit = fitted.get(kind)
        if fit is None or fit.method.evidence.is_empty:
            # Each fit ends by setting its `stop`, so none can share one.
            own = dataclasses.replace(resources.afresh(), progress=progress).within(f"model{index}")
            fit = infer_likelihood(post.joint, kind, post.seed, EFFORT, own)
        posteriors.append(fit)
    return _tabulate(posteriors, notes)


def _choose_usual_curves(post: JointPosterior) -> tuple[list[AnyCurve], str]:
    """Those that the data can fix, and the names of the others."""
    own = post.curve_kind
    kinds: list[AnyCurve] = list(_USUAL_CURVES)
    if isinstance(own, BinnedW):
        kinds[kinds.index(_BINS)] = own
    elif own.has_matter:
        kinds.append(own)
    joint = post.joint
    lacking = [kind for kind in kinds if is_matter_lacking(kind, joint.probes, joint.parameters)]
    return [kind for kind in kinds if kind not in lacking], ", ".join(map(_name_curve, lacking))


def _check_curve(curve: object, post: JointPosterior) -> AnyCurve:
    kind = curve.curve_kind if isinstance(curve, JointPosterior) else read_curve(curve)
    if not kind.has_matter:
        raise InputError("curve='hubble' has no dark energy to compare; null_test tests it")
    return choose_curve(kind, post.joint.probes, post.joint.parameters)


def _check_same_data(other: JointPosterior, post: JointPosterior) -> JointPosterior:
    def identify(fit: JointPosterior) -> object:
        joint = fit.joint
        measured = [(data.x, data.y, data.sigma) for data in joint.datasets]
        given = joint.given_parameters
        numbers = [np.asarray(leaf, float) for leaf in jax.tree.leaves((measured, given))]
        return fingerprint(numbers), sorted(given), joint.free

    if identify(other) != identify(post):
        raise InputError(
            f"the posterior with curve={other.reconstructed!r} has other data, priors or second "
            "curves than the first, so their evidences cannot be compared"
        )
    return other


def _name_curve(kind: AnyCurve) -> str:
    if not isinstance(kind, BinnedW):
        return _NAMES[kind.value]
    count = len(kind.coefficients)
    return "w in 1 bin" if count == 1 else f"w in {count} bins"


def cite_models(curves: Container[str]) -> list[str]:
    """What to cite for these `curves`, beside the method and the data."""
    return [_W0WA_PAPERS] if W0WA.value in curves else []


def _tabulate(posteriors: Sequence[JointPosterior], notes: list[str]) -> ModelComparison:
    """The first of `posteriors` is ΛCDM's."""
    lcdm = posteriors[0]
    of_lcdm = lcdm.log_evidence
    names = [_name_curve(fit.curve_kind) for fit in posteriors]
    has_chi2 = find_obstacle_to_chi2(lcdm.joint.probes) is None
    if has_chi2:
        notes += _list_tension_notes(lcdm)
    models = {}
    for name, fit in zip(names, posteriors, strict=True):
        if names.count(name) > 1:
            name = fit.reconstructed
        evidence = fit.log_evidence
        error = 0.0 if fit is lcdm else math.hypot(evidence.error, of_lcdm.error)
        factor = Evidence(evidence.value - of_lcdm.value, error)
        chi2 = sum_chi2(fit.residuals(), fit.prior_chi2) if has_chi2 else None
        models[fit.reconstructed] = ComparedModel(name, fit, factor, chi2)
        notes += [f"{name}: {warning}" for warning in fit.diagnostics().warnings]

    citations = [*list_citations(lcdm.joint.datasets), *cite_models(models)]
    z = tuple(z for z in _REDSHIFTS if z <= last_free_redshift(lcdm))
    return ModelComparison(models, z, tuple(notes), tuple(citations))


def _list_tension_notes(lcdm: JointPosterior) -> list[str]:
    """A freer model may win only because it reconciles data that disagree."""
    worst = max(tensions(lcdm).values(), key=lambda tension: tension.sigma, default=None)
    if worst is None or worst.sigma < NOTABLE_SIGMA:
        return []
    return [
        f"In ΛCDM, {worst.name} disagrees with the rest by {worst.sigma:.1f}σ. Another model may "
        "win by absorbing that, whatever its cause."
    ]
