"""What a column's name says that it is."""

import functools
import re
import unicodedata
from collections.abc import Sequence

# In order of preference, where a table has several.
X_NAMES = (
    "zhd",
    "z",
    "redshift",
    "zcmb",
    "zeff",
    "zobs",
    "rotverschiebung",
    "corrimiento",
    "corrimientoalrojo",
    "decalage",
    "decalageverslerouge",
    "desvioparaovermelho",
    "x",
    "zhel",
    "zhelio",
)
HUBBLE_NAMES = (
    "h",
    "hz",
    "hobs",
    "hzobs",
    "hubble",
    "hubbleparameter",
    "hubblerate",
    "parametrodehubble",
    "parametredehubble",
)
MAGNITUDE_NAMES = ("mbcorr", "mb")
MODULUS_NAMES = (
    "mush0es",
    "mu",
    "muz",
    "muobs",
    "dlmag",
    "distmod",
    "distancemodulus",
    "modulus",
    "entfernungsmodul",
    "modulodedistancia",
    "modulededistance",
    *MAGNITUDE_NAMES,
)
OTHER_Y_NAMES = (
    "y",
    "signal",
    "fsigma8",
    "fsigma8z",
    "fs8",
    "value",
    "wert",
    "valor",
    "valeur",
    "valore",
)
Y_NAMES = {"hubble": HUBBLE_NAMES, "distance-modulus": MODULUS_NAMES, "generic": OTHER_Y_NAMES}

ERROR_WORDS = (
    "sigma|1sigma|sig|err|error|errors|unc|uncertainty|std|stdev|stddev|sd|fehler|unsicherheit|"
    "erreur|incertitude|errore|incertezza|erro|incerteza|incertidumbre"
)
_SIDES = "plus|minus|up|upper|low|lower|lo|hi|high|down|pos|neg|p|m"
_INTERVAL = re.compile(r"[0-9]*ci[0-9]*")
_ONE_PLUS_Z = r"1\s*\+\s*z|z\s*\+\s*1"
_TRANSFORMED = re.compile(rf"{_ONE_PLUS_Z}|^\W*(log|ln|lg)|^\W*(a|scale.?factor)\W*$")
# 95% is an interval's level, and not the unit of a relative error.
_NOT_SIGMA = re.compile(
    r"(?<!68|90|95|99)%|percent|weight|variance|^i?var|var$|sigma2$|(^|[^a-z])rel|frac"
)


@functools.lru_cache(maxsize=2**14)
def key(name: str) -> str:
    """A name without case, accents, units or markup: `$\\sigma_{H(z)}$ [km/s/Mpc]` is `sigmah`."""
    text = unicodedata.normalize("NFKD", name).casefold()
    if "±" in text:
        return "error"
    text = re.sub(r"-\s*$", "minus", text)
    text = re.sub(r"\+\s*$", "plus", text)
    for symbol, word in {"σ": "sigma", "μ": "mu", "δ": "delta", "+/-": "error"}.items():
        text = text.replace(symbol, word)
    # Brackets that hold 1 + z are part of a formula, not an argument or a unit.
    text = re.sub(rf"\(\s*({_ONE_PLUS_Z})\s*\)", r"\1", text)
    text = re.sub(
        r"\\(math|text)[a-z]*|\\rm|\([^)]*\)|\[[^]]*\]|\b(in |en )?(km\b.*|mag$)|[_/]km.*", "", text
    )
    return re.sub(r"[^a-z0-9]", "", text)


def is_error_of(name: str, quantity: str) -> bool:
    """Whether `name` is an error word joined to the name `quantity`, or to another of its names."""
    quantity_key = key(quantity)
    if not quantity_key:
        return False
    if quantity_key in HUBBLE_NAMES:
        forms = f"h|hz|{quantity_key}"
    elif quantity_key == "muz":
        forms = "mu|muz"
    else:
        forms = quantity_key
    before = f"(({ERROR_WORDS})(of|on|in|de)?|delta|[des])({forms})"
    after = f"({forms})({ERROR_WORDS})(diag|final|renorm)?"
    return bool(re.fullmatch(f"{before}|{after}", key(name)))


def is_bare_error(name: str) -> bool:
    return bool(re.fullmatch(ERROR_WORDS, key(name)))


def mentions_error(name: str) -> bool:
    return key(name) not in OTHER_Y_NAMES and bool(
        re.search(f"^({ERROR_WORDS})|({ERROR_WORDS})$|err", key(name))
    )


def is_one_sided(name: str, quantity: str) -> bool:
    """Whether `name` is one side of an asymmetric error of `quantity`."""
    # The M of M_err is the quantity, and no minus.
    if is_error_of(name, quantity) and key(quantity) in _SIDES.split("|"):
        return False
    rests = {
        re.sub(pattern, "", key(name), count=1)
        for side in _SIDES.split("|")
        for pattern in (f"^{side}", f"{side}$")
    }
    return any(
        is_bare_error(rest) or is_error_of(rest, quantity) or _INTERVAL.fullmatch(rest)
        for rest in rests - {key(name)}
    )


def is_for_plots(name: str) -> bool:
    """Whether `name` is one of Pantheon+'s errors, which its release says not to fit with."""
    return key(name).endswith("errdiag")


def is_not_sigma(name: str) -> bool:
    """Whether `name` is a weight, a variance or a relative error, which would be misread as σ."""
    return bool(_NOT_SIGMA.search(name.casefold()) or _NOT_SIGMA.search(key(name)))


def is_transformed(name: str) -> bool:
    """Whether `name` is a function of z or of H, such as 1 + z, the scale factor or H/(1 + z)."""
    return bool(_TRANSFORMED.search(name.casefold()))


def with_unit_apart(name: str) -> tuple[str, str]:
    """`voltage [mV]` as its name and its unit, which is "" if it states none."""
    match = re.fullmatch(r"(.*?)(?:\s*\[([^]]*)\]|\s+\(([^)]*)\))", name.strip())
    if not match:
        return name, ""
    bare_name, in_square_brackets, in_round_brackets = match.groups("")
    unit = in_square_brackets or in_round_brackets
    return bare_name, unit.strip()


def roles_among(candidates: Sequence[str]) -> int:
    """How many of x, y and σ these names offer."""
    keys = set(map(key, candidates))
    y_names = [name for name in candidates if any(key(name) in known for known in Y_NAMES.values())]
    has_error = any(
        mentions_error(name) or any(is_error_of(name, y) for y in y_names[:5])
        for name in candidates
    )
    has_x = not keys.isdisjoint(X_NAMES)
    has_y = bool(y_names)
    return sum([has_x, has_y, has_error])
