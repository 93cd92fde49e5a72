"""What to quote of a second curve, and what it costs the evidence against ΛCDM."""

from typing import NamedTuple

import jax
import numpy as np

from gamejax.cosmology.analysis.best_fits import best_fit
from gamejax.cosmology.analysis.null_tests import NullTest, fit_with_fewer_curves, null_test
from gamejax.cosmology.fits.posterior import JointPosterior
from gamejax.cosmology.model.second_curves import SecondKind
from gamejax.cosmology.probes.ladder import find_ladder
from gamejax.results.band import Band

# A curve is quoted at those of these that its data reach, but not where it is fixed by definition.
_REDSHIFTS = np.array([0, 0.3, 0.6, 1, 1.5, 2])

_DEGENERACIES = {
    SecondKind.DUALITY: (
        "Supernovae cannot tell η from a drift of their magnitude by 5 log10 η, nor from grey "
        "dust. {constant} Where no other probe measures distances, η trades against w."
    ),
    SecondKind.MAGNITUDE: (
        "Supernovae cannot tell this drift from a failure of distance duality, nor from grey dust. "
        "{constant} Where no other probe measures distances, the drift trades against w."
    ),
    SecondKind.GRAVITY: (
        "fσ8 is σ8 times a growth that G_eff raises, so the two trade against each other, and "
        "against Ωm; a prior on today's σ8 helps. G_eff = G is assumed at early times, and the CMB "
        "here does not fix σ8."
    ),
}
_WITHOUT_LADDER = {
    SecondKind.DUALITY: "A constant η is lost in their zero point, so η(0) = 1 is assumed.",
    SecondKind.MAGNITUDE: "A constant shift is lost in their zero point.",
}
_WITH_LADDER = (
    "The ladder's calibrators are read at z = 0, so a shift between them and the Hubble flow "
    "trades against H₀, and can absorb a tension in it."
)


class SecondFindings(NamedTuple):
    """One second curve, as a summary reports it.

    Attributes:
        bands: the curve at a few round redshifts, by redshift.
        test: against its null, with the expansion free.
        degeneracies: what the data cannot tell it from, in words.
    """

    bands: dict[float, Band]
    test: NullTest
    degeneracies: str


class HeldFindings(NamedTuple):
    """The evidence against ΛCDM if every second curve is held at its null.

    Attributes:
        test: that of the posterior's own kind of expansion.
        w0wacdm_sigma: the significance of the best w0waCDM's gain in χ².
        w0wacdm_sigma_if_free: the same with each second curve in its form with one parameter.
    """

    test: NullTest
    w0wacdm_sigma: float
    w0wacdm_sigma_if_free: float


def examine_second_curve(post: JointPosterior, name: str) -> SecondFindings:
    """What to quote of the curve `name` of `post`."""
    kind = SecondKind(name)
    curve = post.curves[name]
    is_free = kind.compute_shape(_REDSHIFTS) != 0
    z = _REDSHIFTS[is_free & (curve.x_range[1] >= _REDSHIFTS)]
    if not z.size:
        z = curve.x_range[1:]
    band = jax.device_get(curve.band(z))
    bands = {float(z[i]): jax.tree.map(lambda part, i=i: part[i], band) for i in range(len(z))}
    degeneracies = describe_degeneracies(kind, find_ladder(post.joint.probes) is not None)
    return SecondFindings(bands, null_test(post, name, post.seed), degeneracies)


def describe_degeneracies(kind: SecondKind, has_ladder: bool) -> str:
    """What the data cannot tell that curve from, in words."""
    constant = _WITH_LADDER if has_ladder else _WITHOUT_LADDER.get(kind)
    return _DEGENERACIES[kind].format(constant=constant)


def examine_held_curves(post: JointPosterior) -> HeldFindings:
    """What the data of `post` say of ΛCDM without its second curves."""
    held = fit_with_fewer_curves(post, free=())
    sigmas = [best_fit(fit, evolving=True).sigma_over(best_fit(fit)) for fit in (held, post)]
    return HeldFindings(null_test(held, seed=post.seed), *sigmas)
