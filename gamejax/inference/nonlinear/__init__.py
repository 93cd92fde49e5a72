"""Models that are not linear in the curve: linearise, sample, then correct."""
