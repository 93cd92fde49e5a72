"""What to quote of a fit: at which point, with which Ωm, beside which models, with what caution."""

import functools
import math
from typing import NamedTuple

import numpy as np

from gamejax.cosmology.analysis.bands import FITTED, Bands
from gamejax.cosmology.analysis.best_fits import BestFit, best_fit
from gamejax.cosmology.analysis.tensions import Tension, tensions
from gamejax.cosmology.background.contents import MATTER_PRIORS, PLANCK_2018
from gamejax.cosmology.expansion.cautions import LOW_RESPONSE, QUOTE_JOINT_W
from gamejax.cosmology.expansion.expansion import cautions_in
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.kinds import DISTANCE_MODULUS, HUBBLE
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.overlaps import find_shared_samples
from gamejax.cosmology.model.parametric import LCDM
from gamejax.cosmology.probes import cmb
from gamejax.cosmology.probes.ladder import find_ladder
from gamejax.data.kinds import GENERIC
from gamejax.ensemble.diagnostics import dominance_warnings
from gamejax.ensemble.reconstruction import Reconstruction
from gamejax.inference.extension import ModelPosterior
from gamejax.results.band import Band
from gamejax.results.curve import POINTS
from gamejax.results.fit import Fit
from gamejax.support.parameters import Prior

# The paper quotes w from supernovae here, just below their first redshift.
_SUPERNOVA_Z = 0.02
# A joint posterior's w is quoted at those of these that its data reach.
_W_REDSHIFTS = (0, 0.3, 0.6, 1, 1.5, 2)


