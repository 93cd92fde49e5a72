"""The scalar field that would give a joint posterior's dark energy, where one can.

A canonical, minimally coupled field has ρ = K + V and p = K − V, with K = φ̇²/2. So

    K = (1 + w) ρ/2 = (1 + z) ρ′/6,    V = ρ − K,    |dφ/d ln(1 + z)| = √(6 K)/E,

with densities in units of today's critical one, and φ in reduced Planck masses. K cannot be
negative, so no such field exists where a positive density has w < −1.

Reference: Huterer and Turner (1999), arXiv:astro-ph/9808133.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gamejax.cosmology.background.history import History
from gamejax.cosmology.expansion.cautions import last_free_redshift
from gamejax.cosmology.expansion.expansion import evaluate_draws, expansion_of
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.results.band import ONE_SIGMA, Band, check_level, from_draws
from gamejax.results.curve import POINTS
from gamejax.results.poles import Derived
from gamejax.support.arrays import real_array
from gamejax.support.errors import InputError
from gamejax.support.parameters import Parameter

CITATION = "Huterer and Turner (arXiv:astro-ph/9808133)"
# With fewer draws than this, there is no band.
FEWEST_DRAWS = 100


@dataclasses.dataclass(frozen=True)
class Quintessence:
    """A scalar field φ and its potential V, at the redshifts `z`. Each has the shape of `z`.

    A draw's field is followed back from today, and ends where its w first falls below −1. Each band
    is about the median of the draws whose field reaches that z. It is NaN where under 100 do.

    Attributes:
        z: the redshifts.
        field: |φ(z) − φ(0)|, in reduced Planck masses.
        potential: V, over today's critical density.
        probability: the share of draws whose field exists all the way from today to z.
        phantom_probability: the share with w < −1 at z itself, or for any density with ρ + p < 0.
        field_draws: each draw's field, of shape `(draws, *z.shape)`; NaN where it has ended.
        potential_draws: likewise.
    """

    z: np.ndarray
    field: Band
    potential: Band
    probability: np.ndarray
    phantom_probability: np.ndarray
    field_draws: np.ndarray = dataclasses.field(repr=False)
    potential_draws: np.ndarray = dataclasses.field(repr=False)


def quintessence(
    post: JointPosterior,
    z: ArrayLike | None = None,
    omega_m: Parameter | None = None,
    level: float = ONE_SIGMA,
) -> Quintessence:
    """The potential V(φ) of a canonical scalar field, and where there can be none.

    Args:
        post: the result of `infer_jointly`.
        z: the redshifts; by default, a grid from today to the last of the data.
        omega_m: as for `Expansion.w`. Only `curve="hubble"` needs it.
        level: the probability of the intervals.

    Returns:
        φ and V at each z, with the probability that they exist.
    """
    if not isinstance(post, JointPosterior):
        raise InputError(
            f"quintessence needs the result of infer_jointly, not a {type(post).__name__}"
        )
    level = check_level(level)
    if z is None:
        z = np.linspace(0, float(last_free_redshift(post)), POINTS)
    z = real_array("z", z)
    if not z.size or not np.all(np.isfinite(z) & (z >= 0)):
        raise InputError("z must hold redshifts that are finite and not negative")

    path = np.union1d(np.expm1(np.linspace(0, np.log1p(z.max()), POINTS))[:-1], z)
    energies = _evaluate_energies(post, path, omega_m)
    field, potential = integrate_field(path, energies)
    places = np.searchsorted(path, z)
    field = field[:, places]
    potential = potential[:, places]
    return Quintessence(
        z=z,
        field=_summarise_existing(field, level),
        potential=_summarise_existing(potential, level),
        probability=np.mean(~np.isnan(field), axis=0),
        phantom_probability=np.mean(energies.kinetic[:, places] < 0, axis=0),
        field_draws=field,
        potential_draws=potential,
    )


class Energies(NamedTuple):
    """ρ, K and E², each of shape `(draws, redshifts)`."""

    density: np.ndarray
    kinetic: np.ndarray
    total: np.ndarray


def integrate_field(z: np.ndarray, energies: Energies) -> tuple[np.ndarray, np.ndarray]:
    """φ and V of each draw at `z`, which rise from 0. They are NaN from the first K < 0 on."""
    exists = np.logical_and.accumulate(energies.kinetic >= 0, axis=1)
    speed = np.sqrt(6 * np.where(exists, energies.kinetic, np.nan) / energies.total)
    steps = (speed[:, 1:] + speed[:, :-1]) / 2 * np.diff(np.log1p(z))
    field = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    potential = energies.density - energies.kinetic
    return np.where(exists, field, np.nan), np.where(exists, potential, np.nan)


def _evaluate_energies(post: JointPosterior, z: np.ndarray, omega_m: Parameter | None) -> Energies:
    universe = expansion_of(post, cautious=False)
    # Padded to whole grids, which share their compiled programs.
    padded = np.resize(z, len(z) + -len(z) % POINTS).reshape(-1, POINTS)
    columns = []
    for quantity in (_density, _kinetic_energy, _total_density):
        parts = [evaluate_draws(universe, quantity, row, omega_m=omega_m).value for row in padded]
        columns.append(np.hstack(parts)[:, : len(z)])
    return Energies(*columns)


def _density(history: History, z: Array, omega_m: Array) -> Derived:
    return Derived(history.dark_energy(z, omega_m))


def _kinetic_energy(history: History, z: Array, omega_m: Array) -> Derived:
    return Derived((1 + z) * history.dark_energy_slope(z, omega_m) / 6)


def _total_density(history: History, z: Array, omega_m: Array) -> Derived:
    return Derived((history.hubble(z) / history.today) ** 2)


def _summarise_existing(draws: np.ndarray, level: float) -> Band:
    """The band of those of `draws`, of shape `(draws, ...)`, that are not NaN."""
    columns = draws.reshape(len(draws), -1).T
    numbers = np.full((4, len(columns)), np.nan)
    for index, column in enumerate(columns):
        existing = column[~np.isnan(column)]
        if len(existing) >= FEWEST_DRAWS:
            band = from_draws(np.median(existing), existing, level)
            numbers[:, index] = [band.value, band.lower, band.upper, band.sigma]
    return Band(*numbers.reshape(4, *draws.shape[1:]))
