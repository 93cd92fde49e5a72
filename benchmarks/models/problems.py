"""Seven inverse problems, each a plain JAX function of unknown curves, and mocks of them.

    mock = PROBLEMS["epidemic"].draw_mock(0)
    post = gj.infer(mock.build_model(), seed=0)
    score, held, held_at_95 = mock.judge(read_bounds(mock.problem, post))

Mocks go round a problem's three truths, and draw the true parameters from their priors. The truths
were fixed before any fit, and none is a gene. Enable float64 before drawing a mock.
"""

import dataclasses
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import interpolate, special, stats

import gamejax as gj

LEVELS = (0.6827, 0.95)
SCORED_POINTS = 60

# What `predict` is given: each parameter as a number, and each curve as a function.
Unknowns = Mapping[str, Any]
# For each curve, its bands at its scored points, of shape (levels, 2, points).
Bounds = dict[str, np.ndarray]


class Curve(NamedTuple):
    """What a user would declare of an unknown curve, and the truths that it takes in turn."""

    x: tuple[float, float]
    y: tuple[float, float]
    is_positive: bool
    truths: tuple[Callable[[np.ndarray], np.ndarray], ...]

    @property
    def points(self) -> np.ndarray:
        """Where it is scored: evenly over the whole range, whether the data reach there or not."""
        return np.linspace(*self.x, SCORED_POINTS)

    def to_plot_units(self, values: np.ndarray) -> np.ndarray:
        """In heights of the range `y`, on an axis that is logarithmic if that spans two decades."""
        low, high = self.y
        if self.is_positive and high >= 100 * low:
            return np.log(values / low) / np.log(high / low)
        return (values - low) / (high - low)


class Measurement(NamedTuple):
    """One data set. `sigma` is its Gaussian error, a function that gives it, or None for counts."""

    x: np.ndarray
    predict: Callable[[Unknowns], Array]
    sigma: float | np.ndarray | Callable[[Unknowns], Array] | None

    def compute_sigma(self, m: Unknowns) -> Any:
        return self.sigma(m) if callable(self.sigma) else self.sigma

    def build_observation(self, y: np.ndarray) -> "gj.Observation":
        if self.sigma is None:
            return gj.Observation(gj.Dataset(self.x, y), self.predict, gj.noise.Poisson())
        if callable(self.sigma):
            noise = gj.noise.Gaussian(sigma=self.sigma)
            return gj.Observation(gj.Dataset(self.x, y), self.predict, noise)
        return gj.Observation(gj.Dataset(self.x, y, self.sigma * np.ones(len(y))), self.predict)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """`parameters` holds the mean and σ of each one's normal prior."""

    name: str
    curves: dict[str, Curve]
    parameters: dict[str, tuple[float, float]]
    measurements: dict[str, Measurement]

    def draw_mock(self, seed: int) -> "Mock":
        generator = np.random.default_rng([zlib.crc32(self.name.encode()), seed])
        truth: dict[str, Any] = {}
        for name, curve in self.curves.items():
            truth[name] = curve.truths[seed % len(curve.truths)]
        for name, prior in self.parameters.items():
            truth[name] = generator.normal(*prior)

        observed = {}
        for name, measurement in self.measurements.items():
            expected = np.asarray(measurement.predict(truth))
            if measurement.sigma is None:
                observed[name] = generator.poisson(expected).astype(float)
            else:
                observed[name] = generator.normal(expected, measurement.compute_sigma(truth))
        return Mock(self, truth, observed)


class Mock(NamedTuple):
    problem: Problem
    truth: Unknowns
    observed: dict[str, np.ndarray]

    def build_model(self) -> "gj.Model":
        problem = self.problem
        return gj.Model(
            curves={
                name: gj.Smooth(curve.x, curve.y, shape="positive" if curve.is_positive else None)
                for name, curve in problem.curves.items()
            },
            parameters={name: gj.Prior(*prior) for name, prior in problem.parameters.items()},
            observations={
                name: measurement.build_observation(self.observed[name])
                for name, measurement in problem.measurements.items()
            },
        )

    def judge(self, bounds: Bounds) -> np.ndarray:
        """The 68% band's interval score, then the coverage at each level; means over the curves.

        The score is a band's width, plus 2/0.3173 times the distance by which it misses the truth.
        """
        findings = []
        for name, curve in self.problem.curves.items():
            truth = curve.to_plot_units(self.truth[name](curve.points))
            (low, high), (wide_low, wide_high) = curve.to_plot_units(bounds[name])
            missed = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
            score = high - low + 2 / (1 - LEVELS[0]) * missed
            findings.append([score, missed == 0, (wide_low <= truth) & (truth <= wide_high)])
        return np.mean(findings, axis=(0, 2))


