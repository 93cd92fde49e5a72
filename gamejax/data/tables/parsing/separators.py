"""Whether a point or a comma in a column marks decimals or thousands."""

import re

import numpy as np

from gamejax.data.tables import cells
from gamejax.support.errors import InputError

_POINT_BEFORE_THREE = re.compile(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}")
_BELOW_A_THOUSAND = re.compile(r"[-+]?[0-9]{1,3}")


def may_group(texts: list[str], mark: str) -> bool:
    """Whether, in a file with the decimal `mark`, the other mark in this column is of thousands.

    It is, unless the column has decimals and no number that surely has thousands.
    """
    other = cells.OTHER_MARK[mark]
    has_thousands = any(other in text and cells.shows_mark(text, mark) for text in texts)
    return has_thousands or not any(mark in text for text in texts)


def doubt_points(texts: list[str], has_semicolons: bool) -> str:
    """A warning if points that are read as decimal marks may be of thousands; else "".

    Files with semicolons come from countries where they usually are, so there a column such as
    850, 950, 1.050 gets a question instead.
    """
    present = [text for text in texts if not cells.is_absent(text)]
    pointed = [text for text in present if _POINT_BEFORE_THREE.fullmatch(text)]
    whole = [text for text in present if _BELOW_A_THOUSAND.fullmatch(text)]
    if not pointed or len(pointed) + len(whole) < len(present):
        return ""
    remedy = "give decimal=',' (--decimal ,) for thousands, or decimal='.' for decimals"
    is_mixed = _is_steadier_as_thousands(pointed, whole)
    if is_mixed and has_semicolons:
        raise InputError(f"the point in {pointed[0]} could mark decimals or thousands; {remedy}")
    if is_mixed or (has_semicolons and not whole):
        return f"the point in {pointed[0]} is read as a decimal mark; {remedy}"
    return ""


def are_split_thousands(last_column: list[str]) -> bool:
    """Whether every cell could be the end of a number that was cut at its thousands."""
    return all(re.fullmatch(r"[0-9]{3}(\.[0-9]*)?", text) for text in last_column)


def _is_steadier_as_thousands(pointed: list[str], whole: list[str]) -> bool:
    """Whether, in logarithms, the pointed numbers lie nearer the others if they are thousands."""
    sizes = np.abs(np.array(whole, float))
    if not sizes.any():
        return False
    gap = np.log10(sizes[sizes > 0]).mean() - np.log10(np.abs(np.array(pointed, float))).mean()
    return bool(gap > 1.5)
