"""Known truths, and the designs from which mocks of them are drawn."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

import gamejax as gj

H0, OMEGA_M, LIGHT = 67.4, 0.315, 299792.458

Function = Callable[..., np.ndarray]


def _w0wa(w0: float, wa: float) -> Function:
    return lambda z: w0 + wa * z / (1 + z)


EQUATIONS_OF_STATE: dict[str, Function] = {
    "ΛCDM": _w0wa(-1, 0),
    "w0 −0.55, wa −1.8": _w0wa(-0.55, -1.8),
    "w0 −1.25, wa +0.9": _w0wa(-1.25, 0.9),
    "w0 −0.75, wa −0.9": _w0wa(-0.75, -0.9),
    "oscillating w": lambda z: -1 + 0.25 * np.sin(5 * z + 1),
    "step in w": lambda z: -1 + 0.15 * np.tanh((z - 0.4) / 0.15),
}

_Z = np.linspace(0, 2.5, 10001)


def hubble(truth: str | Function) -> CubicSpline:
    """H(z) for a w(z) or its name, by scipy alone. Its second argument is a derivative's order."""
    w = EQUATIONS_OF_STATE[truth] if isinstance(truth, str) else truth
    exponent = cumulative_trapezoid((1 + w(_Z)) / (1 + _Z), _Z, initial=0)
    squared = OMEGA_M * (1 + _Z) ** 3 + (1 - OMEGA_M) * np.exp(3 * exponent)
    return CubicSpline(_Z, H0 * np.sqrt(squared))


def comoving(truth: str | Function) -> CubicSpline:
    return CubicSpline(_Z, LIGHT / hubble(truth)(_Z)).antiderivative()


def modulus(truth: str | Function) -> Function:
    distance = comoving(truth)

    def function(z: np.ndarray, order: int = 0) -> np.ndarray:
        if order:
            return 5 / np.log(10) * (1 / (1 + z) + distance(z, 1) / distance(z))
        return 5 * np.log10((1 + z) * distance(z)) + 25

    return function


_DAMPED_WAVE = CubicSpline(_Z, 3 + np.sin(2 * _Z) * np.exp(-_Z / 3))


@dataclasses.dataclass(frozen=True)
class Case:
    truth: str | Function
    design: str

    @property
    def function(self) -> Function:
        if self.truth == "damped wave":
            return _DAMPED_WAVE
        return (modulus if self.design == "supernovae" else hubble)(self.truth)

    @property
    def setup(self) -> gj.Setup:
        if self.truth == "damped wave":
            return gj.presets.TEST_FUNCTION
        return gj.presets.DISTANCE_MODULUS if self.design == "supernovae" else gj.presets.HUBBLE

    def mock(self, seed: int) -> gj.Dataset:
        if self.design == "chronometers":
            real = gj.datasets.cosmic_chronometers()
            return gj.mocks.hubble(self.function, real.x, real.sigma, seed=seed)
        if self.design == "15 points":
            return gj.mocks.hubble(self.function, seed=seed)
        if self.design == "40 precise points":
            z = np.linspace(0.05, 2.3, 40)
            return gj.mocks.hubble(self.function, z, 0.003 * self.function(z), seed=seed)
        if self.design == "supernovae":
            z = np.geomspace(0.025, 1.5, 200)
            systematics = 0.02**2 * np.exp(-np.abs(np.log(z[:, None] / z)))
            cov = 0.06**2 * np.eye(len(z)) + systematics
            return gj.mocks.distance_modulus(self.function, z, cov=cov, seed=seed)
        return gj.mocks.from_function(self.function, np.linspace(0, 2, 30), 0.1, seed=seed)


def joint_mock(truth: str, seed: int) -> list[gj.Dataset]:
    """Chronometers, Pantheon+ and DESI DR2, with their own errors, around `truth`."""
    rate, distance, bao = hubble(truth), comoving(truth), gj.datasets.desi_bao()

    def over_sound_horizon(z: np.ndarray) -> np.ndarray:
        radial, transverse = LIGHT / rate(z), distance(z)
        each = {"D_H": radial, "D_M": transverse, "D_V": np.cbrt(z * transverse**2 * radial)}
        return np.array([each[name][i] for i, name in enumerate(bao.about.quantities)]) / 147.0

    return [
        gj.mocks.like(gj.datasets.cosmic_chronometers(), rate, 3 * seed),
        gj.mocks.like(gj.datasets.pantheon_plus(), modulus(truth), 3 * seed + 1),
        gj.mocks.like(bao, over_sound_horizon, 3 * seed + 2),
    ]
