"""Which groups of one country are compared with each other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

MOST_FOR_ALL_PAIRS = 6


def pairs_within(areas: Sequence[str]) -> Iterator[tuple[int, int]]:
    """The places of two populations of one area: every pair, or in a large area each with its first."""
    members = defaultdict(list)
    for place, area in enumerate(areas):
        members[area].append(place)
    for first, *others in members.values():
        if len(others) < MOST_FOR_ALL_PAIRS:
            yield from combinations([first, *others], 2)
        else:
            yield from ((first, other) for other in others)
