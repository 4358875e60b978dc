"""The words that people use for parity classes and for columns."""

import re
import unicodedata
from functools import lru_cache

from fertjax.data.histograms import MAX_PARITY, ParityClass

TOTAL, SIZE, UNKNOWN, STATISTIC = "total", "size", "unknown", "statistic"
"""What a row or a column may hold in the place of a parity class."""


def lowercase_words(name: object) -> str:
    """A name without its case, accents and punctuation."""
    text = unicodedata.normalize("NFKD", str(name)).casefold().replace("%", " percent ")
    return " ".join(re.findall(r"[^\W_]+", "".join(c for c in text if not unicodedata.combining(c))))


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.replace(" ", "") for name in text.split(","))


# In each list the likeliest name comes first.
_COLUMNS = {
    "survey": _names(
        "survey, survey id, survey name, survey code, sample, dataset, study, enquete, encuesta"
    ),
    "parity": _names(
        "parity, parities, ceb, children ever born, number of children ever born, no of children ever born,"
        "total children ever born, children born, v201, chborn num, number of children, no of children,"
        "num children, n children, nb children, children, childs, kids, n kids, num kids, live births,"
        "number of live births, number of births, births, completed parity, family size, parite, paridad,"
        "paridez, paritat, kinderzahl, kinder, enfants, nombre d enfants, hijos, numero de hijos, k"
    ),
    "count": _names(
        "count, counts, freq, frequency, women, number of women, no of women, n women, num women,"
        "weighted count, weighted n, cases, n, number, value, total, effectif, effectifs, femmes, mujeres,"
        "frecuencia, anzahl, frauen"
    ),
    "percent": _names(
        "percent, percentage, percentages, pct, perc, percent of women, percentage of women, women percent,"
        "share, share of women, proportion, prop, fraction, pourcentage, porcentaje, prozent"
    ),
    "n": _names(
        "n, sample size, number of women, no of women, n women, num women, total women, women, base, size,"
        "total n, n total, number, total, totals, sum, all, grand total"
    ),
    "weight": _names("weight, weights, wt, wgt, sample weight, sampling weight, survey weight, pweight"),
    "age": _names("age, ages, age group, age of woman, age of mother"),
}
_NON_CLASSES = {
    TOTAL: _names("total, totals, sum, all, grand total, all parities, all women, ensemble, gesamt, summe"),
    SIZE: _COLUMNS["n"],
    UNKNOWN: _names(
        "unknown, not known, not stated, not reported, unspecified, missing, dk, don t know, ns, na, nan,"
        "no answer, refused, null, unknown parity, parity unknown, parity not stated"
    ),
}
_WORDS = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen"
_DIGITS_OF_WORD = {word: str(k) for k, word in enumerate(_WORDS.split())} | {
    "none": "0",
    "childless": "0",
    "no": "0",
}
_NOISE = re.compile(
    r"^(?:parity|ceb|count|percent|pct|women|[pnkx])[ _.=]*(?=\d)"
    r"|(?<![a-z])(?:child(?:ren)?|kids?|births?)(?![a-z])"
    r"|[*\u2020\u2021]+$|\((?:[a-z%]|percent)\)$|\[\w\]$"
)
_K = r"(\d{1,9})"
_MORE = (
    r"\+|plus|(?:or|and|&|\+) ?(?:more|over|above|higher|up|greater|\+)|(?:et|ou) (?:plus|\+|mais)"
    r"|[yo] m[aá]s|(?:und|oder) mehr"
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?/\d\d?|\d\d?[-. ]+[a-zé]{3,4}\.?([- ]\d+)?"
    r"|[a-z]{3}[- ]\d\d?|[34]\d{4}",
    re.IGNORECASE,
)


def rank(name: str, role: str) -> int | None:
    """Return a name's rank among the usual names for a role, or None. A final "(...)" is ignored."""
    if role == "parity" and name.startswith(("(", "[")):
        return None  # A unit, in a row below the header.
    for text in (name, re.sub(r"\s*[(\[].*[)\]]$", "", name)):
        if (key := lowercase_words(text).replace(" ", "")) in _COLUMNS[role]:
            return _COLUMNS[role].index(key)
    return None


def says_percent(name: str) -> bool:
    """Whether a column's name says that it holds percentages or shares."""
    words = lowercase_words(name).split()
    return rank(name, "percent") is not None or "percent" in words or "pct" in words


@lru_cache(maxsize=4096)
def meaning(label: str) -> ParityClass | str | None:
    """The class that a label names, or `TOTAL`, `SIZE`, `UNKNOWN` or `STATISTIC`; else None."""
    if len(label) > 80:
        return None
    if (parity := _parity_class(label)) is not None:
        return parity
    key = lowercase_words(label)
    if re.match(r"(mean|median|average)\b", key):
        return STATISTIC
    if label.lower() in ("", ".", "?", "n/a", "#n/a"):
        return UNKNOWN
    return next((kind for kind, names in _NON_CLASSES.items() if key.replace(" ", "") in names), None)


def is_total(cell: object) -> bool:
    """Whether a label or a cell is a word for a total."""
    return meaning(str(cell)) == TOTAL


def _parity_class(label: str) -> ParityClass | None:
    text = unicodedata.normalize("NFKC", re.sub("[¹²³\u2070-\u2079]", "", label)).lower()
    if text == "no":
        return None
    text = _NOISE.sub("", text.lstrip("'"))
    text = re.sub(r"[a-z]+", lambda word: _DIGITS_OF_WORD.get(word[0], word[0]), text)
    text = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).replace("_", " ").split())
    if match := re.fullmatch(rf"{_K}(?:[.,]0+)?", text):
        return ParityClass(int(match[1]), int(match[1]))
    if match := re.fullmatch(rf"{_K} ?(?:{_MORE})|(?:>=|≥|at least) ?{_K}", text):
        return ParityClass(int(match[1] or match[2]), None)
    if match := re.fullmatch(rf"(?:>|more than|over) ?{_K}", text):
        return ParityClass(int(match[1]) + 1, None)
    if match := re.fullmatch(rf"{_K} ?(-|to|and|or|&) ?{_K}", text):
        low, high = int(match[1]), int(match[3])
        return ParityClass(low, high) if high == low + 1 or (high > low and match[2] in ("-", "to")) else None
    return None


def is_possible(parity: ParityClass) -> bool:
    """Whether a class lies within the limit on parity."""
    return max(parity.low, parity.high or 0) <= MAX_PARITY


def looks_like_date(label: str) -> bool:
    """Whether a spreadsheet may have made this out of a class such as 5-6."""
    return bool(_DATE.fullmatch(label))


def objection(label: str, column: str = "parity") -> str:
    """Why a label is no parity class that can be used, and what to do."""
    if looks_like_date(label):
        return (
            f"parity {label!r} looks like a date, which a spreadsheet makes of a class such as 5-6; "
            "write that class as '5 to 6'"
        )
    if isinstance(meaning(label), ParityClass):
        return (
            f"parity {label} is past the limit of {MAX_PARITY}; if it is a code for no answer, "
            f"leave it out with --where '{column}!={label}'"
        )
    cause = "is negative" if re.fullmatch(r"-\d+", label) else "is not a number of children"
    return f"parity {label[:60]!r} {cause}; a class reads like 3, 5-6 or 10+"
