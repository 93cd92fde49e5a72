"""GAME with the genes' coefficients integrated out, so that the ensemble is a posterior."""
