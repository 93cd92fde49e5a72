"""From a model to draws of its posterior."""

from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.model.forward import ModelForward, build_forward
from gamejax.inference.model.model import Model
from gamejax.inference.nonlinear.draws import PosteriorDraws
from gamejax.inference.nonlinear.sampling import Effort, draw_exact_posterior


def sample_model(
    model: Model,
    effort: Effort,
    seed: int,
    run_blocks: BlockRunner,
    forward: ModelForward | None = None,
) -> PosteriorDraws:
    """Draws of `model.all_curves` and of the latents of `model.free_parameters`, in that order.

    The model is not checked. `forward` is its trace, if the caller has that already.
    """
    priors = [curve.prior() for curve in model.all_curves.values()]
    return draw_exact_posterior(forward or build_forward(model), priors, effort, seed, run_blocks)
