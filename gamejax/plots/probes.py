"""Figures of how a fit meets each of its probes."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gamejax.cosmology.analysis.best_fits import best_fit
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.probes import cmb
from gamejax.cosmology.probes.base import role_of
from gamejax.data.dataset import Dataset
from gamejax.likelihood.base import Residuals
from gamejax.plots import marks, style
from gamejax.plots.marks import Points
from gamejax.plots.style import Panels, figure, grid
from gamejax.results.fit import Fit

MOST_UNBINNED, BINS = 100, 20
_UNITS = {"supernovae": r"$\mu$ [mag]", "chronometers": "$H$ [km/s/Mpc]", "growth": r"$f\sigma_8$"}
_SYMBOLS = {
    "D_M": "$D_M/r_d$",
    "D_H": "$D_H/r_d$",
    "D_V": "$D_V/r_d$",
    "fsigma8": r"$f\sigma_8$",
    "theta_star": r"$\theta_*$",
    "omega_b": r"$\omega_b$",
    "omega_bc": r"$\omega_{bc}$",
}


def is_joint(fit: Fit) -> bool:
    return isinstance(fit.likelihood, JointLikelihood)


def is_cmb(data: Dataset) -> bool:
    return data.about.quantities == cmb.QUANTITIES


@figure
def probe_residuals(fit: Fit, axes: Panels = None) -> Figure:
    """Data minus model, in standard deviations, on one axes for each probe."""
    parts = fit.residuals()
    fig, panels = grid(axes, len(parts), 1, (7, 0.6 + 2 * len(parts)))
    for ax, (name, part), shown in zip(panels, parts.items(), _probes(fit), strict=True):
        data, many = part.data, len(part.data) > MOST_UNBINNED
        pulls = shown.centred(part) / shown.sigma
        for rows, label, color, marker in _by_quantity(data):
            size, alpha = (2, 0.4) if many else (5, 1)
            ax.plot(data.x[rows], pulls[rows], marker, c=color, ms=size, alpha=alpha, label=label)
        ax.axhspan(-1, 1, color=style.PALER, zorder=0)
        ax.axhline(0, color=style.ink(), linewidth=0.8)
        reach = 1.15 * max(np.abs(pulls).max(), 2)
        title = rf"{style.plain(name)}: $\chi^2$ = {part.chi2:.1f} for {len(data)} points"
        ax.set(ylabel=r"residual / $\sigma$", ylim=(-reach, reach), title=title)
        _set_x(ax, fit, data, shown.role)
        if len(set(data.about.quantities)) > 1 and not is_cmb(data):
            ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), handletextpad=0)
    return fig


def draw_against_lcdm(panels: list[Axes], fit: Fit) -> None:
    """Each probe's data, and what `fit` predicts for them, both less the best ΛCDM."""
    parts = fit.residuals().values(), best_fit(fit).residuals.values()
    for ax, own, lcdm, shown in zip(panels, *parts, _probes(fit), strict=True):
        data, line, role, sigma = own.data, marks.look(fit), shown.role, shown.sigma
        gaps = shown.centred(lcdm)
        unit, name = np.ones(len(data)), f"{_UNITS.get(role, 'data')} minus {style.LCDM}"
        if role == "bao":
            unit, name = (data.y - lcdm.residuals) / 100, f"change from {style.LCDM} [%]"
        elif is_cmb(data):
            unit, name = sigma, rf"change from {style.LCDM} [$\sigma$]"
        model, edges = (gaps - shown.centred(own)) / unit, [np.zeros(1)]
        several = len(set(data.about.quantities)) > 1 and not is_cmb(data)
        for rows, label, color, marker in _by_quantity(data):
            points = Points(data.x[rows], (gaps / unit)[rows], (sigma / unit)[rows])
            if len(rows) > MOST_UNBINNED:
                points = points.binned(BINS, role == "supernovae")
            look = {"color": color, "fmt": marker} if several else {}
            marks.draw_data(ax, points, label, markersize=3.5, **look)
            shape = "-" if len(rows) > 1 else "_"
            tint = color if several else line.color
            ax.plot(
                data.x[rows], model[rows], shape, color=tint, markersize=16, markeredgewidth=1.5
            )
            reach = np.minimum(points.sigma, np.median(points.sigma))
            edges += [np.array([np.min(points.y - reach)]), np.array([np.max(points.y + reach)])]
        ax.axhline(0, color=style.ink(), linewidth=1)
        marks.fit_limits(ax, edges)
        binned = ", in bins" * (len(data) > MOST_UNBINNED)
        ax.set_title(style.plain(data.about.name) + binned, loc="left")
        ax.set_ylabel(name)
        _set_x(ax, fit, data, role)
        if several:
            place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
            ax.legend(ncols=3, handletextpad=0, columnspacing=0.6, borderpad=0.1, **place)


class _Shown(NamedTuple):
    """A probe's role, and the errors of its residuals r once they are r − weights·r."""

    role: str
    sigma: np.ndarray
    weights: np.ndarray

    def centred(self, part: Residuals) -> np.ndarray:
        return part.residuals - self.weights @ part.residuals


def _probes(fit: Fit) -> list[_Shown]:
    if not isinstance(fit.likelihood, JointLikelihood):
        return [_shown("", data, False) for data in fit.likelihood.datasets]
    return [_shown(role_of(p), p.data, p.offset == "additive") for p in fit.likelihood.probes]


def _shown(role: str, data: Dataset, free_zero: bool) -> _Shown:
    """With a free zero point, residuals are drawn about their mean: σ² = C_ii − 2(Cw)_i + wᵀCw.

    About the best zero point, correlated ones can all lie to one side and look like a bad fit.
    """
    if not free_zero or data.cov is None:
        return _Shown(role, data.sigma, np.zeros(len(data)))
    least, shared = (data.sigma / 100) ** 2, 1 / np.sum(data.whitener.sum(axis=1) ** 2)
    weights = 1 / np.maximum(data.sigma**2 - shared, least)
    weights /= weights.sum()
    variance = data.sigma**2 - 2 * data.cov @ weights + weights @ data.cov @ weights
    return _Shown(role, np.sqrt(np.maximum(variance, least)), weights)


def _by_quantity(data: Dataset) -> Iterator[tuple[np.ndarray, str, str, str]]:
    """The rows of each quantity in order of x, with its label, its colour and its marker."""
    quantities, order = np.array(data.about.quantities or [""] * len(data)), np.argsort(data.x)
    colours = [style.BLUE] if is_cmb(data) else [style.BLUE, style.RED, style.ORANGE, style.GREEN]
    looks = itertools.cycle(zip(colours, "osD^", strict=False))
    for name, look in zip(np.unique(quantities), looks, strict=False):
        yield order[quantities[order] == name], _SYMBOLS.get(name, style.plain(name)), *look


def _set_x(ax: Axes, fit: Fit, data: Dataset, role: str) -> None:
    if is_cmb(data):
        ax.set_xticks(data.x, [_SYMBOLS[name] for name in data.about.quantities])
        ax.set_xlim(-0.5, len(data) - 0.5)
        return
    ax.set_xlabel(style.names(fit).x)
    if role == "supernovae" or style.is_logarithmic(fit):
        style.log_axis(ax)
