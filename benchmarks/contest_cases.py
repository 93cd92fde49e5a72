"""The cases of the contest. `infer` was developed on one suite, and is reported on the other."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt, tanh
from scipy import special
from truths import Case

import gamejax as gj

Function = Callable[[np.ndarray], np.ndarray]
Family = Callable[[np.random.Generator], Function]
DESIGNS = ("chronometers", "15 points", "40 precise points", "supernovae")
POINTS = 21


@dataclasses.dataclass(frozen=True)
class Mock:
    """Data, the points at which a band is judged, and the truth of f, f′ and perhaps w(0)."""

    data: gj.Dataset
    x: np.ndarray
    truths: dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Curve:
    name: str
    function: Function
    low: float
    high: float
    rows: int
    sigma: float

    suite = "curves"

    def mock(self, seed: int) -> Mock:
        at = np.linspace(self.low, self.high, self.rows)
        x, step = np.linspace(self.low, self.high, POINTS), 1e-6 * (self.high - self.low)
        slope = (self.function(x + step) - self.function(x - step)) / (2 * step)
        data = gj.mocks.from_function(self.function, at, self.sigma, seed=seed)
        return Mock(data, x, {"f": self.function(x), "f′": slope})


@dataclasses.dataclass(frozen=True)
class Oscillation:
    """A curve on 0 ≤ x ≤ 1, as a function of x and of a phase that each mock draws anew."""

    label: str
    function: Callable[[np.ndarray, float], np.ndarray]
    rows: int
    sigma: float
    even: bool = True
    given: bool = True

    suite = "oscillations"

    @property
    def name(self) -> str:
        spacing = "even" if self.even else "uneven"
        return f"{self.label}; {spacing} x, σ {'given' if self.given else 'fitted'}"

    def mock(self, seed: int) -> Mock:
        generator = np.random.default_rng((seed, 1))
        phase = generator.uniform(0, 2 * pi)
        at = np.linspace(0, 1, self.rows)
        if not self.even:
            at[1:-1] = np.sort(generator.uniform(size=self.rows - 2))
        y = self.function(at, phase) + generator.normal(0, self.sigma, self.rows)
        x = np.linspace(0, 1, POINTS)
        slope = (self.function(x + 1e-7, phase) - self.function(x - 1e-7, phase)) / 2e-7
        data = gj.Dataset(at, y, self.sigma if self.given else None)
        return Mock(data, x, {"f": self.function(x, phase), "f′": slope})


@dataclasses.dataclass(frozen=True)
class Cosmology:
    """Each mock has its own w(z), from the families in turn."""

    label: str
    design: str
    families: tuple[Family, ...]

    suite = "cosmology"

    @property
    def name(self) -> str:
        return f"{self.design}, {self.label}"

    def mock(self, seed: int) -> Mock:
        w = self.families[seed % len(self.families)](np.random.default_rng((seed, 1)))
        case = Case(w, self.design)
        data = case.mock(seed)
        x = np.linspace(data.x.min(), data.x.max(), POINTS)
        return Mock(
            data, x, {"f": case.function(x), "f′": case.function(x, 1), "w(0)": w(np.zeros(1))}
        )


def lcdm(generator: np.random.Generator) -> Function:
    return lambda z: -1 + 0 * z


def w0wa(generator: np.random.Generator) -> Function:
    w0 = generator.uniform(-1.25, -0.55)
    wa = -3.6 * (1 + w0) + generator.normal(0, 0.2)
    return lambda z: w0 + wa * z / (1 + z)


def oscillation(generator: np.random.Generator) -> Function:
    size, rate, phase = generator.uniform([0.1, 2, 0], [0.3, 6, 2 * pi])
    return lambda z: -1 + size * sin(rate * z + phase)


def step(generator: np.random.Generator) -> Function:
    size, place, width = generator.uniform([-0.2, 0.2, 0.1], [0.2, 1, 0.3])
    return lambda z: -1 + size * tanh((z - place) / width)


def constant(generator: np.random.Generator) -> Function:
    w = generator.uniform(-1.3, -0.7)
    return lambda z: w + 0 * z


def thawing(generator: np.random.Generator) -> Function:
    today, power = generator.uniform([0.05, 1], [0.4, 4])
    return lambda z: -1 + today / (1 + z) ** power


def bump(generator: np.random.Generator) -> Function:
    size, place, width = generator.uniform([-0.3, 0.2, 0.2], [0.3, 1, 0.5])
    return lambda z: -1 + size * exp(-(((z - place) / width) ** 2) / 2)


def returning(generator: np.random.Generator) -> Function:
    """w0 + wa z/(1 + z)², which comes back to w0 at high z."""
    w0, wa = generator.uniform([-1.2, -2], [-0.7, 1])
    return lambda z: w0 + wa * z / (1 + z) ** 2


def _peak(x: np.ndarray, place: float, width: float) -> np.ndarray:
    return exp(-(((x - place) / width) ** 2) / 2)


def _wave(cycles: float | np.ndarray, x: np.ndarray, phase: float) -> np.ndarray:
    return sin(2 * pi * cycles * x + phase)


DEVELOPMENT = [
    Curve("sin 2πx", lambda x: sin(2 * pi * x), 0, 1, 50, 0.1),
    Curve("Gaussian", lambda x: _peak(x, 5, 1), 0, 10, 60, 0.05),
    Curve("logistic", lambda x: 1 / (1 + exp(-(x - 2005) / 3)), 1990, 2020, 31, 0.02),
    Curve("Runge", lambda x: 1 / (1 + 25 * x**2), -1, 1, 60, 0.02),
    Curve("rotation", lambda x: 200 * tanh(x / 2) + 30 * x * exp(-x / 3), 0.3, 30, 40, 4),
    Curve("decay", lambda x: 100 * exp(-x / 20) + 10, 0, 100, 40, 1),
    Curve("damped wave", lambda x: 3 + sin(2 * x) * exp(-x / 3), 0, 2, 30, 0.1),
    Curve("chirp", lambda x: sin(10 * x**2), 0, 1, 60, 0.1),
    Curve("Planck", lambda x: x**3 / (exp(x) - 1), 0.2, 12, 40, 0.02),
    Curve("sinc", np.sinc, 0, 4, 60, 0.03),
    Curve("line", lambda x: 2 + x / 2, 0, 10, 20, 0.3),
    Curve(
        "four bumps",
        lambda x: _peak(x, 1, 1.1) - _peak(x, 3.5, 0.9) / 2 + _peak(x, 6, 1) + _peak(x, 8.7, 1) / 2,
        0,
        10,
        50,
        0.05,
    ),
    *(Cosmology("four families", design, (lcdm, w0wa, oscillation, step)) for design in DESIGNS),
    Oscillation("4 cycles", lambda x, p: _wave(4, x, p), 100, 0.5),
    Oscillation("22 cycles", lambda x, p: _wave(22, x, p), 100, 0.4, even=False, given=False),
    Oscillation("9 cycles, damped", lambda x, p: exp(-4 * x) * _wave(9, x, p), 100, 0.1),
    Oscillation("8 on a step", lambda x, p: 2 * tanh(8 * x - 4) + _wave(8, x, p) / 2, 100, 0.2),
    Oscillation("cubic chirp", lambda x, p: _wave(4 + 7 * x**2, x, p), 120, 0.2, given=False),
    Oscillation("packet", lambda x, p: _peak(x, 0.5, 0.15) * _wave(12, x, p), 100, 0.1, even=False),
    Oscillation("wandering", lambda x, p: _wave(10, x, p + 2 * sin(7 * x)), 100, 0.2, given=False),
]

HELD_OUT = [
    Curve("Bessel J₀", special.j0, 0, 12, 50, 0.03),
    Curve("ln(1 + x²) cos x", lambda x: log(1 + x**2) * cos(x), -3, 3, 45, 0.08),
    Curve("Michaelis–Menten", lambda x: 5 * x / (2 + x), 0.1, 20, 25, 0.1),
    Curve(
        "blended lines",
        lambda x: 0.05 * x + _peak(x, 4, 0.6) + 0.6 * _peak(x, 5.6, 0.9),
        0,
        10,
        80,
        0.05,
    ),
    Curve("Gompertz", lambda x: exp(-5 * exp(-x / 2)), 0, 12, 35, 0.02),
    Curve("Lennard-Jones", lambda x: 4 * (x**-12.0 - x**-6.0), 0.95, 2.5, 40, 0.03),
    Curve("light curve", lambda x: exp(-x / 20) / (1 + exp(-x / 3)), -15, 60, 45, 0.02),
    Curve("Airy", lambda x: special.airy(-x)[0], 0, 8, 60, 0.03),
    Curve("double well", lambda x: x**4 - 2 * x**2 + x / 2, -1.6, 1.6, 30, 0.1),
    Curve("NFW rotation", lambda x: sqrt((log(1 + x) - x / (1 + x)) / x), 0.1, 10, 35, 0.008),
    Curve("exp(sin x) + x/10", lambda x: exp(sin(x)) + x / 10, 0, 10, 50, 0.1),
    Curve("Dawson", special.dawsn, -1, 5, 40, 0.02),
    *(
        Cosmology(family.__name__, design, (family,))
        for design in DESIGNS
        for family in (constant, thawing, bump, returning)
    ),
    Oscillation("3 cycles", lambda x, p: _wave(3.2, x, p), 50, 0.3),
    Oscillation("7 cycles", lambda x, p: _wave(7.3, x, p), 80, 0.6, even=False, given=False),
    Oscillation("14 cycles", lambda x, p: _wave(13.7, x, p), 100, 0.2, even=False),
    Oscillation("25 cycles", lambda x, p: _wave(25, x, p), 120, 0.4, given=False),
    Oscillation("15 cycles, damped", lambda x, p: exp(-3 * x) * _wave(15, x, p), 120, 0.08),
    Oscillation(
        "6 cycles, fading as 1/x",
        lambda x, p: _wave(6.4, x, p) / (1 + 5 * x),
        80,
        0.05,
        even=False,
        given=False,
    ),
    Oscillation("linear chirp", lambda x, p: _wave(3 + 9 * x, x, p), 120, 0.25, even=False),
    Oscillation("exponential chirp", lambda x, p: sin(14 * 5**x + p), 120, 0.2, given=False),
    Oscillation(
        "11 cycles on a rise",
        lambda x, p: exp(2 * x) + _wave(11.4, x, p) / 2,
        100,
        0.25,
        given=False,
    ),
    Oscillation(
        "18 cycles on a peak",
        lambda x, p: 3 * _peak(x, 0.4, 0.15) + _wave(18.3, x, p) / 2,
        150,
        0.2,
        even=False,
    ),
    Oscillation("two tones", lambda x, p: _wave(5.2, x, p) + _wave(12.6, x, 2 * p) / 2, 100, 0.25),
    Oscillation("5 pulses", lambda x, p: exp(1.5 * _wave(5.3, x, p)), 100, 0.25, given=False),
]