class Findings:
    """What to quote of a fit of either engine, as the command line reports it. Use it in float64.

    Attributes:
        fit: the fit.
        bands: those of each uncertainty that gives any, by name, the one to quote first.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.bands = {
            name: Bands(reading)
            for name, reading in fit.readings().items()
            if reading.uncertainty.has_band
        }

    @property
    def is_joint(self) -> bool:
        return isinstance(self.fit.likelihood, JointLikelihood)

    @property
    def is_cosmological(self) -> bool:
        return self.fit.quantity.kind is not GENERIC

    @property
    def quoted_at(self) -> float:
        """The x of the quoted values: today, or for other data their middle."""
        quantity = self.fit.quantity
        low, high = map(float, quantity.x_range)
        if quantity.time_axis:
            return quantity.time_axis.round_as_written((low + high) / 2, high - low)
        if quantity.kind is HUBBLE:
            x = 0.0
        elif quantity.kind is DISTANCE_MODULUS:
            x = _SUPERNOVA_Z
        elif quantity.positive_x:
            x = (low * high) ** 0.5
        else:
            x = (low + high) / 2
        if self.fit.uncertainty.is_posterior:
            # Rounded as it is printed, or precise data would be quoted at another x than it says.
            return float(quantity.text(x))
        return x

    @property
    def quoted_priors(self) -> tuple[Prior, ...]:
        """The prior on Ωm with which w is quoted; none if the fit has an Ωm of its own.

        It is the one that shares no object with any built-in data.
        """
        if isinstance(self.fit, JointPosterior) and self.fit.quantity.open_ended:
            return ()
        return (PLANCK_2018,)

    @property
    def quoted_w_name(self) -> str:
        """The name, in `Bands`, of the w to quote."""
        return self.quoted_priors[0].name if self.quoted_priors else FITTED

    @functools.cached_property
    def lcdm(self) -> BestFit | None:
        """The best ΛCDM, for a curve of H or μ. A model's posterior lacks the likelihood for it."""
        if isinstance(self.fit, ModelPosterior):
            return None
        return best_fit(self.fit) if self.is_cosmological else None

    @functools.cached_property
    def w0wacdm(self) -> BestFit:
        """The best w0waCDM."""
        return best_fit(self.fit, evolving=True)

    @functools.cached_property
    def tensions(self) -> tuple[dict[str, Tension], dict[str, Tension]]:
        """Those between the probes of a joint posterior, under ΛCDM and under w0waCDM."""
        if not isinstance(self.fit, JointPosterior) or self.lcdm is None:
            return {}, {}
        return tensions(self.fit), tensions(self.fit, evolving=True)

    def find_overlapping_priors(self) -> list[str]:
        """The names of the priors on Ωm that were measured, in part, from the fit's own objects."""
        if not (self.is_cosmological and self.quoted_priors):
            return []
        data_names = " ".join(data.about.name for data in self.fit.likelihood.datasets)
        prior_names = [prior.name for prior in MATTER_PRIORS]
        return [name for name in prior_names if find_shared_samples(name, data_names)]

    def list_value_warnings(self) -> list[str]:
        """What is amiss with the quoted values. Those of the fit itself are in its diagnostics."""
        warnings = self._list_extrapolation_warnings()
        density_zeros = []
        for bands in self.bands.values():
            if bands.universe is None:
                continue
            cautions = cautions_in(bands.universe)
            if cautions.is_too_narrow:
                warnings.append(cautions.narrowness_text())
            if cautions.first_measured is not None:
                warnings.append(QUOTE_JOINT_W)
            density_zeros += bands.density_zeros[self.quoted_w_name]
        if density_zeros:
            warnings.append(
                f"The dark energy density crosses zero at z = {min(density_zeros):.2f}, where w "
                "diverges."
            )
        if self.lcdm is not None and not 0 <= self.lcdm.model.omega_m <= 1:
            warnings.append(
                f"The best ΛCDM has Ωm = {self.lcdm.model.omega_m:.3g}, so one density in it is "
                "negative."
            )
        overlapping = self.find_overlapping_priors()
        if overlapping:
            warnings.append(
                f"Ωm from {' or '.join(overlapping)} is not independent of these data, so the "
                "files' w with that prior counts them twice."
            )
        if not self._are_values_finite():
            warnings.append(
                "A quoted value is not finite, since the formulas are not defined there."
            )
        return warnings

    def list_search_warnings(self) -> list[str]:
        """All the warnings of a result of the paper's search, under each of its weightings."""
        warnings = list(self.fit.diagnostics().warnings)
        paper = self.bands.get("paper")
        if paper is not None:
            unsaid = [
                text for text in dominance_warnings(paper.fit.weights) if text not in warnings
            ]
            warnings += [f"With the paper's weights: {text}" for text in unsaid]
        warnings += self.list_value_warnings()
        if list(self.bands) == ["paper"]:
            warnings.append("The paper's band is not a 68% interval; resample() gives one.")
        if not self.bands:
            warnings.append("This joint fit has no errors yet: save the result of its resample().")
        return warnings

    def _list_extrapolation_warnings(self) -> list[str]:
        if not self.is_cosmological:
            return []
        # The x of the CMB's rows only number them.
        datasets = self.fit.likelihood.datasets
        at_redshifts = [data for data in datasets if data.about.quantities != cmb.QUANTITIES]
        first_z = min(float(data.x.min()) for data in at_redshifts)
        ladder = (
            find_ladder(self.fit.joint.probes) if isinstance(self.fit, JointPosterior) else None
        )
        if ladder is not None:
            # Its calibrators' redshifts say nothing of the curve.
            others = [data.x for data in at_redshifts if data is not ladder.data]
            first_z = float(np.concatenate([ladder.data.x[~ladder.is_calibrator], *others]).min())
        if first_z <= 0:
            return []
        is_w_fixed = isinstance(self.fit, JointPosterior) and self.fit.curve_kind == LCDM
        spares_h0 = self.fit.quantity.relative or ladder is not None
        if is_w_fixed and spares_h0:
            return []
        if is_w_fixed or self.quoted_at >= first_z:
            claim = "H₀ is an extrapolation"
        elif spares_h0:
            claim = f"w({self.quoted_at:g}) is an extrapolation"
        else:
            claim = f"H₀ and w({self.quoted_at:g}) are extrapolations"
        return [f"{claim}: the data begin at z = {first_z:.3g}."]

    def _are_values_finite(self) -> bool:
        for bands in self.bands.values():
            for name in ("f", "slope", *bands.matter):
                if not math.isfinite(bands.evaluate_at(name, self.quoted_at).value):
                    return False
        return True


class QuotedW(NamedTuple):
    """w at one redshift, with the joint posterior's `width_ratio` and `response` there."""

    z: float
    w: Band
    width_ratio: float
    response: float


def tabulate_w(post: JointPosterior, bands: Bands, name: str) -> list[QuotedW]:
    """The w of that `name` in `bands`, at a few round redshifts that the data reach."""
    redshifts = [z for z in _W_REDSHIFTS if z <= post.x_range[1]]
    width_ratios = post.width_ratio(np.array(redshifts))
    responses = post.response(np.array(redshifts))
    w = bands.evaluate_at_each(name, redshifts)
    return [QuotedW(*row) for row in zip(redshifts, w, width_ratios, responses, strict=True)]


def find_low_response_ranges(post: JointPosterior, z: np.ndarray) -> list[list[float]]:
    """The first and the last of each run of the rising redshifts `z` where w is the prior's."""
    is_low = post.response(z) < LOW_RESPONSE
    changes = np.flatnonzero(np.diff(np.r_[False, is_low, False]))
    runs = changes.reshape(-1, 2)
    return [[float(z[start]), float(z[stop - 1])] for start, stop in runs]


def measure_search_noise(fit: Reconstruction, order: int) -> float:
    """The search's own scatter as a share of the error of derivative `order`: its median over x."""
    x = fit.quantity.grid(POINTS)
    shares = np.asarray(fit.sigma_ens(x, order)) / fit.band(x, order).sigma
    return float(np.median(shares))
