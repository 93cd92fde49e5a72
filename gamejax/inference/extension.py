"""What a field needs, beside `Model` and `Posterior`, to build its own fit on this engine.

`cosmology` may import nothing else of `inference`, so all other names here are free to change.
"""

from gamejax.inference.batch.result import Bank, Batch
from gamejax.inference.batch.rounds import find_typical_set, serve_all
from gamejax.inference.batch.weighting import LikelihoodForm, weigh_members
from gamejax.inference.dispatch import run_or_resume, running_blocks
from gamejax.inference.evidence.estimate import Evidence
from gamejax.inference.evidence.of_models import estimate_evidence_from_prior
from gamejax.inference.evidence.prior_bank import PriorBank
from gamejax.inference.evidence.tail import draw_significances, estimate_tail
from gamejax.inference.fitting import infer_like
from gamejax.inference.formulas.short_formula import Formula, Source
from gamejax.inference.genes.curve_prior import CurvePrior
from gamejax.inference.genes.families import GENES
from gamejax.inference.linear.transform import Transform
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.model.curves import UnknownCurve
from gamejax.inference.model.forward import build_forward
from gamejax.inference.model.noise.base import Likelihood, Noise, check_rows
from gamejax.inference.model.noise.custom import Custom
from gamejax.inference.model.noise.whitened import Whitened
from gamejax.inference.model.sampling import sample_model
from gamejax.inference.noise.models import ErrorModel
from gamejax.inference.noise.reweighting import (
    build_error_model,
    datasets_with_fitted_errors,
    list_error_options,
    marginalise_errors,
)
from gamejax.inference.nonlinear.draws import PosteriorDraws, draw_prior_curves
from gamejax.inference.nonlinear.expansion import ExactModel
from gamejax.inference.nonlinear.least_squares import LeastSquares
from gamejax.inference.nonlinear.null_model import NullModel
from gamejax.inference.nonlinear.sampling import FULL, LIGHT, Effort
from gamejax.inference.posterior.derived import derive_band, derive_draws
from gamejax.inference.posterior.fitted_errors import FittedErrors
from gamejax.inference.posterior.gene_sums import GeneSums
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.records import (
    load_gene_sums,
    load_method,
    load_nested_sums,
    nest_evidence,
    nest_sums,
)
from gamejax.inference.posterior.stored_record import StoredRecord

__all__ = [  # noqa: RUF022
    "ModelPosterior",
    # Describing a model with curves and likelihoods of its own.
    "CurvePrior",
    "Custom",
    "Likelihood",
    "Noise",
    "UnknownCurve",
    "Whitened",
    "check_rows",
    # Sampling it.
    "FULL",
    "LIGHT",
    "BlockRunner",
    "Effort",
    "PosteriorDraws",
    "infer_like",
    "run_or_resume",
    "sample_model",
    # Fitting its errors.
    "ErrorModel",
    "FittedErrors",
    "build_error_model",
    "datasets_with_fitted_errors",
    "list_error_options",
    "marginalise_errors",
    # Its derivatives, and its best fit with a curve of a few given shapes.
    "ExactModel",
    "LeastSquares",
    "build_forward",
    # Testing a null hypothesis within it.
    "NullModel",
    "PriorBank",
    "estimate_evidence_from_prior",
    "draw_significances",
    "estimate_tail",
    # A result with its own kind of members.
    "Evidence",
    "GeneSums",
    "StoredRecord",
    "draw_prior_curves",
    "load_gene_sums",
    "load_method",
    "load_nested_sums",
    "nest_evidence",
    "nest_sums",
    # A batch of such results.
    "Bank",
    "Batch",
    "LikelihoodForm",
    "derive_band",
    "derive_draws",
    "find_typical_set",
    "running_blocks",
    "serve_all",
    "weigh_members",
    # Short formulas for that result.
    "GENES",
    "Formula",
    "Source",
    "Transform",
]
