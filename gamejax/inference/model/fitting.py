"""Fitting a user's model: trace it, check it, and sample it where the user asks."""

import concurrent.futures
import contextlib
import dataclasses
import pickle
from collections.abc import Iterator
from functools import partial

import equinox as eqx
import jax
import numpy as np

from gamejax.data.dataset import describe_x_errors_and_limits
from gamejax.execution.resources import Resources
from gamejax.inference.dispatch import run_or_resume
from gamejax.inference.mcmc.chains import BlockRunner
from gamejax.inference.model.checks import check_derivatives, check_model, find_overreach
from gamejax.inference.model.forward import ModelForward, build_forward, find_centre
from gamejax.inference.model.model import Model
from gamejax.inference.model.sampling import sample_model
from gamejax.inference.model.summary import record_draws, thin_draws
from gamejax.inference.model.tracing import fingerprint_constants
from gamejax.inference.nonlinear.sampling import FULL
from gamejax.inference.posterior.model.checks import check_sampling
from gamejax.inference.posterior.model.posterior import ModelPosterior
from gamejax.inference.posterior.model.records import load_model_posterior
from gamejax.support.errors import InputError, warn
from gamejax.support.record import Record

# In how many draws of the posterior the curves are watched for leaving their range.
_WATCHED_DRAWS = 8


def fit_model(model: Model, seed: int, resources: Resources) -> ModelPosterior:
    """The posterior of any model, by the sampler of `nonlinear`."""
    forward = build_forward(model)
    with _explaining_solver_errors():
        check_model(model, forward)
        if resources.executor is None:
            work = partial(_sample_and_record, model, forward, seed)
        else:
            _check_sendable(model, resources)
            work = partial(_trace_and_sample, model, _predict_at_centre(model, forward), seed)
        header, arrays = run_or_resume(work, partial(_identify, model, forward, seed), resources)
    if header.get("overreach"):
        warn(f"in draws of the posterior, {header['overreach']}. It was read at the nearer end")
    post = load_model_posterior(header, arrays)
    if not post.method.is_exact:
        warn(check_sampling(is_exact=False, effective_size=0)[0])
    return post


def _sample_and_record(
    model: Model, forward: ModelForward, seed: int, run_blocks: BlockRunner
) -> Record:
    try:
        draws = sample_model(model, FULL, seed, run_blocks, forward)
    except (ValueError, ArithmeticError):
        # A derivative that is NaN stops the sampler at once. Only then is it worth compiling more.
        check_derivatives(model, forward)
        raise
    overreach = find_overreach(model, forward, thin_draws(draws, _WATCHED_DRAWS))
    return record_draws(model, forward, draws, seed) | Record({"overreach": overreach}, {})


def _trace_and_sample(
    model: Model, expected: np.ndarray, seed: int, run_blocks: BlockRunner
) -> Record:
    """The same on a worker, since a trace cannot be sent. Its globals may differ from ours."""
    forward = build_forward(model)
    found = _predict_at_centre(model, forward)
    tolerance = 1e-6 * np.abs(expected).max()
    if found.shape != expected.shape or not np.allclose(found, expected, 1e-6, tolerance):
        raise InputError(
            "the model predicts other values on the executor than here, so it reads a global that "
            "differs there; give that to predict by functools.partial"
        )
    return _sample_and_record(model, forward, seed, run_blocks)


def _predict_at_centre(model: Model, forward: ModelForward) -> np.ndarray:
    return np.concatenate([outcome.features for outcome in forward.evaluate(find_centre(model))])


def _check_sendable(model: Model, resources: Resources) -> None:
    if not isinstance(resources.executor, concurrent.futures.ProcessPoolExecutor):
        return
    for name, observation in model.observations.items():
        try:
            pickle.dumps(observation)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"the observation {name!r} cannot be sent to another process ({error}); define "
                "its functions at the top of a module, or use a Dask client, which sends any"
            ) from None


def _identify(model: Model, forward: ModelForward, seed: int) -> dict[str, object]:
    """What a checkpoint must match to be this fit's."""
    if any(program.code.calls_python for program in forward.programs):
        raise InputError(
            "the model has a callback, so a checkpoint could not tell whether it has changed; "
            "leave out checkpoint, and save the result instead"
        )
    datasets = [observation.data for observation in model.observations.values()]
    priors = [curve.prior() for curve in model.all_curves.values()]
    return {
        "data": [
            (
                fingerprint_constants(data),
                dataclasses.asdict(data.about),
                # The numbers alone do not tell a column of limits from one of errors in x.
                *describe_x_errors_and_limits(data),
            )
            for data in datasets
        ],
        "names": [list(model.all_curves), list(model.parameters), list(model.observations)],
        "curves": [repr(curve) for curve in model.all_curves.values()],
        "genes": [prior.genes for prior in priors],
        "parameters": [model.fixed_parameters, _fingerprint_priors(model)],
        "equations": [program.code.key for program in forward.programs],
        "constants": fingerprint_constants(forward),
        "seed": seed,
    }


def _fingerprint_priors(model: Model) -> list[str]:
    return [repr((name, jax.tree.leaves(prior))) for name, prior in model.free_parameters.items()]


@contextlib.contextmanager
def _explaining_solver_errors() -> Iterator[None]:
    """A solver of diffrax raises where it fails, and a sampler is bound to try such places."""
    try:
        yield
    except (eqx.EquinoxRuntimeError, jax.errors.JaxRuntimeError, ValueError) as error:
        if "EquinoxRuntimeError" not in f"{type(error).__name__} {error}":
            raise
        raise InputError(
            "a solver in the model raised an error for some values of the unknowns; pass "
            "throw=False to diffeqsolve, so that such values are only ruled out"
        ) from error
