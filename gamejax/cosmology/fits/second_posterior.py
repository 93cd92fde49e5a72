"""A joint posterior, read as one of its second curves."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from gamejax.cosmology.expansion.one_draw import Function
from gamejax.cosmology.model.departures import Departures
from gamejax.cosmology.model.likelihood import JointLikelihood
from gamejax.cosmology.model.second_curves import SecondKind
from gamejax.cosmology.probes.supernovae import MAGNITUDES_PER_E_FOLD
from gamejax.data.quantity import Quantity
from gamejax.inference.extension import GENES, Evidence, GeneSums, Source, Transform
from gamejax.inference.posterior.posterior import Posterior
from gamejax.likelihood.base import Residuals
from gamejax.results.band import ONE_SIGMA, Band
from gamejax.results.diagnostics import Diagnostics
from gamejax.results.member_draws import MemberDraws
from gamejax.results.members import as_members
from gamejax.support.arrays import Numbers, library_for
from gamejax.support.precision import in_float64
from gamejax.support.record import Record

_PLACES_FOR_MODES = np.linspace(0, 1, 48)
# A band that keeps this share of its prior's width at every redshift is mostly the prior's.
_UNMEASURED_WIDTH = 0.7


class SecondPosterior(Posterior):
    """`curves["duality"]`, `["magnitude"]` or `["gravity"]` of a joint posterior. A pytree.

    Its range ends at the last redshift of the data that it acts on. Its parameters, residuals,
    diagnostics and saved file are those of the whole fit.

    Attributes:
        whole: the joint posterior. Draw i of both belong together.
    """

    whole: Posterior

    @property
    def name(self) -> str:
        """Its key in `curves`."""
        return self._departures.kind.value

    @property
    def curves(self) -> Mapping[str, Any]:
        return self.whole.curves

    @property
    def parameters(self) -> Mapping[str, Band]:
        return {**self.whole.parameters, "genes": super().parameters["genes"]}

    @property
    def parameter_draws(self) -> Mapping[str, Numbers]:
        return self.whole.parameter_draws

    @property
    def log_evidence(self) -> Evidence:
        return self.whole.log_evidence

    def derive(self, function: Function, level: float = ONE_SIGMA) -> Band:
        return self.whole.derive(function, level)

    def residuals(self) -> dict[str, Residuals]:
        return self.whole.residuals()

    def diagnostics(self) -> Diagnostics:
        return self.whole.diagnostics()

    def with_data(self, y: ArrayLike | None = None, sigma: ArrayLike | None = None) -> Posterior:
        return self.whole.with_data(y, sigma).curves[self.name]

    @property
    def _departures(self) -> Departures:
        assert isinstance(self.members.shapes, Departures)
        return self.members.shapes

    @property
    def _sums(self) -> GeneSums:
        return self._departures.sums

    @property
    def _formula_source(self) -> Source:
        return Source(self, Transform(), GENES, None)

    def _record(self) -> Record:
        return self.whole._record() | Record({"focus": self.name})  # noqa: SLF001

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"curve": self.name}


def read_as_second_curve(whole: Posterior, departures: Departures) -> SecondPosterior:
    """The joint posterior `whole`, read as the curve whose draws are `departures`."""
    assert isinstance(whole.likelihood, JointLikelihood)
    probes = departures.kind.select_probes(whole.likelihood.probes)
    redshifts = [probe.background_redshifts() for probe in probes]
    xp = library_for(redshifts)
    last = xp.concatenate(redshifts).max()
    quantity = Quantity(last * np.array([0.0, 1.0]))
    draws = MemberDraws(len(whole), last * _PLACES_FOR_MODES)
    members = as_members(departures)
    return SecondPosterior(
        members, whole.weights, quantity, draws, whole.likelihood, whole.method, whole
    )


def tabulate_dimming(whole: Posterior, z: np.ndarray) -> np.ndarray:
    """5 log10 η + M_B(z) − M_B(0) of each member of `whole`, of shape `(members, len(z))`."""
    curves = dict(whole.curves)
    dimming = np.zeros((len(whole), len(z)))
    for kind, unit in ((SecondKind.DUALITY, MAGNITUDES_PER_E_FOLD), (SecondKind.MAGNITUDE, 1.0)):
        if kind.value in curves:
            departures = curves[kind.value].members.shapes
            assert isinstance(departures, Departures)
            with in_float64():
                dimming += unit * np.asarray(departures.tabulate(z))
    return dimming


def list_unmeasured_warnings(whole: Posterior, second: Iterable[Departures]) -> list[str]:
    """A warning for each `second` curve of `whole` that its data hardly narrow."""
    warnings = []
    for departures in second:
        kind = departures.kind
        z = np.asarray(read_as_second_curve(whole, departures).x_range[1] * _PLACES_FOR_MODES[1:])
        with in_float64():
            draws = np.asarray(departures.tabulate(z))
        widths = np.sqrt(np.cov(draws.T, aweights=whole.weights).diagonal())
        share = np.min(widths / (kind.parameter_sigma * kind.compute_shape(z)))
        if share > _UNMEASURED_WIDTH:
            warnings.append(
                f"These data hardly measure {kind}: its band is mostly the prior's at every "
                "redshift, so agreement with its null says little."
            )
    return warnings
