"""A column that says what each row measures, as BAO files have."""

import re

import numpy as np

from gamejax.data.tables.table import Table
from gamejax.support.errors import InputError

_OVER_SOUND_HORIZON = re.compile(r"d([mhv])(?:over)?r(?:s|d|drag)")
_ALCOCK_PACZYNSKI = re.compile(r"fap|dm(?:over)?dh")
_GROWTH = re.compile(r"f(?:sigma|sig|s)8z?")
# A label of some distance or rate beside the sound horizon, whether or not it can be used.
_OF_BAO = re.compile(
    r"(?:bao)?(?:d[mhval]|hz?|r[sd])(?:over|times)?(?:r(?:s|d|drag)|d[mhva])(?:fid)?\d*"
)
# One of these could be a method or an author, but two different ones are quantities.
_BARE = re.compile(r"d[mhval]r?|hz?|(?:alpha|q)?(?:iso|perp|par|ap)")
# No distance within the visible universe is this many sound horizons.
_MOST_HORIZONS = 100


def quantities_of(table: Table, rows: np.ndarray, y: np.ndarray) -> tuple[str, ...]:
    """What each of `rows` measures, if a column says so."""
    for column in table.text_columns:
        if not _are_labels(table.head(column)):
            continue
        texts = table.texts(column)
        labels = [texts[row] for row in rows]
        quantities = tuple(map(_parse_quantity, labels))
        for row, value, label, quantity in zip(rows, y, labels, quantities, strict=True):
            if quantity.startswith("D_") and value > _MOST_HORIZONS:
                raise InputError(
                    f"{table.place(row)}: {label} is {value:g}, so it is a distance scaled by a "
                    "fiducial r_d, as BOSS gives them; divide it and its errors by that r_d"
                )
            if not quantity:
                raise InputError(
                    f"{table.place(row)}: the quantity {label[:40]!r} cannot be used; give each "
                    "row as DM_over_rs, DH_over_rs, DV_over_rs, F_AP or f_sigma8"
                )
        return quantities
    return ()


def is_growth(name: str) -> bool:
    return bool(_GROWTH.fullmatch(_strip_markup(name)))


def _parse_quantity(label: str) -> str:
    distance = _OVER_SOUND_HORIZON.fullmatch(_strip_markup(label)) if "*" not in label else None
    if distance:
        return f"D_{distance[1].upper()}"
    if "*" not in label and _ALCOCK_PACZYNSKI.fullmatch(_strip_markup(label)):
        return "F_AP"
    return "fsigma8" if is_growth(label) else ""


def _are_labels(texts: list[str]) -> bool:
    words = set(map(_strip_markup, texts))
    patterns = (_GROWTH, _OF_BAO, _ALCOCK_PACZYNSKI)
    certain = any(pattern.fullmatch(word) for pattern in patterns for word in words)
    return certain or len(list(filter(_BARE.fullmatch, words))) > 1


def _strip_markup(label: str) -> str:
    text = label.casefold().replace("σ", "sigma")
    return re.sub(r"\\(?:math|text)[a-z]*|\\rm|\(z\)|[^a-z0-9]", "", text)
