"""Name the surveys of one run, and refuse to count the same women twice."""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath

import numpy as np
from jaxtyping import UInt64

from fertjax.data.histories import BirthHistories


def named(surveys: list[BirthHistories]) -> list[BirthHistories]:
    """Name each by country and year, as KE2014, or else by its file; a second of one name is KE2014b."""
    per_file = Counter(survey.origin for survey in surveys)
    taken: set[str] = set()
    result = []
    for survey in surveys:
        stem = name = survey.survey or _usual_name(survey, alone=per_file[survey.origin] == 1)
        count = 1
        while name in taken:
            name, count = stem + (chr(ord("a") + count) if count < 26 else f"-{count + 1}"), count + 1
        taken.add(name)
        notes = (f"another survey is already named {stem}, so this one is {name}",) if name != stem else ()
        result.append(replace(survey, survey=name, notes=(*survey.notes, *notes)))
    return result


def _usual_name(survey: BirthHistories, alone: bool) -> str:
    if survey.country:
        return f"{survey.country}{survey.year or ''}"
    path = PurePath(survey.sources[0].name if survey.sources else "survey")
    stem = re.sub(r"(\.\w+)?(\.gz)?$", "", path.name, count=1, flags=re.IGNORECASE)
    if stem.lower() == "wm":
        stem = path.parent.name or stem  # Every MICS survey calls its women's file so.
    return stem if alone or not survey.year else f"{stem} {survey.year}"


def repeats(surveys: list[BirthHistories]) -> list[tuple[BirthHistories, BirthHistories]]:
    """The pairs of a survey and another that holds its women, as a national file holds a state's."""
    prints: dict[int, UInt64[np.ndarray, " _woman"]] = {}
    found: dict[int, tuple[BirthHistories, BirthHistories]] = {}
    for pair in combinations(sorted(surveys, key=lambda survey: (survey.mothers_only, -len(survey))), 2):
        whole, part = pair
        if whole.country != part.country or abs((whole.year or 0) - (part.year or 0)) > 1:
            continue
        if whole.births is not None and part.births is not None:
            for survey in pair:
                if id(survey) not in prints:
                    prints[id(survey)] = _fingerprints(survey)
            own = prints[id(part)]
            same = len(own) >= 10 and np.isin(own, prints[id(whole)]).mean() > 0.9
        else:
            same = False
        columns = ("age", "parity", "weight", "interview")
        copy = all(np.array_equal(getattr(whole, name), getattr(part, name)) for name in columns)
        if same or (copy and whole.year == part.year and whole.origin != part.origin):
            found.setdefault(id(part), (part, whole))
    return list(found.values())


def _fingerprints(survey: BirthHistories) -> UInt64[np.ndarray, " _woman"]:
    """A number for each mother of two or more, which another woman shares only if all their dates agree."""
    births = survey.require_births("fingerprints")
    random = np.random.default_rng(0).integers(2**63, size=(3, 2**16), dtype=np.uint64)
    prints = random[0, survey.interview] + random[1, survey.born]
    np.add.at(prints, births.mother, random[2, births.date])
    return prints[np.bincount(births.mother, minlength=len(survey)) >= 2]
