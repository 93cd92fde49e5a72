"""Units that end a heading with no brackets, as in `conc_mM` and `speed km/s`."""

import re

from gamejax.data.tables.columns import roles
from gamejax.support import units

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
# Headings are often all in lower case, in which astropy does not know these.
_LOWER_CASE = re.compile(r"([pnumk]?)(v|a|w|j|hz|pa|ev|jy|ohm)")
_PARTS_PER = {"ppm": 1e-6, "ppb": 1e-9}
_MOST_WORDS = 5


def find_suffixes(name: str) -> list[str]:
    """What may be its unit, the longest first: `mg/L` and `1/L` for `conc_mg_per_L`."""
    text = name.strip().replace("µ", "u").replace("μ", "u").replace("/", " per ")
    words = re.split(r"[_\s]+", text)
    suffixes = []
    for start in range(1, len(words))[-_MOST_WORDS:]:
        if words[start] == "per" or roles.is_error(words[start]):
            continue
        factors = [word for word in words[start:] if word != "per" and not roles.is_error(word)]
        if words[start - 1] == "per":
            factors.insert(0, "1")
        # The 10 of run_10 numbers a column, but astropy would take it for a scale.
        if not all(map(str.isdigit, factors)):
            suffixes.append("/".join(factors))
    return suffixes


def find_factor(written: list[str], wanted: list[str]) -> float:
    """The factor between the first two of these texts that are units of one kind; otherwise 1."""
    for unit in written:
        for target in wanted:
            if unit == target:
                return 1.0
            factor = _convert(unit, target)
            if factor != 1:
                return factor
    return 1.0


def _convert(unit: str, target: str) -> float:
    if unit in _PARTS_PER and target in _PARTS_PER:
        return _PARTS_PER[unit] / _PARTS_PER[target]
    source = _LOWER_CASE.fullmatch(unit)
    goal = _LOWER_CASE.fullmatch(target)
    if source and goal and source[2] == goal[2]:
        return _PREFIXES[source[1]] / _PREFIXES[goal[1]]
    return units.factor_if_any(_spell_molar(unit), _spell_molar(target))


def _spell_molar(unit: str) -> str:
    return re.sub(r"^([pnum]?)M$", r"\1mol/L", unit)
