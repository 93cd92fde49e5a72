"""`gamejax forecast`."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose


def test_it_writes_the_truth_and_the_errors(gamejax, tmp_path):
    status, out, err = gamejax("forecast", "desi+cmb", "--truth", "w0=-0.7", "--mocks", 2)
    assert (status, err) == (0, "")
    assert "Mocks that reject" in out
    table = np.genfromtxt(tmp_path / "results/forecast.csv", delimiter=",", names=True)
    summary = json.loads((tmp_path / "results/forecast.json").read_text("utf-8"))
    assert_allclose(table["true_w"], -0.7)
    assert np.all(np.abs(table["median_w"] + 0.7) < 3 * table["w_error"])
    assert summary["rejection_rate"]["3"] > 0.9
    assert any("DESI" in citation for citation in summary["cite"])
    assert (tmp_path / "results/forecast.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--truth", "w=-1"), "takes h0"), (("--error-scale", "half"), "NAME=NUMBER")],
)
def test_bad_flags_are_named(gamejax, flags, cause):
    status, _, err = gamejax("forecast", "desi+cmb", *flags)
    assert status == 2
    assert cause in err
