"""The short published tables that ship inside the package."""

import tomllib
from importlib import resources
from typing import Any

import numpy as np

from gamejax.data.dataset import About, Dataset
from gamejax.support.errors import InputError


def cosmic_chronometers(covariance: bool = False) -> Dataset:
    """33 measurements of H(z), in km/s/Mpc. `about.references` cites each row.

    Args:
        covariance: correlate the 15 rows by Moresco and collaborators through their shared
            systematics. The paper treats all rows as independent.
    """
    table = _read_bundled_table("chronometers.toml")
    rows = table["rows"]
    z, hubble, sigma = np.array([row[:3] for row in rows]).T
    references = tuple(row[3] for row in rows)
    citation = table["citation"]
    if covariance:
        citation += f"; {table['systematics']['citation']}"
    about = About("cosmic chronometers", "hubble", citation, references)
    if not covariance:
        return Dataset(z, hubble, sigma, about=about)
    # Each source of systematics shifts the affected rows together by s, and so adds s sᵀ.
    systematics = np.array(table["systematics"]["rows"]).T
    grid = systematics[0]
    percent_by_source = systematics[1:]
    affected = np.array([name.startswith("Moresco") for name in references])
    shifts = np.array(
        [affected * hubble * np.interp(z, grid, percent) / 100 for percent in percent_by_source]
    )
    cov = shifts.T @ shifts
    # The published errors already include these systematics.
    np.fill_diagonal(cov, sigma**2)
    return Dataset(z, hubble, cov=cov, about=about)


def desi_bao(release: str = "DR2") -> Dataset:
    """DESI's distances in units of r_d, with their covariance.

    `about.quantities` says which of `D_M`, `D_H`, `D_V` and `F_AP` = D_M/D_H each row is.

    Args:
        release: `"DR1"`, `"DR2"`, or `"DR2-lya-fs"`, which is DR2 with the full shape of the Lyα
            forest in place of its two rows at z = 2.33.
    """
    releases = _read_bundled_table("desi_bao.toml")
    if release not in list(releases):
        raise InputError(f"release must be {' or '.join(map(repr, releases))}, not {release!r}")
    table = releases[release]
    if "base" in table:
        replaced = {row[0] for block in table["blocks"] for row in block["rows"]}
        base_blocks = releases[table["base"]]["blocks"]
        kept = [block for block in base_blocks if block["rows"][0][0] not in replaced]
        table["blocks"] = kept + table["blocks"]
    return _build_bao(table)


def sdss_bao() -> Dataset:
    """The 14 distances of SDSS DR16 from BAO alone, laid out as those of `desi_bao`.

    The rows at z = 0.15, 0.845 and 2.334 are Gaussian stand-ins for likelihoods on grids.
    """
    return _build_bao(_read_bundled_table("sdss_bao.toml"))


def _build_bao(table: dict[str, Any]) -> Dataset:
    from scipy.linalg import block_diag

    rows = [row for block in table["blocks"] for row in block["rows"]]
    z, quantities, values = zip(*rows, strict=True)
    cov = block_diag(*(block["covariance"] for block in table["blocks"]))
    about = About(table["name"], citation=table["citation"], quantities=quantities)
    return Dataset(z, values, cov=cov, about=about)


def cmb_prior() -> Dataset:
    """The CMB as three numbers, from DESI DR2: θ* in radians, ω_b and ω_bc. `x` counts the rows.

    It assumes standard physics before recombination, and nothing about later times.
    """
    table = _read_bundled_table("cmb.toml")
    quantities, values = zip(*table["values"].items(), strict=True)
    about = About("CMB", citation=table["citation"], quantities=quantities)
    return Dataset(np.arange(len(values)), values, cov=table["covariance"], about=about)


def growth(name: str = "sdss-dr16") -> Dataset:
    """fσ8(z) with its covariance: `"sdss-dr16"`, `"desi-dr1-shapefit"` or `"gold2018"`.

    `about.references` names each row's survey. Gold-2018 holds earlier analyses of the SDSS
    galaxies, so it cannot join that set; DESI's galaxies are in its BAO too.
    """
    tables = _read_bundled_table("growth.toml")
    table = tables.get(name.replace("_", "-")) if isinstance(name, str) else None
    if table is None:
        raise InputError(f"name must be one of {', '.join(tables)}, not {name!r}")
    z, values, sigma, references = zip(*table["rows"], strict=True)
    cov = np.diag(np.square(sigma))
    for i, j, covariance in table["correlated"]:
        cov[i, j] = covariance
        cov[j, i] = covariance
    about = About(
        table["name"],
        citation=table["citation"],
        references=references,
        quantities=("fsigma8",) * len(z),
        fiducial_omega_m=table.get("fiducial_omega_m", ()),
    )
    return Dataset(z, values, cov=cov, about=about)


def _read_bundled_table(name: str) -> dict[str, Any]:
    return tomllib.loads(resources.files("gamejax.datasets").joinpath(name).read_text("utf-8"))
