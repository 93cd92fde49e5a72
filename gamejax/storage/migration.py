"""Files of earlier formats, brought to the present format."""

import numpy as np

from gamejax.search.setup import Setup
from gamejax.support.record import Arrays, Header

# How far a search's own last χ² may lie from the exact one, if nothing was done after it.
_CHI2_TOLERANCE = 0.02


def migrate(header: Header, arrays: Arrays) -> None:
    """Bring a file to the present format, in place, one version at a time."""
    if header["version"] <= 1:
        _upgrade_version_1(header, arrays)
    if header["version"] <= 2:
        _upgrade_version_2(header)


def _upgrade_version_2(header: Header) -> None:
    """Format 2 had no dates and no genes for oscillations, and kept no warnings of the reader."""
    header["oscillations"] = False
    for about in header["data"]:
        about.update(x_origin="", notes=[])


def _upgrade_version_1(header: Header, arrays: Arrays) -> None:
    """Fill in, in place, what format 1 did not hold."""
    header["roughness_of_genes"] = False
    arrays["penalty"] = arrays["roughness"]
    for about in header["data"]:
        about.update(x_unit="", y_unit="")
        # Any kind could be written, and an unknown one was treated as generic.
        if about["kind"] not in ("hubble", "distance-modulus"):
            about["kind"] = "generic"
    if "joint" in header:
        header["joint"]["states"] = [None] * len(header["data"])
    _infer_steps(header, arrays)
    if "draws" in header:
        # Format 1 held each draw's whole weights, where we hold their change from the fit's.
        mixtures = arrays.take("draws.mixtures", None, None)
        weights = arrays.take("weights", None)
        centre = np.pad(weights, (0, mixtures.shape[1] - len(weights)))
        arrays["draws.deviations"] = mixtures - centre
        if "draws.prior" in arrays:
            arrays["draws.prior.omega_k"] = arrays["draws.prior"]


def _infer_steps(header: Header, arrays: Arrays) -> None:
    """Work out what was done to a fit after its search, which format 1 did not list.

    `best` shows in the number of members; `refine` and `with_data` only in a changed χ².
    """
    header["steps"] = []
    header["repeatable"] = True
    if not header["setup"]:
        return
    setup = Setup(**header["setup"])
    chi2 = arrays.take("chi2", None, infinite=True)
    if len(chi2) < setup.runs:
        header["steps"] = [["reweight", header["weighting"]], ["best", None]]
    history = arrays.take("history", len(chi2), None, infinite=True)
    final_chi2 = history[:, -1]
    if setup.precision == "float64":
        unchanged = np.isclose(chi2, final_chi2, rtol=0, atol=_CHI2_TOLERANCE)
        header["repeatable"] = unchanged.mean() >= 0.5
