"""Group the warnings that say the same of different surveys, files or populations."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from fertjax.runtime.errors import listed

FEWEST_IN_GROUP = 3
_NUMBER_OR_NAME = re.compile(r"(?<!\w)'[^']*'(?!\w)|[^\s,;:()]*\d(?:[^\s,;:()]|,\d)*(?<!\.)")
"""A quoted name, or a word with a digit in it, such as 1,200, 35%, KE2014 or 1990-94."""


class WarningGroup(NamedTuple):
    """`subjects` has what each message is about, and is empty for a message that stands alone."""

    messages: list[str]
    subjects: list[str]

    @property
    def others(self) -> str:
        """Those that the first message stands for."""
        words = [subject.split(" ") for subject in self.subjects]
        while all(len(one) > 1 and one[0] == words[0][0] for one in words):
            words = [one[1:] for one in words]
        names = list(dict.fromkeys(" ".join(one) for one in words[1:]))
        return f"Likewise for {len(words) - 1} more: {listed(names, most=5)}"


def grouped(messages: Iterable[str]) -> list[WarningGroup]:
    """Each distinct message once, with a kind where its first message stood."""
    kinds: dict[tuple[bool, str], list[tuple[str, str]]] = defaultdict(list)
    for message in dict.fromkeys(messages):
        subject, statement = _subject_and_statement(message)
        kinds[bool(subject), _NUMBER_OR_NAME.sub("#", statement) if subject else message].append(
            (message, subject)
        )
    groups = []
    for members in kinds.values():
        texts, subjects = map(list, zip(*members, strict=True))
        if len(members) < FEWEST_IN_GROUP:
            groups += [WarningGroup([text], []) for text in texts]
        else:
            groups.append(WarningGroup(texts, subjects))
    return groups


def _subject_and_statement(message: str) -> tuple[str, str]:
    """A warning reads "SUBJECT: STATEMENT". Either may hold colons, but the statement has the most words."""
    parts = message.split(": ")
    start = max(range(len(parts)), key=lambda place: len(parts[place].split()))
    return ": ".join(parts[:start]), ": ".join(parts[start:])
