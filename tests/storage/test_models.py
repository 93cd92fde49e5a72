import random

import jax
import numpy as np
import pytest
from model_draws import CASES, RATE, build_posterior
from storage.edits import write_edited

import gamejax as gj


@pytest.mark.parametrize(
    "build",
    [
        build_posterior,
        lambda: build_posterior().curves["drift"],
        lambda: build_posterior([RATE], [CASES]),
        lambda: build_posterior([], [CASES]),
    ],
)
def test_a_model_posterior_opens_as_it_was_saved(build, tmp_path):
    post = build()
    post.save(tmp_path / "post.npz")
    opened = gj.load(tmp_path / "post.npz")
    assert jax.tree.structure(opened) == jax.tree.structure(post)
    jax.tree.map(np.testing.assert_array_equal, opened, post)
    assert opened.method.evidence.header == {"kind": "plain"}
    np.testing.assert_array_equal(opened.method.evidence.arrays["numbers"], [0, 1, 2])


def test_a_damaged_file_is_refused_or_can_be_read(tmp_path):
    build_posterior().save(tmp_path / "post.npz")
    with np.load(tmp_path / "post.npz") as file:
        arrays = dict(file)
    generator = random.Random(0)
    refusals = 0
    for _ in range(150):
        edit = write_edited(arrays, tmp_path / "edited.npz", generator)
        try:
            opened = gj.load(tmp_path / "edited.npz")
        except gj.InputError:
            refusals += 1
            continue
        assert repr(opened), edit
        assert not np.isnan([part.chi2 for part in opened.residuals().values()]).any(), edit
        assert all(np.isfinite(band.value) for band in opened.parameters.values()), edit
    assert refusals > 75
