"""What the words of a heading suggest, in any field: a cause, a response, a label or an error."""

import enum
import re
import unicodedata

from gamejax.data.tables import names


class Hint(enum.IntEnum):
    """How strongly a name suggests x."""

    RESPONSE = -1
    NONE = 0
    # Set in one experiment and measured in another, as a temperature is.
    CONDITION = 1
    AXIS = 2


def _word_set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_DATES = _word_set(
    "date dates datetime timestamp stamp time day month period ym ymd yearmonth yyyymm yyyymmdd "
    "dt datum fecha data jour mois monat mes tag"
)
_AXES = _word_set(
    "time times date dates datetime timestamp year years yr month months week weeks day days "
    "hour hours minute minutes second seconds elapsed epoch mjd jd bjd hjd age dose dosage "
    "wavelength wavenumber lambda frequency freq predictor independent zeit jahr datum tiempo "
    "fecha ano temps annee tempo anno dosis"
)
_CONDITIONS = _word_set(
    "temperature temp concentration conc distance dist depth altitude elevation radius position "
    "angle theta phase range voltage energy ph volume strain load field latitude longitude "
    "channel step iteration cycle generation lag input substrate speed"
)
_RESPONSES = _word_set(
    "response signal value values flux intensity count counts rate yield absorbance output "
    "outcome result measurement measured observed reading amplitude level sales price revenue "
    "cases deaths population mean average anomaly dependent viability survival activity "
    "fluorescence transmittance reflectance luminosity magnitude mag od score "
    "growth"
)
_OTHER_QUANTITIES = _word_set(
    "humidity pressure rain rainfall precipitation wind salinity oxygen density mass height "
    "length width current power velocity acceleration force stress area cost profit min max "
    "median total fit fitted model predicted trend smoothed residual background baseline n z "
    "limit lower upper"
)
_ROW_NUMBERS = _word_set(
    "id uid pid idx index row rows rowname rownames rowid unnamed serial record key"
)
# These may also be what is varied, so they count only where they number the rows.
_COUNTERS = _word_set("no nr num number n i obs observation sample point entry case item seq")
_REPEATS = _word_set("rep replicate replicates repeat repetition trial run")
_GROUPS = _REPEATS | _word_set(
    "group series source station site sensor subject patient batch treatment condition category "
    "class type label name country region city species band filter device location plot "
    "specimen animal mouse participant person student tube"
)
_ERRORS = _word_set(f"{names.ERROR_WORDS.replace('|', ' ')} se sem stderr ci deviation")
_ERRORS_IN_OTHER_SCRIPTS = re.compile("误差|誤差|不确定|오차|погрешн|ошибк")
_WEIGHTS = _word_set(
    "w wt wts wgt wght weight weights precision prec ivar invvar var variance "
    "wgts inv inverse gewicht poids peso"
)
_NEAR_ERRORS = _word_set(
    "noise rms spread scatter delta sqrt tol tolerance accuracy sys syst stat pm ebar"
)
_PLACEHOLDER = re.compile(r"|[a-d]|(col|column|field|unnamed|var|[cfv])?[0-9]+")


def words(name: str) -> list[str]:
    """`Net_generation (GWh)` as net and generation."""
    text = re.sub(r"\([^)]*\)|\[[^]]*\]", " ", unicodedata.normalize("NFKD", name))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("σ", " sigma ")
    text = text.replace("λ", " lambda ").replace("θ", " theta ")
    letters = "".join(letter for letter in text if not unicodedata.combining(letter))
    return re.findall(r"[a-z]+", letters)


def hint_of(name: str) -> Hint:
    name_words = words(name)
    # What follows "per" is a unit, as in cases per day.
    if "per" in name_words:
        name_words = name_words[: name_words.index("per")]
    if name_words[:1] == ["t"]:
        # A capital T is a temperature as often as a time.
        return Hint.AXIS if name.lstrip("$ ").startswith("t") else Hint.CONDITION
    if _RESPONSES.intersection(name_words) or re.fullmatch(r"y[0-9]*", names.key(name)):
        return Hint.RESPONSE
    if _AXES.intersection(name_words):
        return Hint.AXIS
    return Hint.CONDITION if _CONDITIONS.intersection(name_words) else Hint.NONE


def is_placeholder(name: str) -> bool:
    """Whether `name` says nothing, as V1 or column 2."""
    return name.isascii() and bool(_PLACEHOLDER.fullmatch(names.key(name)))


def is_of_dates(name: str) -> bool:
    return bool(_DATES.intersection([*words(name), names.key(name)]))


def is_quantity(name: str) -> bool:
    """Whether `name` is that of something measured, and so of no error."""
    return hint_of(name) is not Hint.NONE or bool(_OTHER_QUANTITIES.intersection(words(name)))


def are_siblings(one: str, other: str) -> bool:
    """Whether two names are of one family, as y1 and y2, or CO2 and adjusted CO2."""
    return bool(set(words(one)) & set(words(other)))


def is_error(name: str) -> bool:
    joined = re.search(r"^(err|sigma|uncert)|(err|error|sigma|stdev)$", names.key(name))
    in_words = _ERRORS.intersection([*words(name), names.key(name)])
    return bool(joined or in_words or _ERRORS_IN_OTHER_SCRIPTS.search(name.casefold()))


def hints_at_error(name: str, y_name: str) -> bool:
    """Whether `name` is often, but not always, that of an error: noise, or e_mag beside mag."""
    name_words = words(name)
    if name_words[:1] in (["e"], ["s"], ["u"]) and name_words[1:] in ([], words(y_name)):
        return True
    return bool(_NEAR_ERRORS.intersection(name_words)) or "+/-" in name


def is_weight(name: str) -> bool:
    """Whether `name` may be a weight or a variance, which would be misread as σ."""
    return bool(_WEIGHTS.intersection([*words(name), names.key(name)])) and not is_placeholder(name)


def is_row_number(name: str) -> bool:
    name_words = words(name)
    if name_words and name_words[-1].endswith("id") and name_words[-1][:-2] in _GROUPS | _COUNTERS:
        return True
    return name.strip() in ("#", "№") or bool(name_words and name_words[-1] in _ROW_NUMBERS)


def is_counter(name: str) -> bool:
    return bool(_COUNTERS.intersection(words(name)[-1:]))


def is_group(name: str) -> bool:
    name_words = [word for word in words(name) if word not in _COUNTERS]
    return bool(_GROUPS.intersection(name_words[-1:]))


def is_repeat(name: str) -> bool:
    """Whether `name` tells repeats of one experiment apart."""
    return bool(_REPEATS.intersection(words(name)))
