"""Type Ia supernovae: distance moduli with their full covariances."""

from functools import partial
from pathlib import Path

import numpy as np

from gamejax.data.dataset import About, Dataset
from gamejax.datasets.download import DataFile, locate

_pantheon = partial(DataFile, "pantheon_plus", "PantheonPlus")
_union3 = partial(DataFile, "union3", "Union3")
_dovekie = partial(DataFile, "des_dovekie", "DES-Dovekie")

FILES = {
    "pantheon table": _pantheon(
        "Pantheon+SH0ES.dat", "1cb0fc379ef066afdc2ffd1857681cc478024570d8a3eba284fb645775198cf8"
    ),
    "pantheon covariance": _pantheon(
        "Pantheon+SH0ES_STAT+SYS.cov",
        "abf806d966485e64afdb359c87bffc0ecc00d05eff0a31ced66f247385df0fdc",
    ),
    "union3 table": _union3(
        "lcparam_full.txt", "a840fe71c606bda11b869dbfcacc21c0199a5dc393f3790d10a7b58de97deae7"
    ),
    "union3 covariance": _union3(
        "mag_covmat.txt", "64c79abd24bf5154bc1e38ad0c031e31dd6247cdcc5ca930829698169809a146"
    ),
    "dovekie table": _dovekie(
        "DES-Dovekie_HD.csv", "c614821f2108f97279b753d1376b4200006ab0e95ab218d081db733fe7afd372"
    ),
    "dovekie precision": _dovekie(
        "covtot_inv_000.npz", "ffd3124b32148b1372bd95fda9299269f0352a9f8eee02d416c610e38495463b"
    ),
}


def pantheon_plus(z_min: float = 0.023, calibrators: bool = False) -> Dataset:
    """Pantheon+: μ in magnitudes, on the SH0ES calibration, against the Hubble-diagram redshift.

    Rows at or below `z_min` are left out, and so are the Cepheid hosts unless `calibrators` keeps
    them as ordinary supernovae. The default leaves 1371. `pantheon_plus(0.01, calibrators=True)`
    is the 1590 rows that DESI and Cobaya use.

    The covariance lacks the calibration's own error, 0.030 mag on every row. `Expansion` adds it.
    """
    columns = ("zHD", "zHEL", "MU_SH0ES", "IS_CALIBRATOR")
    z, z_helio, modulus, calibrator = _read_columns(locate(FILES["pantheon table"]), columns)
    kept = z > z_min
    if not calibrators:
        kept = kept & (calibrator == 0)
    cov = _read_sized_matrix(locate(FILES["pantheon covariance"]))[np.ix_(kept, kept)]
    modulus = _remove_heliocentric_factor(modulus, z, z_helio)
    citation = (
        "Scolnic et al. 2022 (arXiv:2112.03863); Brout et al. 2022 (arXiv:2202.04077); "
        "Riess et al. 2022 (arXiv:2112.04510)"
    )
    about = About("Pantheon+", "distance-modulus", citation)
    return Dataset(z[kept], modulus[kept], cov=cov, about=about)


def union3() -> Dataset:
    """Union3: μ in magnitudes in 22 redshift bins, with an arbitrary zero point."""
    z, modulus = _read_columns(locate(FILES["union3 table"]), ("zcmb", "mb"))
    citation = "Rubin et al. (arXiv:2311.12098)"
    about = About("Union3", "distance-modulus", citation, arbitrary_zero=True)
    return Dataset(
        z, modulus, cov=_read_sized_matrix(locate(FILES["union3 covariance"])), about=about
    )


def des_dovekie() -> Dataset:
    """DES-Dovekie: μ in magnitudes of 1820 supernovae, with an arbitrary zero point."""
    z, z_helio, modulus = _read_columns(locate(FILES["dovekie table"]), ("zHD", "zHEL", "MU"), ",")
    # The key is "cov", but it holds the upper triangle of the inverse.
    upper = np.zeros((len(z), len(z)))
    with np.load(locate(FILES["dovekie precision"]), allow_pickle=False) as archive:
        upper[np.triu_indices(len(z))] = archive["cov"]
    cov = np.linalg.inv(upper + np.triu(upper, 1).T)
    citation = "Popovic et al. (arXiv:2511.07517)"
    about = About("DES-Dovekie", "distance-modulus", citation, arbitrary_zero=True)
    return Dataset(z, _remove_heliocentric_factor(modulus, z, z_helio), cov=cov, about=about)


def _remove_heliocentric_factor(
    modulus: np.ndarray, z: np.ndarray, z_helio: np.ndarray
) -> np.ndarray:
    """The observed D_L has a factor 1 + z_helio; with 1 + z there, μ is a function of z alone."""
    return np.asarray(modulus - 5 * np.log10((1 + z_helio) / (1 + z)))


def _read_columns(path: Path, names: tuple[str, ...], delimiter: str | None = None) -> np.ndarray:
    lines = path.read_text("ascii").splitlines()
    header = lines[0].split(delimiter)
    indices = [header.index(name) for name in names]
    return np.loadtxt(lines[1:], delimiter=delimiter, usecols=indices).T


def _read_sized_matrix(path: Path) -> np.ndarray:
    """A matrix from a file that holds its size N, and then its N² values."""
    numbers = np.loadtxt(path)
    size = int(numbers[0])
    return numbers[1:].reshape(size, -1)
