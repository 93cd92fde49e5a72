"""A probe as a joint posterior reads it: at fixed redshifts, with its offset as a parameter."""

import re

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from gamejax.cosmology.background.tabulated import Tabulated
from gamejax.cosmology.model.gaussians import mark_scaled_rows
from gamejax.cosmology.model.unknowns import compute_offset
from gamejax.cosmology.probes.base import BuiltIn, Probe, drop_unread_data, predict_probe
from gamejax.likelihood.offsets import Offset
from gamejax.support.arrays import Numbers


class Observer(eqx.Module):
    """A probe, the redshifts at which it reads a history, and the name of its offset, if any."""

    probe: Probe
    z: Numbers
    offset_name: str = eqx.field(static=True)

    def predict_before_offset(self, universe: Tabulated) -> Array:
        """What the probe would measure with a factor of 1 and a shift of 0."""
        return predict_probe(self.probe, universe, jnp.asarray(self.z, float), universe.parameters)

    def predict(self, universe: Tabulated) -> Array:
        """What the probe would measure, with the offset that `universe` gives it."""
        prediction = self.predict_before_offset(universe)
        kind = Offset.named(self.probe.offset)
        if kind is Offset.NONE:
            return prediction
        offset = compute_offset(self.offset_name, universe.parameters)
        if kind is Offset.ADDITIVE:
            return prediction + offset
        is_scaled = mark_scaled_rows(self.probe)
        return prediction * (offset if is_scaled is None else jnp.where(is_scaled, offset, 1))


def build_observer(probe: Probe, z: Numbers | None = None) -> Observer:
    """An observer of `probe` at the redshifts `z`; by default, at those of all its rows."""
    if z is None:
        z = probe.background_redshifts()
    return Observer(drop_unread_data(probe), z, name_offset(probe))


def name_offset(probe: Probe) -> str:
    """The parameter that is the probe's offset. One that has no name is named after its data."""
    if isinstance(probe, BuiltIn) and probe.offset_name:
        return probe.offset_name
    return f"{make_identifier(probe)}_offset"


def make_identifier(probe: Probe) -> str:
    """The name of the probe's data, as it stands in the name of a parameter."""
    name = probe.data.about.name.lower()
    # An underscore replaces each run of other characters, and goes before a leading digit.
    return re.sub(r"\W+|^(?=\d)", "_", name, flags=re.ASCII)