def read_bounds(problem: Problem, post: Any) -> Bounds:
    """The bands of a result of `infer`."""
    bounds = {}
    for name, curve in problem.curves.items():
        bands = [post.curves[name].band(curve.points, 0, level) for level in LEVELS]
        bounds[name] = np.array([[band.lower, band.upper] for band in bands])
    return bounds


def _list_midpoints(low: float, high: float, count: int) -> np.ndarray:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _join_smoothly(x: list[float], y: list[float]) -> Callable[[np.ndarray], np.ndarray]:
    """A curve through these points that overshoots none, as one would draw it by hand."""
    return interpolate.PchipInterpolator(x, y)


# Spectroscopy: an intensity, blurred by a Gaussian a twentieth of the range wide.

_WAVELENGTHS = _list_midpoints(0, 10, 100)
_PIXELS = _list_midpoints(0, 10, 60)
_BLUR = 0.1 * stats.norm.pdf(_PIXELS[:, None], _WAVELENGTHS, 0.5)


def _predict_blurred(m: Unknowns) -> Array:
    return jnp.dot(_BLUR, m["intensity"](_WAVELENGTHS))


def _voigt_doublet(x: np.ndarray) -> np.ndarray:
    strong = 2.4 * special.voigt_profile(x - 4.0, 0.35, 0.2)
    weak = 1.3 * special.voigt_profile(x - 5.9, 0.35, 0.2)
    return 0.5 - 0.02 * x + strong + weak


def _tailing_peak(x: np.ndarray) -> np.ndarray:
    return 0.3 + 5 * stats.exponnorm.pdf(x, 3.0, loc=3.0, scale=0.5)


def _absorption_edge(x: np.ndarray) -> np.ndarray:
    edge = 0.5 + np.arctan((x - 3.5) / 0.5) / np.pi
    return 0.3 + 1.5 * edge * (1 + 0.35 * special.j0(1.3 * (x - 4.5)))


DECONVOLUTION = Problem(
    "deconvolution",
    {
        "intensity": Curve(
            (0, 10), (0.2, 3), True, (_voigt_doublet, _tailing_peak, _absorption_edge)
        )
    },
    {},
    {"pixels": Measurement(_PIXELS, _predict_blurred, 0.05)},
)

# Epidemiology: daily cases of the SIR equations. They die out well before the last day.

_DAYS = _list_midpoints(0, 80, 80)
_POPULATION = 3000.0


def _predict_cases(m: Unknowns) -> Array:
    staying_ill = jnp.exp(-m["recovery"])

    def advance(state: tuple[Array, Array], contact: Array) -> tuple[tuple[Array, Array], Array]:
        susceptible, infected = state
        cases = -susceptible * jnp.expm1(-contact * infected / _POPULATION)
        return (susceptible - cases, infected * staying_ill + cases), cases

    first_infected = jnp.exp(m["log_first_infected"])
    start = (_POPULATION - first_infected, first_infected)
    return lax.scan(advance, start, m["contact"](_DAYS))[1]


_CONTACT_RATES = (
    # A lockdown that is slowly eased; a gradual change of habits; a pause between two waves.
    _join_smoothly([0, 14, 26, 45, 80], [0.45, 0.43, 0.12, 0.13, 0.22]),
    lambda day: 0.14 + 0.38 * special.gammaincc(3, day / 9),
    _join_smoothly([0, 10, 22, 36, 52, 80], [0.5, 0.42, 0.22, 0.42, 0.25, 0.2]),
)
EPIDEMIC = Problem(
    "epidemic",
    {"contact": Curve((0, 80), (0.08, 0.7), True, _CONTACT_RATES)},
    {"recovery": (0.22, 0.02), "log_first_infected": (2.3, 0.3)},
    {"cases": Measurement(_DAYS, _predict_cases, None)},
)

# Ecology: a census sees only births less deaths. A few studies of marked animals see the deaths.

_SEASONS = _list_midpoints(0, 30, 60)
_STUDY_YEARS = _list_midpoints(0, 30, 8)


def _predict_census(m: Unknowns) -> Array:
    growth = m["births"](_SEASONS) - m["deaths"](_SEASONS)
    return jnp.exp(m["log_first_size"] + 0.5 * jnp.cumsum(growth))


def _predict_deaths(m: Unknowns) -> Array:
    return m["deaths"](_STUDY_YEARS)


