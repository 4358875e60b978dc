"""Sort value labels in English, French, Spanish or Portuguese into the standard classes.

The first pattern that fits decides, so "never married" comes before "married".
"""

import re
import unicodedata

_PLACE = (
    (r"semi|peri|abroad", None),
    (r"rura|country ?side|village|campagne", "rural"),
    (r"urba|city|town|capital|ville", "urban"),
)
_WORDS: dict[str, tuple[tuple[str, str | None], ...]] = {
    "residence": _PLACE,
    "childhood": _PLACE,
    "education": (
        (r"(none|education|school) ?(or|/|,) ?primary|^primary or (less|none)|less than primary", None),
        (r"^no (educ|school)|none|never|pre.?(prim|school)|aucun|sans |ningun|nenhum", "none"),
        (r"post.?second", "higher"),
        (r"se[cg]ond|secund|high school", "secondary"),
        (r"higher|superi|tertiary|universit", "higher"),
        (r"primar|primaire|elementary", "primary"),
    ),
    "wealth": (
        (r"poorest|lowest|le plus pauvre|mas pobre", "poorest"),
        (r"poorer|second|segundo", "poorer"),
        (r"middle|moyen|medio", "middle"),
        (r"richest|highest|le plus riche|mas rico", "richest"),
        (r"richer|fourth|quatrieme|cuarto", "richer"),
    ),
    "marital": (
        (r"never|single|jamais|celibataire|nunca|solte", "never married"),
        (r"not (currently )?(married|in union)|unmarried", None),
        (
            r"former|widow|divor|separ|no longer|not living|veu[fv]|viu[dv]|anterior|preced",
            "formerly married",
        ),
        (r"marri|marie|union|living (with|together)|cohab|common.law|visiting|casad|unid", "in union"),
    ),
    "desire": (
        (r"sterili[sz]", "sterilised"),
        (r"infecund|can.?not get|can't get", "infecund"),
        (r"no more|^no$", "no more"),
        (r"undecided", "undecided"),
        (r"^wants|another|^more$|^yes$", "more"),
    ),
    "alive": ((r"^(yes|alive|oui|si|sim|true)$", "yes"), (r"^(no|dead|died|non|nao|false)$", "no")),
}
_NO_ANSWER = re.compile(
    r"missing|unknown|\bdk\b|don.?t know|not stated|no response|\bniu\b|not applicable|n/a|inconsistent"
    r"|manquant|\bnsp\b|refused|never had sex"
)


def _lowercase_ascii(label: str) -> str:
    return unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode().strip().lower()


def is_no_answer(label: str) -> bool:
    """Whether a label marks a missing answer, and so no class at all."""
    return bool(_NO_ANSWER.search(_lowercase_ascii(label)))


def classify(role: str, label: str) -> str | None:
    """The standard class that a label names, or None if it names none or several."""
    if is_no_answer(label):
        return None
    plain = _lowercase_ascii(label)
    return next((name for words, name in _WORDS.get(role, ()) if re.search(words, plain)), None)
