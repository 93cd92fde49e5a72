"""The kinds of curve that cosmology adds. Importing gamejax registers them, so this stays light."""

from gamejax.data.kinds import register_kind

HUBBLE = register_kind("hubble", symbol="H", variable="z", starts_at_zero=True)

# Its ansatz assumes only Hubble's law as z → 0.
DISTANCE_MODULUS = register_kind(
    "distance-modulus",
    symbol="μ",
    variable="z",
    starts_at_zero=True,
    ansatz="5*log10(z*(1 + z)) + g",
)
