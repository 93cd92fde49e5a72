"""A reconstruction as a Cobaya theory."""

import os
from typing import Any, Literal

from gamejax.interop.common import require
from gamejax.results.draws import MODES
from gamejax.results.fit import DrawnFit


def cobaya_theory(
    result: DrawnFit | str | os.PathLike[str],
    latents: int | Literal["auto"] = MODES,
    omega_m: float | None = None,
    h0: float | None = None,
    sigma8: float | None = None,
) -> dict[str, Any]:
    """The `theory` block of a Cobaya input, whose H(z) is `result.realise(latent)`.

    Its inputs, `latent_0` and onward, have standard normal priors, so the result is the prior of
    the run. Give it only likelihoods of other data, or the same ones will count twice. In a YAML
    file the theory is `gamejax.interop.cobaya_provider.Reconstructed`, with the option `path`
    and those below.

    It provides H, distances and growth; and `H0`, `omegak`, `omegam`, `rdrag` and `sigma8` as
    derived parameters, where the result has them.

    A chain resumes only with the result that it began with, whether in a file or in memory.

    Args:
        result: a `Posterior` or a `Resampled`, or the path of a saved one.
        latents: how many principal components move the curve. `"auto"` takes the fewest that keep
            95% of the width of the bands of H and its slope, across the data. Cobaya's log says
            how much is kept. `realise` has 12; a `Posterior` has up to 48.
        omega_m: Ωm, unless it was fitted. Growth needs it, and so does any z above the data.
        h0: H₀ in km/s/Mpc, where the data fixed none.
        sigma8: σ8 today, unless it was fitted.

    Returns:
        A dictionary to give as the input's `theory`.
    """
    require("cobaya", "cobaya")
    from gamejax.interop.cobaya_provider import Held, InMemory, Reconstructed

    options = {"latents": latents, "omega_m": omega_m, "h0": h0, "sigma8": sigma8}
    if isinstance(result, str | os.PathLike):
        return {f"{Reconstructed.__module__}.Reconstructed": options | {"path": os.fspath(result)}}
    held = {"class": f"{InMemory.__module__}.InMemory", "result": Held(result)}
    return {"gamejax": options | held}
