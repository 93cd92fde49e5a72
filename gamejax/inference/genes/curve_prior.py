"""The prior of one unknown curve of a model.

    g(t) = level + c_0 + Σ_i a_i ψ_i(t) + genes + a Gaussian process term,    0 ≤ t ≤ 1.

The constant c_0 and the a_i are Gaussian, and always present. The genes and the process have the
spike-and-slab prior of `priors`.
"""

from typing import NamedTuple

import numpy as np

from gamejax.inference.genes.families import GENES


class CurvePrior(NamedTuple):
    """What is believed of g before the data, and where the model reads it.

    Attributes:
        nodes: the t at which the model needs g, shape `(nodes,)`.
        spread: the standard deviation over t that g plausibly has. It scales the genes.
        level: the prior mean of g.
        constant_sigma: the σ of c_0. It is 0 where the model reads only differences of g.
        always: the formulas ψ_i of t, each with the σ of its coefficient. A family with
            parameters gives one ψ_i for each point of its lattice.
        genes: the gene families.
        error: a third of this is the least scale of a gene. `None` takes it from the precision of
            the data, as the error of the best measured smooth change of g.
        least_roughness_limit: the least value of the roughness hyperparameter.
        opens: whether to add a Gaussian process that lives only where the data say nothing.
    """

    nodes: np.ndarray
    spread: float
    level: float = 0.0
    constant_sigma: float = 0.0
    always: tuple[tuple[str, float], ...] = ()
    genes: tuple[str, ...] = GENES
    error: float | None = None
    least_roughness_limit: float = 0.0
    opens: bool = False
