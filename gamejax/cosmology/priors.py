"""The paper's three priors on Ωm."""

from gamejax.parameters import Prior

PLANCK_2018 = Prior(0.315, 0.007, "Planck 2018")
DESI_DR1 = Prior(0.295, 0.015, "DESI DR1")
PANTHEON_PLUS = Prior(0.334, 0.018, "Pantheon+")

MATTER_PRIORS = (PLANCK_2018, DESI_DR1, PANTHEON_PLUS)

# Each prior's sample, and those that share objects with it, as words of a data set's name.
SHARED_SAMPLES: dict[str, tuple[str, ...]] = {
    PLANCK_2018.name: (),
    DESI_DR1.name: ("desi",),
    PANTHEON_PLUS.name: ("pantheon", "union", "dovekie"),
}
