"""Tell whether a column separates men from women: by its name, by its labels, and by who has children."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fertjax.data.roles import are_age_groups, names_age
from fertjax.data.words import is_no_answer, lowercase_words

MOST_LABELS = 6
FEWEST_IN_GROUP = 10
_SEX = (
    "sex|gender|gndr|hv104|sexe|sexo|genero|genre|geschlecht|sesso|geslacht|kjonn|kjønn|kon|sukupuoli|płec|plec"
    "|pohlavi|cinsiyet|пол|性别|性別"
)
_WOMEN = (
    "females?|wom[ae]n|femmes?|feminin[oe]?|femenino|mujer(?:es)?|mulher(?:es)?|weiblich"
    "|frau(?:en)?|femmin[ae]|donn[ae]|vrouw(?:en)?|kvinn[aeo]r?|kvinder?|nainen|kobiet[ay]|zena|kad.n|жен\\w*|女性?"
)
_MEN = (
    "males?|m[ae]n|hommes?|masculino?|hombres?|varon(?:es)?|home[mn]s?|mannlich|mann(?:en|er)?|maschio?"
    "|uom(?:o|ini)|mand|mies|mezczyz\\w+|muz|erkek|муж\\w*|男性?"
)
# M is a man beside F, and a woman (mujer, mulher) beside H.
_INITIALS = (("f", "m"), ("f", "h"), ("m", "h"), ("w", "m"), ("v", "m"), ("k", "m"), ("ж", "м"))
_OWN = r"(?:respondent|resp|person|individual|r|p|is|of|the|s|code|cd|id|label|assigned|at|birth|\d+)"
_ANOTHERS = re.compile(
    r"child|kid|baby|born|first|last|head|hoh|\bhh|spouse|partner|interviewer|enfant|aine|hij|ultim|chef|jefe"
    r"|^b4|v151|hv219"
)
_MARITAL = re.compile(r"marr|marit|union|wed|partner|spouse|single|sexual")


class Sexes(NamedTuple):
    """Labels of one column. `women` is empty if the column does not say which they are, or has none."""

    women: list[str]
    men: list[str]
    is_certain: bool
    """Whether the men can be left out without asking."""


def names_sex(name: str) -> bool:
    """Whether this is a name for the person's own sex, and not for that of a child or a household's head."""
    pattern = rf"(?:{_OWN} ?)*(?:{_SEX}|female|male|woman|mujer|femme)(?: ?{_OWN})*"
    return len(name) < 60 and bool(re.fullmatch(pattern, lowercase_words(name)))


def sex_named_by(label: str) -> str | None:
    """Return "women" or "men", if a label is a word for one of them."""
    word = re.sub(r"^\d+ (?=\D)", "", lowercase_words(label))
    return "women" if re.fullmatch(_WOMEN, word) else "men" if re.fullmatch(_MEN, word) else None


def judge(
    names: Sequence[str],
    labels: Sequence[str],
    label_of_row: Int[np.ndarray, " row"],
    parity: Float[np.ndarray, " row"] | None,
    is_given: bool = False,
) -> Sexes | None:
    """What a column says of the sexes; None if it is no sex, or shows no men.

    `names` are its name and any title. `parity` is None where rows are not people.
    """
    is_named = is_given or any(map(names_sex, names))
    answers = [
        one for one in labels if lowercase_words(one) not in ("", "na", "nan") and not is_no_answer(one)
    ]
    if len(labels) > MOST_LABELS or (not is_named and _ANOTHERS.search(lowercase_words(" ".join(names)))):
        return None
    childless = [] if parity is None else _groups_without_children(labels, label_of_row, parity)
    women, men = _by_words(answers, is_named)
    if not women and not men and is_named:
        women, men = _by_codes(names, [one for one in answers if one not in ("9", "99")])
        # Codes are a convention only. Whoever has the children are the women.
        if women and women == childless:
            women, men = men, women
    if men:
        women = women or [one for one in answers if one not in men]
        return Sexes(women, men, is_certain=is_named or men == childless)
    if women:
        return None
    # The young and the unmarried may have no children either.
    is_explained = _MARITAL.search(" ".join(names).lower()) or names_age(names[0]) or are_age_groups(answers)
    if len(answers) == 2 and len(childless) == 1 and not is_explained:
        return Sexes([one for one in answers if one not in childless], childless, is_certain=is_named)
    return Sexes([], [], is_certain=False) if is_named and len(answers) > 1 else None


def _by_words(labels: Sequence[str], is_named: bool) -> tuple[list[str], list[str]]:
    women, men = ([one for one in labels if sex_named_by(one) == sex] for sex in ("women", "men"))
    if (women or men) and (is_named or 2 * len(women + men) > len(labels)):
        return women, men
    return _pair_among(labels, _INITIALS if is_named else _INITIALS[:1])


def _by_codes(names: Sequence[str], labels: Sequence[str]) -> tuple[list[str], list[str]]:
    """A column such as `female` answers yes or no. Any other follows ISO 5218: 1 for men and 2 for women."""
    asked = next(filter(None, map(sex_named_by, lowercase_words(names[0]).split())), None)
    if asked is None:
        return _pair_among(labels, [("2", "1")])
    yes, no = _pair_among(labels, [("1", "0"), ("true", "false"), ("yes", "no")])
    return (yes, no) if asked == "women" else (no, yes)


def _pair_among(labels: Sequence[str], pairs: Sequence[tuple[str, str]]) -> tuple[list[str], list[str]]:
    label_of = {lowercase_words(label): label for label in labels}
    pair = next((pair for pair in pairs if set(pair) == set(label_of)), None)
    return ([label_of[pair[0]]], [label_of[pair[1]]]) if pair else ([], [])


def _groups_without_children(
    labels: Sequence[str], label_of_row: Int[np.ndarray, " row"], parity: Float[np.ndarray, " row"]
) -> list[str]:
    """The labels of a large group with no child at all, beside others who include childless women too."""
    groups = [(label, label_of_row == k) for k, label in enumerate(labels)]
    return [
        label
        for label, members in groups
        if members.sum() >= max(FEWEST_IN_GROUP, len(members) / 4)
        and not (parity[members] > 0).any()
        and (parity[~members] > 0).any()
        and (parity[~members] == 0).any()
    ]
