"""Ready `Setup`s. Vary one with `dataclasses.replace`.

Attributes:
    TEST_FUNCTION: the paper's 99 runs for its test function; a start for any smooth curve.
    HUBBLE: the paper's 150 runs for H(z).
    DISTANCE_MODULUS: 80 runs for μ(z), with the paper's sizes and rates.
    GENES: not a `Setup`, but the gene families of `infer`, a line of text each.

`DISTANCE_MODULUS` departs from the paper, whose grammar `[log, cpl]` with no ansatz does not
converge: three of the four genes go to making 2.17 ln z. The preset supplies that term, which
assumes only Hubble's law as z → 0. For the paper's literal set-up:

>>> import dataclasses, gamejax as gj
>>> literal = dataclasses.replace(
...     gj.presets.DISTANCE_MODULUS, grammars=[["log", "cpl"]], ansatz="g", rescale=False
... )
"""

from gamejax.cosmology.setups import DISTANCE_MODULUS, HUBBLE
from gamejax.inference.genes.families import GENES
from gamejax.search.setup import Setup

__all__ = ["DISTANCE_MODULUS", "GENES", "HUBBLE", "TEST_FUNCTION"]

TEST_FUNCTION = Setup(grammars=[["poly"], ["cpl"], ["poly", "cpl"]], seeds=33)
