import io

import pytest

import gamejax as gj
from gamejax.support.terminal import in_ascii, spell_out_on

LINE = "χ² = 3, H₀ = 71 ± 2, Ωm, w′ = −1, ΛCDM, σ8, résultats/数"
SPELT = "chi2 = 3, H0 = 71 +/- 2, Omega_m, w' = -1, LCDM, sigma8, "


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("utf-8", LINE),
        ("cp1252", SPELT + r"résultats/\u6570"),
        ("ascii", SPELT + r"r\xe9sultats/\u6570"),
    ],
)
def test_a_stream_gets_what_it_can_show(encoding, shown):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    spell_out_on(stream)
    print(LINE, end="", file=stream, flush=True)
    assert stream.buffer.getvalue().decode(encoding) == shown
    assert in_ascii(LINE).startswith(SPELT)


def test_what_print_shows_is_ascii(fit, posterior):
    bad = gj.combine(["x"], gj.Dataset([0, 1, 2], [9, 1, 2], 0.1, about=gj.About("Ω")))
    for shown in (fit, posterior, fit.band(0.5), posterior.formula(), bad.diagnostics(), bad.data):
        assert repr(shown).isascii()
    assert "best chi2" in repr(fit)
