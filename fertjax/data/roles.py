"""Tell whether a column could hold a weight, an age or the like, by its name and by its values."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fertjax.data.words import lowercase_words

Values = Float[np.ndarray, " row"]

_WEIGHT = re.compile(
    r"\w*(?:weights?|wgt|wght|wt)\d*|(?:wt|wgt|weight|ponder|gewicht|hochrech|expan|fexp)\w*|\w*gewicht"
    r"|p?w|pond|gew|pesos?|poids|factor|fator|fex|vikt|vekt|waga|вес|v005"
)
_OF_WEIGHT = re.compile(
    r"sampl\w*|survey|design|final|person\w*|individual\w*|wom[ae]n\w*|hh|household|post|strat\w*|cross|sectional"
    r"|national|analysis|population|normali[sz]ed|base|de|d|of|s|muestra\w*|amostra\w*|sondage|\d+"
)
_NO_WEIGHT = re.compile(r"birth|body|baby|child|over|under|unweighted|bwt")
BODY_WEIGHTS = (30, 160)
_AGE = re.compile(
    r"(?:(?:current|woman|women|mother|maternal|respondent|r|s|groupe?|grupos?|classe|tranche|de|d|faixa) ?)*"
    r"(?:ages?|edad(?:es)?|idade|etaria|alter|eta|leeftijd|alder|wiek|возраст|年龄|年齢|v01[23])"
    r"(?: ?(?:\d+|groups?|gro?u?p|gr|s?gruppe|cat\w*|band|class|range|y|yrs?|years?\d?|in|of"
    r"|at (?:interview|survey|census)|last birthday|exact|completed|the|woman|women|mother|respondent))*"
)
_AGE_RANGE = re.compile(r"\D{0,12}([1-9]\d) ?[^\d.,]{1,4}? ?([1-9]\d)\D{0,12}")
_OPEN_AGE = re.compile(r"\D{0,12}[1-9]\d\D{1,20}|(?:<|under|less than) ?[1-9]\d")
_COHORT = re.compile(
    r"(?:birth ?)?[ck]ohorte?|year of birth(?: of (?:woman|mother))?|birth ?year|generation"
    r"|annee de naissance|ano de nacimiento|(?:geburts)?jahrgang|geburtsjahr"
)
_IDENTIFIER = re.compile(
    r"(?:case|woman|mother|person|respondent|resp|ind|p)? ?id(?:ent\w*| ?no|p)?(?: (?:woman|mother))?"
    r"|uid|lopnr"
)
_OTHER_MEASURES = re.compile(
    r"income|wealth|wage|earn|salary|height|bmi|cluster|psu|strat|region|district|state|code|date|cmc|month"
    r"|year|born|birth|educ|school|score|household|hh|serial|id\b|\bage|age\b"
    r"|gdp|population|\bround\b|wave|mortality|u5mr|\brate\b|index|area|urban|duration|marri"
    r"|\blat|\blon|\binc\b|gain|distance"
)
NO_ANSWER_CODES = (7, 8, 9, 77, 88, 96, 97, 98, 99, 997, 998, 999, 9998, 9999)
YES_AND_NO = [1, 5]
"""As many American surveys code them."""
NOTICEABLE = 0.005
YEARS = (1700, 2200)


def names_weight(name: str) -> bool:
    """Whether this is a name for a sampling weight."""
    words = lowercase_words(name).split()
    is_all_known = all(_WEIGHT.fullmatch(word) or _OF_WEIGHT.fullmatch(word) for word in words)
    return is_all_known and any(map(_WEIGHT.fullmatch, words)) and not _NO_WEIGHT.search(" ".join(words))


def could_be_kilograms(name: str, values: Values) -> bool:
    """Whether a column called `peso`, `poids` or `Gewicht` may hold what the women themselves weigh."""
    is_bare = lowercase_words(name) in ("peso", "poids", "gewicht", "vikt", "vekt", "waga")
    return is_bare and not ((values < BODY_WEIGHTS[0]) | (values > BODY_WEIGHTS[1])).any()


def names_a_covariate(name: str) -> bool:
    """Whether this is a usual name for something that is neither women nor their weight."""
    return bool(_OTHER_MEASURES.search(lowercase_words(name)))


def could_be_weight(name: str, values: Values) -> bool:
    """Whether these are positive and uneven, and not the close-set whole numbers that codes are."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 or np.isnan(values).mean() > 0.1 or distinct[0] < 0:
        return False
    if names_a_covariate(name):
        return False
    if (distinct % 1).any():
        return True
    if are_years(values) or could_be_age(values):
        return False
    if np.nanmedian(values) >= 20:
        return bool(len(distinct) < np.ptp(distinct) / 4)
    # An oversample's weights are two values far apart, or a few multiples of one. Codes count up from 1.
    answers = np.setdiff1d(distinct, NO_ANSWER_CODES)
    if not 1 < len(answers) <= len(values) / 3 or answers[0] == 0 or answers.tolist() == YES_AND_NO:
        return False
    if len(answers) == 2:
        return bool(answers[1] >= max(4, 2 * answers[0]))
    return bool(answers[0] > 1 and not (answers % answers[0]).any())


