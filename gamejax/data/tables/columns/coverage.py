"""How many σ a column of errors holds, by its heading: 2 for `err_2sd`, and 1.96 for `CI95`."""

import re
from statistics import NormalDist
from typing import NamedTuple

_SIGMA = r"(?:sigmas?|sig|sds?|stdev|std|sem|se|s)(?![a-z])"
_ERROR = r"(?:err|error|unc|uncertainty)"
_FACTOR = r"([1-6](?:\.[0-9]+)?)"
_MULTIPLES = (
    # The 2 of CO2sd belongs to the quantity, and so does that of sensor_2_sd.
    re.compile(rf"(?:(?<![a-z0-9.])|{_ERROR}){_FACTOR}[x*×]?{_SIGMA}"),
    re.compile(rf"(?:^|[(\[±]|{_ERROR}) *{_FACTOR}[ x*×-]+{_SIGMA}"),
    re.compile(rf"\bk *= *{_FACTOR}"),
)
_LEVEL = r"(?<![0-9.])(68(?:\.[0-9]+)?|80|90|95(?:\.[0-9]+)?|99(?:\.[0-9]+)?)(?![0-9])"
_INTERVAL = re.compile(r"(?<![a-z])(ci|c\.i\.|conf|confidence|moe|margin of error)(?![a-z])")
_ERROR_AT_LEVEL = re.compile(rf"{_LEVEL} ?%|(?:{_ERROR}|^u) ?{_LEVEL}$")
_USUAL_PERCENT = 95.0


class Coverage(NamedTuple):
    """The column is `multiple` × σ. For a confidence interval, `percent` is its level."""

    multiple: float
    percent: float | None = None


def read_coverage(name: str, y_name: str) -> Coverage:
    """What the heading `name` says. An interval of level p has the multiple Φ⁻¹((1 + p)/2)."""
    y_text = _spell_out(y_name)
    text = _drop_shared_words(_spell_out(name), y_text)
    for pattern in _MULTIPLES:
        match = pattern.search(text)
        if match:
            return Coverage(float(match[1]))
    level = re.search(_LEVEL, text)
    # Beside flux_90, err_90 is of a band and not of a level.
    if level and level[1] in re.findall(_LEVEL, y_text):
        level = None
    if _INTERVAL.search(text) or (level and _ERROR_AT_LEVEL.search(text)):
        percent = float(level[1]) if level else _USUAL_PERCENT
        if round(percent) == 68:
            return Coverage(1.0)
        return Coverage(NormalDist().inv_cdf((1 + percent / 100) / 2), percent)
    return Coverage(1.0)


def _spell_out(name: str) -> str:
    text = name.casefold().replace("σ", "sigma").replace("_", " ")
    text = re.sub(r"[$\\{}]", "", text)
    text = re.sub(r"\btwo", "2", text)
    return re.sub(r"\bthree", "3", text).strip()


def _drop_shared_words(text: str, y_text: str) -> str:
    """`text` without the first words that it shares with y's heading."""
    words = text.split()
    for word in y_text.split():
        if words[:1] != [word]:
            break
        words.pop(0)
    return " ".join(words)
