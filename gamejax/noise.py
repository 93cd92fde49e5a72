"""How measurements scatter about a prediction. Pass one to `Observation` or to `infer`."""

from gamejax.inference.model.noise.custom import Custom
from gamejax.inference.model.noise.gaussian import Gaussian
from gamejax.inference.model.noise.poisson import Poisson

__all__ = ["Custom", "Gaussian", "Poisson"]