def would_matter(weights: Values, parity: Values, is_named: bool = False) -> bool:
    """Whether these weights would move the mean parity. Under a weight's name, they need only be uneven."""
    known = (parity >= 0) & (weights > 0) & np.isfinite(weights)
    if not known.any() or not np.ptp(weights[known]):
        return False
    plain, weighted = parity[known].mean(), np.average(parity[known], weights=weights[known])
    return is_named or bool(abs(weighted - plain) > NOTICEABLE * plain)


def names_age(name: str) -> bool:
    """Whether this is a name for her present age, and not for an age at marriage or the like."""
    return len(name) < 60 and bool(_AGE.fullmatch(lowercase_words(re.sub(r"[(\[].*", "", name))))


def names_an_event(name: str) -> bool:
    """Whether an age under this name is that at some event, or a duration."""
    return bool(
        re.search(r"marri|wed|union|duration|first|last|birth|\bat\b|child|husband", lowercase_words(name))
    )


def could_be_age(values: Values) -> bool:
    """Whether these whole numbers run from youth into middle age."""
    known = values[~np.isnan(values)]
    return bool(len(known) and not (known % 1).any() and 10 <= known.min() < 40 <= known.max() <= 110)


def are_age_groups(labels: Sequence[str]) -> bool:
    """Whether these read like 15-19 and 50+."""
    ranges = [_AGE_RANGE.fullmatch(label.lower()) for label in labels]
    is_group = [bool(match) and int(match[2]) - int(match[1]) in (4, 5, 9, 10) for match in ranges if match]
    is_open = [
        bool(_OPEN_AGE.fullmatch(label.lower()))
        for label, match in zip(labels, ranges, strict=True)
        if not match
    ]
    return any(is_group) and sum(is_group) + sum(is_open) >= 0.7 * len(labels)


def youngest_age(label: object) -> float:
    """The lowest age of a label such as 45, 45-49 or Y45T49; NaN if it has none."""
    match = re.match(r"\D{0,12}(\d\d)(?!\d)", str(label))
    return float(match[1]) if match else np.nan


def are_years(values: Values) -> bool:
    """Whether these could be calendar years."""
    known = values[~np.isnan(values)]
    return bool(len(known) and YEARS[0] <= known.min() and known.max() <= YEARS[1])


def names_identifier(name: str) -> bool:
    """Whether this is a name for the number of a woman."""
    return bool(_IDENTIFIER.fullmatch(lowercase_words(name)))


def names_cohort(name: str) -> bool:
    """Whether this is a name for the women's year of birth."""
    return bool(_COHORT.fullmatch(lowercase_words(name)))
