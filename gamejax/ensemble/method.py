"""How a `Reconstruction` was made."""

import dataclasses

import equinox as eqx

from gamejax.ensemble.weights import Weighting
from gamejax.record import Record
from gamejax.results.fit import Method
from gamejax.search.setup import Setup


class SearchMethod(Method):
    """The settings of a search and of its average.

    Attributes:
        setup: the search; `None` where the formulas were given.
        weighting: the rule for λ.
        roughness_range: where f″² is integrated; the data's range if `None`.
        band_degree: the degree of the polynomial in the paper's band.
    """

    setup: Setup | None = eqx.field(static=True)
    weighting: Weighting = eqx.field(static=True)
    roughness_range: tuple[float, float] | None = eqx.field(static=True)
    band_degree: int = eqx.field(static=True)

    def record(self) -> Record:
        return Record(
            {
                "setup": self.setup and dataclasses.asdict(self.setup),
                "weighting": self.weighting.name,
                "roughness_range": self.roughness_range,
                "band_degree": self.band_degree,
                "seed": int(self.seed),
            }
        )
