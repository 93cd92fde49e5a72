"""The paper's band, as an uncertainty."""

import jax.numpy as jnp
from jax import Array

from gamejax.ensemble.path_integral import PathIntegral
from gamejax.results.band import ONE_SIGMA, Band, from_variance
from gamejax.results.members import Average, Members
from gamejax.results.uncertainty import Reading, Uncertainty, Unknown
from gamejax.support.compiling import quick_jit
from gamejax.support.record import Record
from gamejax.symbolic.chunks import evaluate_in_chunks

# f, f′ and f″ have an error each, and another each at x = 0.
_ORDERS = 3

NO_PAPER_BAND = Unknown(
    "the paper's band needs direct measurements of the curve, which a joint fit "
    "lacks; use fit.resample() for errors, or fit.curve for values alone"
)


class PaperBand(Uncertainty):
    """σ_tot² = δf² + σ_ens², and the same with δf′ for f′: the paper's (2.27) and (2.31)."""

    path_integral: PathIntegral

    name = "paper"
    label = "GAME, paper's band"
    normal_count = 2 * _ORDERS

    def band(self, average: Average, x: Array, order: int, level: float) -> Band:
        value, variance = _read_value_and_variance(average, self.path_integral, x, order)
        return from_variance(value, variance, level)

    def read(self, average: Average, x: Array, order: int) -> Reading:
        band = self.band(average, x, order, ONE_SIGMA)
        return Reading(band.value, band.sigma)

    def vary(
        self, reading: Reading, today: Array, order: int, normals: Array, draw: Array
    ) -> Array:
        # H(z) and H₀ have independent errors, except at z = 0, where they are one number.
        normal = jnp.where(today, normals[order], normals[_ORDERS + order])
        return jnp.asarray(reading.mean + reading.spread * normal)

    def record(self) -> Record:
        path = self.path_integral
        arrays = {"coefficients": path.coefficients, "half_widths": path.half_widths}
        return Record(arrays=arrays).under("band")


def compute_ensemble_sigma(average: Average, x: Array, order: int) -> Array:
    """σ_ens² = Σ_j w_j² (f_j − f)², the paper's (2.26) and (2.29)."""
    value, variance = _read_value_and_variance(average, None, x, order)
    return from_variance(value, variance, ONE_SIGMA).sigma


def _read_value_and_variance(
    average: Average, path: PathIntegral | None, x: Array, order: int
) -> tuple[Array, Array]:
    """The curve and σ_ens², plus δf² where there is a `path`."""
    return evaluate_in_chunks(
        _compute_moments, average.members, x, average.weights, path, order=order
    )


@quick_jit
def _compute_moments(
    members: Members, x: Array, weights: Array, path: PathIntegral | None, *, order: int
) -> tuple[Array, Array]:
    values = members.evaluate(x, order)
    mean = jnp.matmul(weights, values, precision="highest")
    variance = jnp.sum((weights[:, None] * (values - mean[None])) ** 2, axis=0)
    path_variance = 0 if path is None else path.evaluate(x, order) ** 2
    return mean, variance + path_variance
