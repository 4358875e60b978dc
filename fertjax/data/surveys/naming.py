"""Name the surveys of one run, and refuse to count the same women twice."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import PurePath

import numpy as np
from jaxtyping import UInt64

from fertjax.data.histories import BirthHistories
from fertjax.data.text import legible

LEAST_SHARED = 0.3
"""Chance gives up to a tenth of the mothers of one very large survey a double in another."""


def with_names(surveys: list[BirthHistories]) -> list[BirthHistories]:
    """The surveys, named by country and year, as KE2014, or else by file; a second KE2014 is KE2014b."""
    per_file = Counter(survey.origin for survey in surveys)
    taken: set[str] = set()
    result = []
    for survey in surveys:
        stem = name = survey.survey or _usual_name(survey, alone=per_file[survey.origin] == 1)
        count = 1
        while name in taken:
            name = stem + (chr(ord("a") + count) if count < 26 else f"-{count + 1}")
            count += 1
        taken.add(name)
        notes = (f"another survey is already named {stem}, so this one is {name}",) if name != stem else ()
        result.append(replace(survey, survey=name, notes=(*survey.notes, *notes)))
    return result


def _usual_name(survey: BirthHistories, alone: bool) -> str:
    if survey.country:
        return f"{survey.country}{survey.year or ''}"
    path = PurePath(legible(survey.sources[0].name) if survey.sources else "survey")
    stem = re.sub(r"(\.\w+)?(\.gz)?$", "", path.name, count=1, flags=re.IGNORECASE)
    if stem.lower() == "wm":
        stem = path.parent.name or stem  # Every MICS survey calls its women's file so.
    return stem if alone or not survey.year else f"{stem} {survey.year}"


def duplicated_surveys(surveys: list[BirthHistories]) -> list[tuple[BirthHistories, BirthHistories]]:
    """The pairs of a survey and another that holds its women, as a national file holds a state's."""
    fingerprints = cache(lambda k: _fingerprints(surveys[k]))
    months = cache(lambda k: _months_of_fieldwork(surveys[k]))
    order = sorted(range(len(surveys)), key=lambda k: (surveys[k].mothers_only, -len(surveys[k])))
    pairs: dict[int, tuple[BirthHistories, BirthHistories]] = {}
    for i, j in combinations(order, 2):
        whole, part = surveys[i], surveys[j]
        is_elsewhere = whole.country and part.country and whole.country != part.country
        if is_elsewhere or not _overlap(months(i), months(j)):
            continue
        same_mothers = False
        if whole.births is not None and part.births is not None and len(fingerprints(j)) >= 10:
            same_mothers = np.isin(fingerprints(j), fingerprints(i)).mean() > LEAST_SHARED
        columns = ("age", "parity", "weight", "interview")
        is_copy = all(np.array_equal(getattr(whole, name), getattr(part, name)) for name in columns)
        if same_mothers or (
            is_copy
            and whole.country == part.country
            and whole.year == part.year
            and whole.origin != part.origin
        ):
            pairs.setdefault(id(part), (part, whole))
    return list(pairs.values())


def _months_of_fieldwork(survey: BirthHistories) -> tuple[int, int]:
    dated = survey.interview[survey.interview > 0]
    year = 12 * ((survey.year or 0) - 1900)
    return (int(dated.min()), int(dated.max())) if len(dated) else (year + 1, year + 12)


def _overlap(first: tuple[int, int], second: tuple[int, int]) -> bool:
    return first[0] <= second[1] and second[0] <= first[1]


def _fingerprints(survey: BirthHistories) -> UInt64[np.ndarray, " _woman"]:
    """A number for each mother of two or more, which another woman shares only if all their dates agree."""
    births = survey.require_births("fingerprints")
    random = np.random.default_rng(0).integers(2**63, size=(3, 2**16), dtype=np.uint64)
    prints = random[0, survey.interview] + random[1, survey.born]
    np.add.at(prints, births.mother, random[2, births.date])
    return prints[np.bincount(births.mother, minlength=len(survey)) >= 2]
