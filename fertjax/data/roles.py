"""Tell whether a column could hold a sex, a weight, an age or the like, by its name and by its values."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fertjax.data.words import is_no_answer, lowercase_words

Values = Float[np.ndarray, " row"]

WOMAN, MAN = "woman", "man"
_SEX = (
    "sex|gender|sexe|sexo|genero|genre|geschlecht|sesso|geslacht|kjonn|kjønn|kon|sukupuoli|płec|plec|pohlavi"
    "|cinsiyet|пол|性别|性別"
)
_WOMEN = (
    "females?|wom[ae]n|femmes?|feminin[oe]?|femenino|mujer(?:es)?|mulher(?:es)?|weiblich|frau(?:en)?|femmin[ae]"
    "|donn[ae]|vrouw(?:en)?|kvinn[aeo]r?|kvinder?|nainen|kobiet[ay]|zena|kad.n|жен\\w*|女性?"
)
_MEN = (
    "males?|m[ae]n|hommes?|masculino?|hombres?|varon(?:es)?|home[mn]s?|mannlich|mann(?:en|er)?|maschio?"
    "|uom(?:o|ini)|mand|mies|mezczyz\\w+|muz|erkek|муж\\w*|男性?"
)
# M is a man beside F, and a woman (mujer, mulher) beside H.
_INITIALS = (("f", "m"), ("f", "h"), ("m", "h"), ("w", "m"), ("v", "m"), ("k", "m"), ("ж", "м"))
_OWN = r"(?:respondent|resp|person|individual|r|p|is|of|the|s|code|cd|id|label|\d+)"
_WEIGHT = re.compile(
    r"\w*(?:weights?|wgt|wght|wt)\d*|(?:wt|wgt|weight|pond|gewicht|hochrech|expan|fexp)\w*|\w*gewicht"
    r"|p?w|gew|pesos?|poids|factor|fator|fex|vikt|vekt|waga|вес|v005"
)
_NO_WEIGHT = re.compile(
    r"birth|body|baby|child|\bkg\b|\blbs?\b|over ?weight|under ?weight|unweighted|bwt|naiss|nacer"
)
_AGE = re.compile(
    r"(?:(?:current|woman|women|mother|maternal|respondent|r|s|groupe?|grupos?|classe|tranche|de|d|faixa) ?)*"
    r"(?:ages?|edad(?:es)?|idade|etaria|alter|eta|leeftijd|alder|wiek|возраст|年龄|年齢)"
    r"(?: ?(?:\d+|groups?|gro?u?p|gr|s?gruppe|cat\w*|band|class|range|y|yrs?|years?\d?|in|of"
    r"|at (?:interview|survey|census)|last birthday|exact|completed|the|woman|women|mother|respondent))*"
)
_AGE_RANGE = re.compile(r"\D{0,12}([1-9]\d) ?(?:[-\u2013_]|to|a|à|bis) ?([1-9]\d)\D{0,12}")
_OPEN_AGE = re.compile(r"\D{0,12}[1-9]\d\D{1,20}|(?:<|under|less than) ?[1-9]\d")
_COHORT = re.compile(
    r"(?:birth ?)?[ck]ohorte?|year of birth(?: of (?:woman|mother))?|birth ?year|generation"
    r"|annee de naissance|ano de nacimiento|(?:geburts)?jahrgang|geburtsjahr"
)
_IDENTIFIER = re.compile(
    r"(?:case|woman|mother|person|respondent|resp|ind|p)? ?id(?:ent\w*)?(?: (?:woman|mother))?"
)
_OTHER_MEASURES = re.compile(
    r"income|wealth|wage|earn|salary|height|bmi|cluster|psu|strat|region|district|state|code|date|cmc|month"
    r"|year|born|birth|educ|school|score|household|hh|serial|id\b|\bage|age\b"
)
NOTICEABLE = 0.005
YEARS = (1700, 2200)


def names_sex(name: str) -> bool:
    """Whether this is a name for the person's own sex, and not for that of a child or a household's head."""
    pattern = rf"(?:{_OWN} ?)*(?:{_SEX}|female|male)(?: ?{_OWN})*"
    return len(name) < 60 and bool(re.fullmatch(pattern, lowercase_words(name)))


def names_anothers_sex(name: str) -> bool:
    """Whether a column of sexes is that of a child, a partner or a household's head."""
    return bool(
        re.search(
            r"child|kid|baby|birth|head|spouse|partner|interviewer|enfant|hij|chef|jefe|^b4|v151|hv219|_\d+$",
            name.lower(),
        )
    ) and not names_sex(name)


def sexes(name: str, labels: Sequence[str], is_named: bool) -> list[str | None] | None:
    """`WOMAN`, `MAN` or None for each of a column's distinct values; or None if they do not tell the sexes.

    Words for the sexes speak for themselves. Initials and codes count only in a column that `is_named` a sex.
    """
    plain = [re.sub(r"^\d+ (?=\D)", "", lowercase_words(label)) for label in labels]
    found = [
        WOMAN if re.fullmatch(_WOMEN, one) else MAN if re.fullmatch(_MEN, one) else None for one in plain
    ]
    answers = {one for one in plain if one not in ("", "na", "nan") and not is_no_answer(one)}
    if any(found) and (is_named or 2 * sum(map(bool, found)) > len(answers)):
        return found
    pairs: Sequence[tuple[str, str]] = _INITIALS[:1]
    if is_named:
        # ISO 5218, which nearly every survey follows, has 1 for men, 2 for women and 9 for no answer.
        pairs, answers = [*_INITIALS, ("2", "1")], answers - {"9", "99"}
        words = lowercase_words(name).split()
        if "female" in words or "male" in words:
            order = 1 if "female" in words else -1
            pairs = [pair[::order] for pair in (("1", "0"), ("true", "false"), ("yes", "no"))]  # type: ignore[misc]
    for woman, man in pairs:
        if answers == {woman, man}:
            return [{woman: WOMAN, man: MAN}.get(one) for one in plain]
    return None


def names_weight(name: str) -> bool:
    """Whether this is a name for a sampling weight."""
    words = lowercase_words(name)
    return any(map(_WEIGHT.fullmatch, words.split())) and not _NO_WEIGHT.search(words)


def could_be_weight(name: str, values: Values) -> bool:
    """Whether these are positive and uneven, and not the close-set whole numbers that codes are."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 or np.isnan(values).mean() > 0.1 or distinct[0] < 0:
        return False
    if _OTHER_MEASURES.search(lowercase_words(name)):
        return False
    if (distinct % 1).any():
        return True
    is_spread = len(distinct) < np.ptp(distinct) / 4
    return bool(is_spread and np.nanmedian(values) >= 20 and not (are_years(values) or could_be_age(values)))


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
