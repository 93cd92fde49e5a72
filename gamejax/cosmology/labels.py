"""How each parameter and each quantity of an `Expansion` is written."""

from typing import NamedTuple

HUBBLE_UNIT = "km/s/Mpc"
# Of w. Each has a label.
MOST_BINS = 20


class Label(NamedTuple):
    """A symbol as text and as LaTeX, and its unit."""

    text: str
    latex: str
    unit: str = ""


PARAMETERS = {
    "h0": Label("H₀", "H_0", HUBBLE_UNIT),
    "omega_m": Label("Ωm", r"\Omega_m"),
    "omega_k": Label("Ω_k", r"\Omega_k"),
    "w0": Label("w0", "w_0"),
    "wa": Label("wa", "w_a"),
    **{f"w_{n}": Label(f"w_{n}", f"w_{{{n}}}") for n in range(1, MOST_BINS + 1)},
    "r_d": Label("r_d", "r_d", "Mpc"),
    "sigma8": Label("σ8", r"\sigma_8"),
    "gamma": Label("γ", r"\gamma"),
    "omega_b": Label("ω_b", r"\omega_b"),
    "h0_r_d": Label("H₀ r_d", "H_0 r_d", "km/s"),
    "absolute_magnitude": Label("M_B", "M_B", "mag"),
    "supernova_zero_point": Label("supernova zero point", r"\mathcal{M}", "mag"),
}
SECOND_CURVES = {
    "duality": Label("η", r"\eta(z) = D_L\,/\,[(1 + z)\,D_M]"),
    "magnitude": Label("ΔM_B", "M_B(z) - M_B(0)", "mag"),
    "gravity": Label("G_eff/G", r"G_\mathrm{eff}(z)\,/\,G"),
}
QUANTITIES = {
    "hubble": Label("H", "H", HUBBLE_UNIT),
    "w": Label("w", "w"),
    "dark_energy_density": Label("ρ_de", r"f_\mathrm{de}"),
    "deceleration": Label("q", "q"),
    "om": Label("Om", r"\mathrm{Om}"),
    "comoving_distance": Label("D_C", "D_C", "Mpc"),
    "transverse_distance": Label("D_M", "D_M", "Mpc"),
    "angular_diameter_distance": Label("D_A", "D_A", "Mpc"),
    "luminosity_distance": Label("D_L", "D_L", "Mpc"),
    "distance_modulus": Label("μ", r"\mu", "mag"),
    "lookback_time": Label("t_L", "t_L", "Gyr"),
    "growth_factor": Label("D", "D"),
    "growth_rate": Label("f", "f"),
    "f_sigma8": Label("fσ8", r"f\sigma_8"),
}
