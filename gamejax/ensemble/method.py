"""How a `Reconstruction` was made."""

import dataclasses

import equinox as eqx
import numpy as np

from gamejax.ensemble.weights import Weighting, get_weighting
from gamejax.likelihood.base import Likelihood
from gamejax.results.fit import Method
from gamejax.search.setup import Setup
from gamejax.support.arrays import Numbers
from gamejax.support.record import Record

Step = tuple[str, str | int | None]


class SearchMethod(Method):
    """The settings of a search and of its average.

    Attributes:
        setup: the search; `None` where the formulas were given.
        weighting: the rule for λ.
        roughness_range: where f″² is integrated; the data's range if `None`.
        band_degree: the degree of the polynomial in the paper's band.
        steps: what was done to the fit after the search, in order, as `(name, argument)`.
        repeatable: 1 if the search and `steps` give this fit from its own data, and else 0.
    """

    setup: Setup | None = eqx.field(static=True)
    weighting: Weighting = eqx.field(static=True)
    roughness_range: tuple[float, float] | None = eqx.field(static=True)
    band_degree: int = eqx.field(static=True)
    steps: tuple[Step, ...] = eqx.field(static=True, default=())
    repeatable: Numbers = eqx.field(default_factory=lambda: np.ones(()))

    def add_step(self, name: str, argument: str | int | None = None) -> "SearchMethod":
        """The same, with one more step: `"best"`, `"refine"` or `"reweight"`."""
        weighting = self.weighting
        if name == "reweight":
            weighting = get_weighting(str(argument))
            if not self.steps:
                # Weights that nothing has built on leave no trace.
                return dataclasses.replace(self, weighting=weighting)
        steps = self.steps
        if not steps:
            # A replay has to begin with the weights that the first step built on.
            steps = (("reweight", self.weighting.name),)
        return dataclasses.replace(self, weighting=weighting, steps=(*steps, (name, argument)))

    def get_roughness_bounds(self, likelihood: Likelihood) -> np.ndarray:
        """The x between which f″² is integrated, shape `(2,)`."""
        return np.array(self.roughness_range or likelihood.x_range, float)

    def record(self) -> Record:
        setup = None if self.setup is None else dataclasses.asdict(self.setup)
        return Record(
            {
                "setup": setup,
                "weighting": self.weighting.name,
                "roughness_range": self.roughness_range,
                "band_degree": self.band_degree,
                "seed": int(self.seed),
                "roughness_of_genes": self.weighting.of_genes,
                "steps": self.steps,
                "repeatable": bool(self.repeatable),
            }
        )
