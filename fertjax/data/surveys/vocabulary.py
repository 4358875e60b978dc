"""Sort value labels in English, French, Spanish or Portuguese into the standard classes.

A word counts only from its beginning, and only with the words around it: "non urban" is not urban. The
first pattern that fits decides. A label that names no class, or several, gets none and is reported.
"""

import re

from fertjax.data.words import is_no_answer, lowercase_words

_NOT = r"(?:non|not|no|nao|nicht|hors|outside|fuera|other than)(?: \w+){0,2}? ?"
_URBAN = r"(?:urba|city|cities|town|capital|ville|ciudad|cidade)"
_RURAL = r"(?:rura|country ?side|village|campagne|campo)"
_PLACE = (
    (rf"(?:semi|peri|sub) ?(?:{_URBAN}|{_RURAL})|abroad", None),
    (rf"{_NOT}urba", "rural"),
    (rf"{_NOT}rura", "urban"),
    (rf"{_NOT}(?:{_URBAN}|{_RURAL})", None),
    (rf"{_URBAN}.* {_RURAL}|{_RURAL}.* urba", None),
    (_RURAL, "rural"),
    (_URBAN, "urban"),
)
_PRIMARY = r"(?:primar|primair|elementary)"
_SECONDARY = r"(?:se[cg]onda|secund|high school|media superior|second (?:cycle|level))"
_HIGHER = r"(?:higher|superi|tertiary|universit)"
_BEFORE, _AFTER = r"(?:pre|less than|below|under|menos de|moins que)", r"(?:post|pos|more than|above|beyond)"
_PARTNERED = r"(?:marri|marie|union|uniao|casad|unid|conviv)"
_PRESENT = (
    "currently now actuellement actualmente atualmente actual in en em a de or ou o and et y e s da as do "
    "legally consensual consensuelle libre livre facto civil civile traditional religious customary formal "
    "informal monogamous polygamous monogame polygame living lives with together partner man spouse present "
    "absent husband common law visiting relationship vit vivant avec un homme vive con un hombre pareja"
)
_WORDS: dict[str, tuple[tuple[str, str | None], ...]] = {
    "residence": _PLACE,
    "childhood": _PLACE,
    "education": (
        (r"(?:none|education|school)(?: or)? primary|^primary or (?:less|none)", None),
        (rf"(?:less than|below) {_PRIMARY}|{_BEFORE} ?{_SECONDARY}", None),
        (r"(?:never|not|n t) (?:complet|finish|attend)\w* (?!school$)\w", None),
        (rf"{_AFTER} ?{_PRIMARY}|{_BEFORE} ?{_HIGHER}", "secondary"),
        (rf"{_AFTER} ?{_SECONDARY}", "higher"),
        (r"^no (?:formal )?(?:educ|school)|none|never|pre ?(?:prim|school|escol|scol)", "none"),
        (r"aucun|sans (?:instr|niveau|educ)|sin (?:instr|educ|escol)|ningun|nenhum", "none"),
        (rf"{_NOT}(?:{_PRIMARY}|{_SECONDARY}|{_HIGHER})|{_PRIMARY}.* {_SECONDARY}", None),
        (_SECONDARY, "secondary"),
        (_PRIMARY, "primary"),
        (_HIGHER, "higher"),
    ),
    "wealth": (
        (r"second (?:poorest|lowest)|lower middle", "poorer"),
        (r"second (?:richest|highest)|upper middle", "richer"),
        (r"poorest|lowest|le plus pauvre|mas pobre", "poorest"),
        (r"poorer|second|segundo", "poorer"),
        (r"middle|moyen|medio", "middle"),
        (r"richest|highest|le plus riche|mas rico", "richest"),
        (r"richer|fourth|quatrieme|cuarto", "richer"),
    ),
    "marital": (
        (r"(?:single|celibataire|solte).* (?:living|with|cohab|divor|widow|separ)", None),
        (r"never|single|jamais|celibataire|nunca|solte", "never married"),
        (r"not (?:currently )?(?:married|in union)|unmarried|ever married", None),
        (
            r"former|widow|divor|separ|no longer|not living|veu[fv]|viu[dv]|anterior|preced",
            "formerly married",
        ),
        (
            rf"(?:ex|previously|was|anciennement|autrefois|a ete|etait|estuvo|esteve|antes)\b.*{_PARTNERED}",
            "formerly married",
        ),
        (rf"{_PARTNERED}.*(?:auparavant|avant|rompue|antes|before)", "formerly married"),
        # Most labels speak of a union, so this class needs every one of its words to be known.
        (
            rf"^(?=.*(?:{_PARTNERED}|living (?:with|together)|cohab|common law|visiting))"
            rf"(?:(?:{_PARTNERED}\w*|cohab\w*|{'|'.join(_PRESENT.split())})(?: |$))+$",
            "in union",
        ),
    ),
    "desire": (
        (r"sterili[sz]", "sterilised"),
        (r"infecund|can ?not get|can t get", "infecund"),
        (r"no more|^no$|^wants no|not want", "no more"),
        (r"undecided", "undecided"),
        (r"^wants|another|^more$|^yes$", "more"),
    ),
    "alive": ((r"^(?:yes|alive|oui|si|sim|true)$", "yes"), (r"^(?:no|dead|died|non|nao|false)$", "no")),
}


def classify(role: str, label: str) -> str | None:
    """The standard class that a label names, or None if it names none or several."""
    if is_no_answer(label):
        return None
    plain = re.sub(r"^\d+ (?=\D)", "", lowercase_words(label))[:200]
    return next((name for words, name in _WORDS.get(role, ()) if re.search(rf"\b(?:{words})", plain)), None)
