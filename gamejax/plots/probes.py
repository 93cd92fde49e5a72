"""Figures of how a fit meets each of its probes."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.analysis.best_fits import best_fit
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.own_likelihood import find_obstacle_to_chi2
from gamejax.cosmology.probes import cmb
from gamejax.cosmology.probes.base import role_of
from gamejax.data.dataset import Dataset
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.likelihood.base import Residuals
from gamejax.plots import labels, marks, scales, style
from gamejax.plots.marks import Points
from gamejax.plots.style import Panels, apply_style, make_panels
from gamejax.results.fit import Fit

_MEASURED = {
    "supernovae": r"$\mu$ [mag]",
    "chronometers": "$H$ [km/s/Mpc]",
    "growth": r"$f\sigma_8$",
}
_SYMBOLS = {
    "D_M": "$D_M/r_d$",
    "D_H": "$D_H/r_d$",
    "D_V": "$D_V/r_d$",
    "F_AP": r"$F_\mathrm{AP}$",
    "m_B": "Hubble flow",
    "M_B": "calibrators",
    "fsigma8": r"$f\sigma_8$",
    "theta_star": r"$\theta_*$",
    "omega_b": r"$\omega_b$",
    "omega_bc": r"$\omega_{bc}$",
}
# For each quantity of a probe in turn.
_COLORS = (style.BLUE, style.RED, style.ORANGE, style.GREEN)
_MARKERS = "osD^"


class _Centring(NamedTuple):
    """How a probe's residuals r are drawn: as r − weights·r.

    Attributes:
        role: the probe's role, or "" for a single fit's data.
        sigma: the errors of those residuals, shape `(rows,)`.
        weights: shape `(rows,)`; all 0 where the residuals are drawn as they are.
    """

    role: str
    sigma: np.ndarray
    weights: np.ndarray

    def centre(self, part: Residuals) -> np.ndarray:
        return part.residuals - self.weights @ part.residuals


class _Group(NamedTuple):
    """The rows of a probe that measure one quantity, in order of x, and how they are drawn."""

    rows: np.ndarray
    label: str
    color: str
    marker: str


def is_joint(fit: Fit) -> bool:
    """Whether the fit is to cosmological probes, and not to the curve's own values."""
    return isinstance(fit.likelihood, JointLikelihood)


def lacks_best_fit(fit: Fit) -> bool:
    """Whether a probe's own likelihood or prior leaves no χ² by which to fit ΛCDM."""
    likelihood = fit.likelihood
    return isinstance(likelihood, JointLikelihood) and bool(
        find_obstacle_to_chi2(likelihood.probes)
    )


def is_cmb(data: Dataset) -> bool:
    """Whether the rows are the CMB's parameters, whose x is no redshift."""
    return data.about.quantities == cmb.QUANTITIES


@apply_style
def probe_residuals(fit: Fit, axes: Panels = None) -> Figure:
    """Data minus model, in standard deviations.

    Args:
        fit: any result.
        axes: one axes for each probe; by default, those of a new figure.

    Returns:
        The figure.
    """
    residuals = fit.residuals()
    fig, panels = make_panels(axes, len(residuals), 1, (7, 0.6 + 2 * len(residuals)))
    for ax, name, centring in zip(panels, residuals, _list_centrings(fit), strict=True):
        _draw_pulls(ax, name, residuals[name], centring)
        data = residuals[name].data
        _set_x_axis(ax, fit, data, centring.role)
        if _needs_legend(data):
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0)
    return fig


def _draw_pulls(ax: Axes, name: str, part: Residuals, centring: _Centring) -> None:
    """Draw one probe's standardised residuals."""
    data = part.data
    pulls = centring.centre(part) / centring.sigma
    many = len(data) > marks.MANY_POINTS
    for group in _group_by_quantity(data):
        ax.plot(
            data.x[group.rows],
            pulls[group.rows],
            group.marker,
            color=group.color,
            markersize=2 if many else 5,
            alpha=0.4 if many else 1,
            label=group.label,
        )
    ax.axhspan(-1, 1, color=style.PALER, zorder=0)
    ax.axhline(0, color=style.reference_color(), linewidth=0.8)
    reach = 1.15 * max(np.abs(pulls).max(), 2)
    plural = "s" if len(data) > 1 else ""
    title = rf"{labels.escape(name)}: $\chi^2$ = {part.chi2:.1f} for {len(data)} point{plural}"
    ax.set(ylabel=r"residual / $\sigma$", ylim=(-reach, reach), title=title)


def draw_against_lcdm(panels: list[Axes], fit: Fit) -> None:
    """Draw each probe's data, and what `fit` predicts for them, both less the best ΛCDM."""
    fit_residuals = fit.residuals().values()
    lcdm_residuals = best_fit(fit).residuals.values()
    by_probe = zip(panels, fit_residuals, lcdm_residuals, _list_centrings(fit), strict=True)
    for ax, from_fit, from_lcdm, centring in by_probe:
        _draw_probe_against_lcdm(ax, fit, from_fit, from_lcdm, centring)


