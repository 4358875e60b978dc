"""Words for numbers of children, in the languages in which such tables are most often published.

They are a first guess only. A label that they do not explain is judged by its place and its values, or is
named to the user.
"""

import re
import unicodedata

_COUNTING = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen",
    "zero un deux trois quatre cinq six sept huit neuf dix onze douze",
    "cero uno dos tres cuatro cinco seis siete ocho nueve diez",
    "zero um dois tres quatro cinco seis sete oito nove dez",
    "zero ein zwei drei vier funf sechs sieben acht neun zehn",
)
_NONE = (
    "none no childless nulliparous nullipara nulliparae nullipare nullipares nulipara nuliparas aucun aucune "
    "sans ninguno ninguna ningun sin nenhum nenhuma sem kein keine keins ohne kinderlos nessuno senza geen"
)
DIGITS_OF_WORD = {word: str(k) for words in _COUNTING for k, word in enumerate(words.split())}
DIGITS_OF_WORD |= dict.fromkeys(_NONE.split(), "0") | {"eins": "1"}

CHILDREN = (
    r"child(?:ren)?|kids?|(?:live )?births?|bab(?:y|ies)|enfants?|hij[oa]s?|filh[oa]s?|kind(?:er|ern|eren)?"
    r"|figli?o?"
)
OR_MORE = (
    r"\+|p|plus|(?:or|and|&|\+|et|ou|y|o|e|und|oder|u\.?|of|en)? ?"
    r"(?:more|over|above|higher|up|greater|\+|plus|mais|mas|mehr|piu|oltre|meer)"
)
AT_LEAST = r">=|=>|≥|at least|gte|ge|au moins|al menos|mindestens|ab"
MORE_THAN = r">|more than|over|above|gt|plus de|mas de|mais de|mehr als|uber|piu di"

_NO_ANSWER = re.compile(
    r"\b(?:missing|unknown|dk|don.?t know|do not know|not (?:stated|known|reported|ascertained|asked"
    r"|applicable|in universe)|no (?:response|answer)|niu|n/a|inconsistent|refus\w*|inapplicable"
    r"|never had sex|manquante?s?|nsp|ne sait pas|non declare\w*|inconnue?s?|no sabe"
    r"|no (?:responde|especificado|declarado)"
    r"|ignorado|sin (?:informacion|datos?)|nao sabe|sem declaracao|weiss nicht|keine angabe|unbekannt)\b"
)


def without_accents(text: str) -> str:
    """The text in lower case, with its punctuation."""
    decomposed = unicodedata.normalize("NFKD", text).casefold()
    return "".join(c for c in decomposed if not unicodedata.combining(c))


def lowercase_words(name: object) -> str:
    """A name without its case, accents and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", without_accents(str(name)).replace("%", " percent ")))


def is_no_answer(label: str) -> bool:
    """Whether a label marks a missing answer, and so no class at all."""
    return bool(_NO_ANSWER.search(without_accents(label)))


def is_only_no_answer(name: str) -> bool:
    """Whether a name says "not stated" and no more, unlike "pct missing age"."""
    rest = lowercase_words(_NO_ANSWER.sub(" ", without_accents(name)))
    return is_no_answer(name) and not re.sub(rf"\b(?:na|ns|nr|or|ou|o|parity|{CHILDREN})\b| ", "", rest)