_BIRTH_RATES = (
    lambda year: 0.24 + 0.2 * special.erfc(year / 18),
    _join_smoothly([0, 8, 15, 22, 30], [0.3, 0.38, 0.25, 0.33, 0.4]),
    lambda year: 0.33 + 0.1 * special.j1(year / 2.5),
)
_DEATH_RATES = (
    lambda year: 0.24 + 1.6 * stats.gamma.pdf(year, 12, scale=1.3),
    lambda year: 0.36 - 0.05 * np.log1p(year / 5),
    _join_smoothly([0, 12, 19, 30], [0.38, 0.37, 0.27, 0.3]),
)
POPULATION = Problem(
    "population",
    {
        "births": Curve((0, 30), (0.15, 0.55), False, _BIRTH_RATES),
        "deaths": Curve((0, 30), (0.15, 0.55), False, _DEATH_RATES),
    },
    {"log_first_size": (5.7, 0.3)},
    {
        "census": Measurement(_SEASONS + 0.25, _predict_census, None),
        "marked": Measurement(_STUDY_YEARS, _predict_deaths, 0.04),
    },
)

# Galaxies: v sin i = sin i √(G M(r)/r), from a spherical density in M☉/pc³, with r in kpc.

_SHELL_EDGES = np.linspace(0, 20, 81)
_SHELLS = _list_midpoints(0, 20, 80)
_SHELL_VOLUMES = 4e9 * np.pi / 3 * np.diff(_SHELL_EDGES**3)
_RINGS = np.arange(2, 70, 2)
_GRAVITY = 4.301e-6


def _predict_speeds(m: Unknowns) -> Array:
    mass = jnp.cumsum(_SHELL_VOLUMES * m["density"](_SHELLS))
    speed = jnp.sqrt(_GRAVITY * mass[_RINGS - 1] / _SHELL_EDGES[_RINGS])
    return speed * jnp.sin(jnp.radians(m["inclination"]))


def _burkert_halo(r: np.ndarray) -> np.ndarray:
    return 0.06 / ((1 + r / 5) * (1 + (r / 5) ** 2))


def _bulge_in_isothermal_halo(r: np.ndarray) -> np.ndarray:
    return 0.5 * (1 + (r / 1.5) ** 2) ** -2.5 + 0.025 / (1 + (r / 5) ** 2)


def _einasto_halo(r: np.ndarray) -> np.ndarray:
    return 0.006 * np.exp(-2 / 0.4 * ((np.hypot(r, 0.4) / 9) ** 0.4 - 1))


_DENSITIES = (_burkert_halo, _bulge_in_isothermal_halo, _einasto_halo)
ROTATION = Problem(
    "rotation",
    {"density": Curve((0, 20), (3e-4, 1), True, _DENSITIES)},
    {"inclination": (60, 3)},
    {"speeds": Measurement(_SHELL_EDGES[_RINGS], _predict_speeds, 5.0)},
)

# X-ray astronomy: photons per keV, through an effective area, a resolution and a low-energy shelf.

_ENERGIES = _list_midpoints(1, 10, 90)
_CHANNELS = _list_midpoints(1, 10, 60)


def _build_response() -> np.ndarray:
    """The counts in each channel for a unit flux at each energy, of shape (channels, energies)."""
    area = np.exp(-(np.log(_ENERGIES / 2) ** 2) / 1.2)
    peak = stats.norm.pdf(_CHANNELS[:, None], _ENERGIES, 0.15 * np.sqrt(_ENERGIES))
    shelf = (_CHANNELS[:, None] < _ENERGIES) / _ENERGIES
    return 0.1 * 0.15 * area * (0.85 * peak + 0.15 * shelf)


_RESPONSE = _build_response()


def _predict_counts(m: Unknowns) -> Array:
    return jnp.dot(_RESPONSE, m["flux"](_ENERGIES)) + jnp.exp(m["log_background"])


def _absorbed_power_law_with_line(energy: np.ndarray) -> np.ndarray:
    line = 500 * special.voigt_profile(energy - 6.4, 0.35, 0.15)
    return 9000 * energy**-1.7 * np.exp(-1.5 * energy**-2.6) + line


def _black_body_with_tail(energy: np.ndarray) -> np.ndarray:
    return 6000 * energy**2 / np.expm1(energy / 0.7) + 900 / energy


def _bremsstrahlung_with_edge(energy: np.ndarray) -> np.ndarray:
    depth = 0.9 * special.ndtr((energy - 4) / 0.3) * (energy / 4) ** -3
    return 7000 / energy * np.exp(-energy / 12 - depth) * special.k0(energy / 12)


_SPECTRA = (_absorbed_power_law_with_line, _black_body_with_tail, _bremsstrahlung_with_edge)
UNFOLDING = Problem(
    "unfolding",
    {"flux": Curve((1, 10), (50, 20_000), True, _SPECTRA)},
    {"log_background": (1.0, 0.2)},
    {"channels": Measurement(_CHANNELS, _predict_counts, None)},
)

