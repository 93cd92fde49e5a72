"""The batches that the other scripts fit: two designs of 30 rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import gamejax as gj


class Design(NamedTuple):
    data: gj.Dataset
    truth: Callable[[np.ndarray], np.ndarray]

    @property
    def points(self) -> np.ndarray:
        return np.linspace(self.data.x.min(), self.data.x.max(), 50)

    def draw(self, count: int) -> np.ndarray:
        normals = np.random.default_rng(1).standard_normal((count, len(self.data)))
        return self.truth(self.data.x) + self.data.sigma * normals


def _damped_wave(x: np.ndarray) -> np.ndarray:
    return 3 + np.sin(2 * x) * np.exp(-x / 3)


def _hubble(z: np.ndarray) -> np.ndarray:
    return 67.4 * np.sqrt(0.685 + 0.315 * (1 + z) ** 3)


def build_design(name: str) -> Design:
    if name == "damped wave":
        x = np.linspace(0, 2, 30)
        return Design(gj.Dataset(x, _damped_wave(x), 0.1), _damped_wave)
    return Design(gj.datasets.cosmic_chronometers()[3:], _hubble)


DESIGNS = ("damped wave", "chronometers")
