"""The words that people use for parity classes and for columns."""

import re
import shlex
from functools import lru_cache

from fertjax.data import roles, words
from fertjax.data.histograms import MAX_PARITY, ParityClass
from fertjax.data.selection import where_flag
from fertjax.data.words import lowercase_words

TOTAL, SIZE, UNKNOWN, STATISTIC = "total", "size", "unknown", "statistic"
"""What a row or a column may hold in the place of a parity class."""
Meaning = ParityClass | str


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
        "frecuencia, anzahl, frauen, females, mulheres, donne"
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
    "year": _names("year, survey year, census year, annee, ano, jahr, anno, jaar"),
}
_NON_CLASSES = {
    TOTAL: _names(
        "total, totals, sum, all, grand total, all parities, all women, ensemble, gesamt, summe, insgesamt"
    ),
    SIZE: _COLUMNS["n"],
    UNKNOWN: _names(
        "unknown, not known, not stated, not reported, unspecified, missing, dk, don t know, ns, na, nan,"
        "no answer, refused, null, unknown parity, parity unknown, parity not stated"
    ),
}
_NOISE = re.compile(
    r"^(?:parity|ceb|count|percent|pct|women|[pnkx])[ _.=]*(?=\d)"
    rf"|(?<![a-z])(?:{words.CHILDREN})(?![a-z])"
    r"|[*\u2020\u2021]+$|\((?:[a-z%]|percent)\)$|\[\w\]$"
)
LONGEST_NAME = 300
_K = r"(\d{1,9})"
_MEAN = re.compile(r"(?:mean|average|moyenne|media|promedio|mittelwert|durchschnitt)\b")
_OF_PARITY = re.compile("number|no|of|children|ever|born|ceb|parity|family|size|completed|per|woman")
_RATIO = re.compile(r"ppr ?(?:\d\d?(?: (?:to )?\d\d?)?)?|(?:parity )?progression ratio")
_MONTH = (
    r"(?:jan|ene|gen|f[eé][bv]|m[aä]r|mrz|mrt|a[pvb]r|ma[yig]|mei|jui?[nl]|giu|lug|aug|ao[uû]|ago"
    r"|se[pt]|o[cku]t|ott|nov|d[eéi][cz])[a-z]?"
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?/\d\d?|[34]\d{4}"
    rf"|\d\d?[-. ]+{_MONTH}\.?([- ]\d+)?|{_MONTH}[- ]\d\d?",
    re.IGNORECASE,
)


def rank(name: str, role: str) -> int | None:
    """Return a name's rank among the usual names for a role, or None. A final "(...)" is ignored."""
    if len(name) > LONGEST_NAME:
        return None
    if role == "n" and is_total(name) and name[:5].lower() == TOTAL:
        name = TOTAL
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
def meaning(label: str) -> Meaning | None:
    """The class that a label names, or `TOTAL`, `SIZE`, `UNKNOWN` or `STATISTIC`; else None."""
    if len(label) > 80:
        return None
    if (parity := _parity_class(label)) is not None:
        return parity
    key = lowercase_words(label)
    if _MEAN.match(key) or key.startswith("median"):
        return STATISTIC
    if label.lower() in ("", ".", "?", "n/a", "#n/a") or words.is_only_no_answer(label):
        return UNKNOWN
    # A total may bear a footnote's number, or its unit in brackets.
    key = "total" if re.fullmatch(r"total ?\d?(?: ?\([^\d)]*\))?", label.lower()) else key.replace(" ", "")
    return next((kind for kind, names in _NON_CLASSES.items() if key in names), None)


def is_total(cell: object) -> bool:
    """Whether a label or a cell is a word for a total."""
    return meaning(str(cell)) == TOTAL


def is_known(phrase: str) -> bool:
    """Whether these words are, all of them, one usual name of a class or a column."""
    key, kind = lowercase_words(phrase).replace(" ", ""), meaning(phrase)
    if isinstance(kind, ParityClass) or names_mean_parity(phrase):
        return True
    is_listed = any(key in names for names in (*_COLUMNS.values(), *_NON_CLASSES.values()))
    return is_listed or (
        (roles.names_age(phrase) or roles.names_cohort(phrase)) and not re.search(r"\d", phrase)
    )


def names_mean_parity(name: str) -> bool:
    """Whether this is the mean of the parities, and not that of an age or of the living children."""
    key = lowercase_words(name)
    return bool(_MEAN.match(key)) and all(map(_OF_PARITY.fullmatch, key.split()[1:]))


def names_a_time(name: str) -> bool:
    """Whether this is a usual name for a year or a cohort."""
    return rank(name, "year") is not None or roles.names_cohort(name)


def names_ratio(name: str) -> bool:
    """Whether this is a name for a parity progression ratio, such as PPR0_1."""
    return name[:1] in "pP" and bool(_RATIO.fullmatch(lowercase_words(name)))


def _parity_class(label: str) -> ParityClass | None:
    text = words.without_accents(re.sub("[¹²³\u2070-\u2079]", "", label))
    if text in ("no", "sin", "un"):
        return None
    # Words in brackets after a zero can only explain it. After another number they may open the class.
    text = _NOISE.sub("", re.sub(r"^0 ?\([^\d+]*\)$", "0", text.lstrip("'")))
    text = re.sub(r"(?<=\d) ?\((\D+)\)$", r" \1", text)
    if not re.search(r"\d", text):
        text = re.sub(r"[a-z]+", lambda word: words.DIGITS_OF_WORD.get(word[0], word[0]), text)
    text = " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).replace("_", " ").split())
    if match := re.fullmatch(rf"{_K}(?:[.,]0+)?", text):
        return ParityClass(int(match[1]), int(match[1]))
    if match := re.fullmatch(rf"{_K} ?(?:{words.OR_MORE})|(?:{words.AT_LEAST}) ?{_K}", text):
        return ParityClass(int(match[1] or match[2]), None)
    if match := re.fullmatch(rf"(?:{words.MORE_THAN}) ?{_K}", text):
        return ParityClass(int(match[1]) + 1, None)
    if match := re.fullmatch(rf"{_K} ?(-|to|a|bis|and|or|&|et|ou|y|o|und|oder) ?{_K}", text):
        low, high = int(match[1]), int(match[3])
        return (
            ParityClass(low, high)
            if high == low + 1 or (high > low and match[2] in ("-", "to", "a", "bis"))
            else None
        )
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
            f"leave it out with {where_flag(f'{column}!={label}')}"
        )
    cause = "is negative" if re.fullmatch(r"-\d+", label) else "is not a number of children"
    return (
        f"parity {label[:60]!r} {cause}; a class reads like 3, 5-6 or 10+. Say what it stands for with "
        f"--columns {shlex.quote(f'unknown={label[:60]}')}, or with total, 0 or 10+ in the place of unknown"
    )