# Cosmology: a galaxy bias b(z), through jax-cosmo's growth and distances. Each bin of photometric
# redshift has its clustering and its correlation with the lensing of sources at z = 2.5, by
# Limber's integrals for a power spectrum ∝ 1/k. Each is in units of a rough guess at its size.

_REDSHIFTS = _list_midpoints(0.1, 2, 57)
_BINS = np.linspace(0.3, 1.6, 12)
_SOURCE_REDSHIFT = 2.5
_IN_BIN = stats.norm.pdf(_REDSHIFTS, _BINS[:, None], 0.05 * (1 + _BINS[:, None]))
_IN_BIN /= _IN_BIN.sum(axis=1, keepdims=True)


def _predict_correlations(m: Unknowns) -> Array:
    import jax_cosmo
    from jax_cosmo import background

    cosmology = jax_cosmo.Planck15(Omega_c=m["omega_m"] - 0.05, Omega_b=0.05, gamma=0.55)
    a = 1 / (1 + np.r_[_REDSHIFTS, _SOURCE_REDSHIFT])
    distances = background.radial_comoving_distance(cosmology, a, log10_amin=-0.56, steps=16) / 3000
    distance = distances[:-1]
    a = a[:-1]
    expansion = jnp.sqrt(background.Esqr(cosmology, a))
    # D from its rate, d ln D = −f dz/(1 + z), in units of D at z = 0.1.
    steps = background.growth_rate(cosmology, a) * a * (_REDSHIFTS[1] - _REDSHIFTS[0])
    growth = jnp.exp(steps / 2 - jnp.cumsum(steps))

    bias = m["bias"](_REDSHIFTS)
    clustering = jnp.dot(_IN_BIN**2, (bias * growth) ** 2 * expansion / distance)
    efficiency = m["omega_m"] * (1 - distance / distances[-1]) / a
    lensing = jnp.dot(_IN_BIN, bias * growth**2 * efficiency)
    return jnp.concatenate([clustering / (2.5 * np.sum(_IN_BIN**2, axis=1)), lensing / 0.15])


_BIASES = (
    lambda z: 0.53 + 0.289 * (1 + z) ** 2,
    lambda z: 1.0 + 1.3 * z**2.5 / (1 + z**2.5) + 0.1 * z,
    _join_smoothly([0.1, 0.5, 0.8, 1.1, 2], [1.4, 1.75, 1.9, 1.55, 2.1]),
)
_CORRELATION_ERRORS = np.repeat([0.06, 0.12], len(_BINS))
BIAS = Problem(
    "galaxy bias",
    {"bias": Curve((0.1, 2), (0.7, 3.5), True, _BIASES)},
    {"omega_m": (0.3, 0.04)},
    {"correlations": Measurement(np.tile(_BINS, 2), _predict_correlations, _CORRELATION_ERRORS)},
)

# Pharmacology: the rate at which a drug enters the blood, from its concentration there. The
# assay's error is in proportion to the true concentration, above a floor.

_HOURS = _list_midpoints(0, 24, 96)
_SAMPLING_HOURS = np.r_[0.5:8:0.5, 8:25:1.0]
_HOURS_SINCE = _SAMPLING_HOURS[:, None] - _HOURS


def _predict_concentration(m: Unknowns) -> Array:
    remaining = jnp.exp(-m["elimination"] * np.maximum(_HOURS_SINCE, 0)) * (_HOURS_SINCE > 0)
    return 0.25 * jnp.dot(remaining, m["absorption"](_HOURS))


def _predict_assay_error(m: Unknowns) -> Array:
    return jnp.hypot(0.2, jnp.exp(m["log_relative_error"]) * _predict_concentration(m))


_ABSORPTION_RATES = (
    # A slow-release tablet; a second peak by way of the bile; a patch that runs out.
    lambda hour: 0.3 + 45 * stats.weibull_min.pdf(hour + 0.3, 1.8, scale=7),
    lambda hour: (
        0.3 + 22 * stats.gamma.pdf(hour + 0.5, 3) + 16 * stats.gamma.pdf(hour, 25, 0, 0.45)
    ),
    _join_smoothly([0, 4, 13, 19, 24], [0.8, 3.2, 2.8, 0.7, 0.4]),
)
ABSORPTION = Problem(
    "absorption",
    {"absorption": Curve((0, 24), (0.2, 8), True, _ABSORPTION_RATES)},
    {"elimination": (0.35, 0.03), "log_relative_error": (-2.5, 0.3)},
    {"blood": Measurement(_SAMPLING_HOURS, _predict_concentration, _predict_assay_error)},
)

SUITES = {
    "tuning": (DECONVOLUTION, EPIDEMIC, POPULATION),
    "held-out": (ROTATION, UNFOLDING, BIAS, ABSORPTION),
}
PROBLEMS = {problem.name: problem for suite in SUITES.values() for problem in suite}
