"""The paper's three priors on Ωm."""

from gamejax.parameters import Prior

PLANCK_2018 = Prior(0.315, 0.007, "Planck 2018")
DESI_DR1 = Prior(0.295, 0.015, "DESI DR1")
PANTHEON_PLUS = Prior(0.334, 0.018, "Pantheon+")

MATTER_PRIORS = (PLANCK_2018, DESI_DR1, PANTHEON_PLUS)
