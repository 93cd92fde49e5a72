"""Mocks of the published probes about a known w(z), by scipy alone."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.interpolate import CubicSpline
from truths import LIGHT

import gamejax as gj

_OMEGA_B, _NEUTRINO, _MASSLESS, _PHOTONS = 0.02223, 6.449e-4, 5.69868e-6, 2.472975e-5
# ω_bc is that at which CAMB gives these: r_d and r_s in Mpc, and z*.
_OMEGA_BC, _R_D, _R_STAR, _Z_STAR = 0.14208, 147.29821, 144.58760, 1090.0833
TRUE = {"h0": 67.4, "omega_m": (_OMEGA_BC + _NEUTRINO) / 0.674**2, "sigma8": 0.81}
_S = np.linspace(0, np.log(1200), 8001)

DESIGNS = {
    "DESI + CMB + Union3": ("bao", "cmb", "union3"),
    "the same with growth": ("bao", "cmb", "union3", "growth"),
    "DESI + CMB": ("bao", "cmb"),
    "Pantheon+": ("pantheon",),
}
_REAL = {
    "bao": gj.datasets.desi_bao,
    "cmb": gj.datasets.cmb_prior,
    "union3": gj.datasets.union3,
    "pantheon": gj.datasets.pantheon_plus,
    "growth": gj.datasets.growth,
}


@functools.cache
def real(name: str) -> gj.Dataset:
    return _REAL[name]()


@dataclasses.dataclass
class Universe:
    """Flat. Above z = 2.5, w fades to −1. Without `radiation` it has no neutrino either."""

    w: Callable[[np.ndarray], np.ndarray]
    radiation: bool = True

    def __post_init__(self) -> None:
        x, h = np.exp(_S), TRUE["h0"] / 100
        excess = (1 + self.w(x - 1)) * np.exp(-(np.maximum(x - 3.5, 0) ** 2) / 4)
        neutrino = ((_NEUTRINO * x**3) ** 1.83 + (_MASSLESS * x**4) ** 1.83) ** (1 / 1.83)
        known = _OMEGA_BC * x**3 + (_PHOTONS + 2 * _MASSLESS) * x**4 + neutrino
        known = known if self.radiation else TRUE["omega_m"] * h**2 * x**3
        dark = (h**2 - known[0]) * np.exp(3 * cumulative_trapezoid(excess, _S, initial=0))
        self._log_rate = CubicSpline(_S, np.log(100 * np.sqrt(known + dark)))
        self._distance = CubicSpline(_S, LIGHT * x / self.hubble(x - 1)).antiderivative()

    def hubble(self, z: np.ndarray) -> np.ndarray:
        return np.exp(self._log_rate(np.log1p(z)))

    def distance(self, z: np.ndarray) -> np.ndarray:
        return self._distance(np.log1p(z))

    def f_sigma8(self, z: np.ndarray) -> np.ndarray:
        def rates(s: float, state: np.ndarray) -> list[float]:
            matter = TRUE["omega_m"] * np.exp(3 * s - 2 * self._log_rate(s)) * TRUE["h0"] ** 2
            return [state[1], (2 - self._log_rate(s, 1)) * state[1] + 1.5 * matter * state[0]]

        grown = solve_ivp(rates, (_S[-1], 0), [1, -1], dense_output=True, rtol=1e-8).sol
        return -TRUE["sigma8"] * grown(np.log1p(z))[1] / grown(0)[0]

    def measured(self, name: str, z: np.ndarray) -> np.ndarray:
        if name == "cmb":
            return np.array([_R_STAR / self.distance(np.array(_Z_STAR)), _OMEGA_B, _OMEGA_BC])
        if name == "growth":
            return self.f_sigma8(z)
        if name != "bao":
            return 5 * np.log10((1 + z) * self.distance(z)) + 25
        radial, transverse = LIGHT / self.hubble(z), self.distance(z)
        each = {"D_H": radial, "D_M": transverse, "D_V": np.cbrt(z * transverse**2 * radial)}
        return np.array([each[q][i] for i, q in enumerate(real(name).about.quantities)]) / _R_D


def mock(design: str, w: Callable[[np.ndarray], np.ndarray], seed: int) -> dict[str, gj.Dataset]:
    """The arguments of `infer_jointly`."""
    names = DESIGNS[design]
    universe, roles = (
        Universe(w, "cmb" in names),
        {"union3": "supernovae", "pantheon": "supernovae"},
    )
    return {
        roles.get(name, name): gj.mocks.like(
            real(name), functools.partial(universe.measured, name), 10 * seed + i
        )
        for i, name in enumerate(names)
    }