def _draw_probe_against_lcdm(
    ax: Axes, fit: Fit, from_fit: Residuals, from_lcdm: Residuals, centring: _Centring
) -> None:
    data = from_fit.data
    unit, y_label = _choose_unit(data, from_lcdm, centring)
    data_minus_lcdm = centring.centre(from_lcdm)
    measured = Points(data.x, data_minus_lcdm / unit, centring.sigma / unit)
    predicted = (data_minus_lcdm - centring.centre(from_fit)) / unit

    edges = [np.zeros(1)]
    for group in _group_by_quantity(data):
        points = measured.select(group.rows)
        if len(group.rows) > marks.MANY_POINTS:
            logarithmic = centring.role == "supernovae"
            points = points.average_in_bins(marks.RESIDUAL_BINS, logarithmic)
        if _needs_legend(data):
            color = group.color
            marks.draw_points(
                ax, points, group.label, markersize=3.5, color=color, fmt=group.marker
            )
        else:
            color = marks.choose_line(fit).color
            marks.draw_points(ax, points, group.label, markersize=3.5)
        # A single redshift makes no line, so it is a dash.
        x = data.x[group.rows]
        shape = "-" if np.ptp(x) > 0 else "_"
        ax.plot(x, predicted[group.rows], shape, color=color, markersize=16, markeredgewidth=1.5)

        reach = np.minimum(points.sigma, np.median(points.sigma))
        edges.append(np.array([np.min(points.y - reach)]))
        edges.append(np.array([np.max(points.y + reach)]))

    ax.axhline(0, color=style.reference_color(), linewidth=1)
    scales.set_y_limits(ax, edges)
    title = labels.escape(data.about.name)
    if len(data) > marks.MANY_POINTS:
        title += ", in bins"
    ax.set_title(title, loc="left")
    ax.set_ylabel(y_label)
    _set_x_axis(ax, fit, data, centring.role)
    if _needs_legend(data):
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(ncols=4, handletextpad=0, columnspacing=0.6, borderpad=0.1, **place)


def _choose_unit(
    data: Dataset, from_lcdm: Residuals, centring: _Centring
) -> tuple[np.ndarray, str]:
    """Choose what each row's difference from ΛCDM is divided by, and the label that says so."""
    if centring.role == "bao":
        lcdm_prediction = data.y - from_lcdm.residuals
        return lcdm_prediction / 100, f"change from {style.LCDM} [%]"
    if is_cmb(data):
        return centring.sigma, rf"change from {style.LCDM} [$\sigma$]"
    measured = _MEASURED.get(centring.role, "data")
    return np.ones(len(data)), f"{measured} minus {style.LCDM}"


def _list_centrings(fit: Fit) -> list[_Centring]:
    if not isinstance(fit.likelihood, JointLikelihood):
        return [_build_centring("", data, free_zero=False) for data in fit.likelihood.datasets]
    # The residuals have the errors that a probe's own likelihood gives.
    return [
        _build_centring(role_of(probe), part.data, free_zero=probe.offset == "additive")
        for probe, part in zip(fit.likelihood.probes, fit.residuals().values(), strict=True)
    ]


def _build_centring(role: str, data: Dataset, free_zero: bool) -> _Centring:
    """With a free zero point, residuals are drawn about their mean: σ² = C_ii − 2(Cw)_i + wᵀCw.

    About the best zero point, correlated ones can all lie to one side and look like a bad fit.
    """
    if not free_zero or data.cov is None:
        return _Centring(role, data.sigma, np.zeros(len(data)))
    least_variance = (data.sigma / 100) ** 2
    # 1/(1ᵀC⁻¹1) is the variance of the zero point, which all rows share.
    shared_variance = 1 / np.sum(data.whitener.sum(axis=1) ** 2)
    weights = 1 / np.maximum(data.sigma**2 - shared_variance, least_variance)
    weights /= weights.sum()
    variance = data.sigma**2 - 2 * data.cov @ weights + weights @ data.cov @ weights
    return _Centring(role, np.sqrt(np.maximum(variance, least_variance)), weights)


def _needs_legend(data: Dataset) -> bool:
    """Whether colours tell several quantities apart. The CMB's are named on its x axis."""
    return len(set(data.about.quantities)) > 1 and not is_cmb(data)


def _group_by_quantity(data: Dataset) -> list[_Group]:
    quantities = np.array(data.about.quantities or [""] * len(data))
    order = np.argsort(data.x)
    groups = []
    for index, name in enumerate(np.unique(quantities)):
        rows = order[quantities[order] == name]
        label = _SYMBOLS.get(name, labels.escape(name))
        look = 0 if is_cmb(data) else index % len(_COLORS)
        groups.append(_Group(rows, label, _COLORS[look], _MARKERS[look]))
    return groups


def _set_x_axis(ax: Axes, fit: Fit, data: Dataset, role: str) -> None:
    if is_cmb(data):
        ax.set_xticks(data.x, [_SYMBOLS[name] for name in data.about.quantities])
        ax.set_xlim(-0.5, len(data) - 0.5)
        return
    if isinstance(fit, ModelPosterior):
        x_label, _ = labels.label_data(data, "")
        ax.set_xlabel(x_label)
        return
    ax.set_xlabel(labels.label_axes(fit).x)
    if role == "supernovae" or scales.is_logarithmic(fit):
        scales.set_log_scale(ax)
