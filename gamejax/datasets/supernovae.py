"""Type Ia supernovae: distance moduli with their full covariances."""

from functools import partial
from pathlib import Path

import numpy as np

from gamejax.data.dataset import About, Dataset
from gamejax.datasets.download import DataFile, locate
from gamejax.support.errors import InputError

_pantheon = partial(DataFile, "pantheon_plus", "PantheonPlus")
_union3 = partial(DataFile, "union3", "Union3")
_dovekie = partial(DataFile, "des_dovekie", "DES-Dovekie")
_union3p1 = partial(DataFile, "union3p1", "")
_UNION3P1_URL = (
    "https://raw.githubusercontent.com/franciscotln/cosmology-model-fit/"
    "f88840b4180f028c64bd835175a0478d3f6f1f26/y2026union3_1/raw-data/"
)
_PANTHEON_CITATION = (
    "Scolnic et al. 2022 (arXiv:2112.03863); Brout et al. 2022 (arXiv:2202.04077); "
    "Riess et al. 2022 (arXiv:2112.04510)"
)
# Below this, peculiar velocities hide the expansion.
_LADDER_Z_MIN = 0.01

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
    "union3.1 table": _union3p1(
        "union3p1_bins.csv",
        "8bc78e8a366af1d807b38ff0eabe12753b80f5d3cffb3a1b9abb1add5a495f38",
        f"{_UNION3P1_URL}bins_union_3_1.csv",
    ),
    "union3.1 covariance": _union3p1(
        "union3p1_cov.txt",
        "8ee88da74e3418ba9c3af828e5627577238150c1b37301279206da154bab61da",
        f"{_UNION3P1_URL}covariance.txt",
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
    about = About("Pantheon+", "distance-modulus", _PANTHEON_CITATION)
    return Dataset(z[kept], modulus[kept], cov=cov, about=about)


def pantheon_shoes() -> Dataset:
    """The distance ladder: Pantheon+ with its Cepheid hosts, for `infer_jointly(supernovae=...)`.

    `about.quantities` tells its two kinds of row apart. 1580 are `m_B`, the apparent magnitude of a
    supernova above z = 0.01. 77 are `M_B`, that of a supernova less the distance modulus of the
    Cepheids in its host. The covariance holds the Cepheids' errors.
    """
    columns = ("zHD", "zHEL", "m_b_corr", "CEPH_DIST", "IS_CALIBRATOR")
    table = _read_columns(locate(FILES["pantheon table"]), columns)
    z, z_helio, magnitude, cepheid_modulus, calibrator = table
    is_calibrator = calibrator == 1
    kept = is_calibrator | (z > _LADDER_Z_MIN)
    cov = _read_sized_matrix(locate(FILES["pantheon covariance"]))[np.ix_(kept, kept)]
    apparent = _remove_heliocentric_factor(magnitude, z, z_helio)
    y = np.where(is_calibrator, magnitude - cepheid_modulus, apparent)
    about = About(
        "Pantheon+SH0ES",
        "distance-modulus",
        _PANTHEON_CITATION,
        quantities=tuple(np.where(is_calibrator, "M_B", "m_B")[kept].tolist()),
        arbitrary_zero=True,
    )
    return Dataset(z[kept], y[kept], cov=cov, about=about)


def union3(release: str = "3") -> Dataset:
    """Union3, or with `"3.1"` Union3.1: μ in magnitudes in 22 bins, with an arbitrary zero."""
    if release == "3":
        z, modulus = _read_columns(locate(FILES["union3 table"]), ("zcmb", "mb"))
        cov = _read_sized_matrix(locate(FILES["union3 covariance"]))
        citation = "Rubin et al. (arXiv:2311.12098)"
    elif release == "3.1":
        z, modulus = _read_columns(locate(FILES["union3.1 table"]), ("zcmb", "mb"), ",")
        cov = np.loadtxt(locate(FILES["union3.1 covariance"])).reshape(len(z), len(z))
        citation = "Union3.1 (arXiv:2601.19424, arXiv:2601.19854)"
    else:
        raise InputError(f"release must be '3' or '3.1', not {release!r}")
    about = About(f"Union{release}", "distance-modulus", citation, arbitrary_zero=True)
    return Dataset(z, modulus, cov=cov, about=about)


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
