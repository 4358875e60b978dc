"""Count a survey's women by parity."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.checks import EVER_MARRIED, MOTHERS
from fertjax.data.dating import birth_cohort
from fertjax.data.histograms import CLOSED, MAX_SURVEYS, PROVENANCE, Histograms, ParityClass
from fertjax.data.histories import CLASSES, UNKNOWN, BirthHistories
from fertjax.data.selection import Mask, Selection
from fertjax.data.survey_options import MAX_AGE, TabulationOptions
from fertjax.runtime.errors import InputError, hold_warnings, listed, record_fault
from fertjax.runtime.provenance import Source

COMPLETED_AGES = (45, 49)
"""The upper end of an open range of ages, such as 45+."""
# The choices of Hruschka et al. (2019).
PAPER_MOST_WOMEN = 5_000
PAPER_TOP, PAPER_US_TOP = 20, 12
PAPER_US_AGES = {(50, 54): "", (45, 49): "b"}
"""The two age groups of each US census, with the endings of their names in the paper's Table S.2."""


class HistogramRow(NamedTuple):
    """One histogram, with the rows and weights of its women."""

    name: str
    classes: dict[ParityClass, float]
    carried: dict[str, object]
    women: Int[np.ndarray, " woman"]
    weight: Float[np.ndarray, " woman"]
    never_married: Float[np.ndarray, " woman"]
    """In an ever-married sample, the weight of the single women for whom each also stands. Else zero."""


def histograms_of(
    surveys: Sequence[BirthHistories], options: TabulationOptions
) -> tuple[Histograms | None, list[str]]:
    """A histogram for each survey, age range and group, and a message for each survey that gives none."""
    selection = Selection.parse(options.where, options.by)
    if taken := [name for name in selection.by if name in ("survey", "parity", "count", PROVENANCE)]:
        raise InputError(f"--by cannot be {taken[0]}, which is a column of every histogram table")
    rows: dict[str, HistogramRow] = {}
    sources: list[Source] = []
    faults: list[str] = []
    for survey in surveys:
        with record_fault(faults):
            survey_rows = list(histogram_rows(survey, options, selection))
            names = [row.name for row in survey_rows]
            if len(set(names) - set(rows)) < len(names):
                raise InputError(f"{survey.origin}: two histograms would share a name, among {listed(names)}")
            rows |= dict(zip(names, survey_rows, strict=True))
            sources += survey.sources
    if not rows:
        return None, faults
    carried = pd.DataFrame([row.carried for row in rows.values()], dtype=object)
    empty = [name for name in carried if name not in ("country", "year") and carried[name].isna().all()]
    women = {name: row.classes for name, row in rows.items()}
    carried = carried.drop(columns=empty).convert_dtypes()
    return Histograms.from_classes(women, carried, list(dict.fromkeys(sources))), faults


def counted_again(
    surveys: Sequence[BirthHistories], options: TabulationOptions
) -> Iterator[tuple[BirthHistories, HistogramRow]]:
    """Each histogram that `histograms_of` made of these surveys, with its survey and its women."""
    selection = Selection.parse(options.where, options.by)
    for survey in surveys:
        try:
            with hold_warnings():
                rows = list(histogram_rows(survey, options, selection))
        except InputError:
            continue  # It gave no histogram either, and --skip-bad has said so.
        yield from ((survey, row) for row in rows)


def histogram_rows(
    survey: BirthHistories, options: TabulationOptions, selection: Selection
) -> Iterator[HistogramRow]:
    """One survey's histograms."""
    if survey.mothers_only:
        raise InputError(
            f"{survey.origin}: this is a births file, in which childless women have no row, so it cannot "
            "give a parity histogram; give the women's file (the DHS individual recode, IR)"
        )
    if any(len(survey.trait(name).labels) > MAX_SURVEYS for name in selection.by):
        raise InputError(f"{survey.origin}: --by would make more than {MAX_SURVEYS:,} groups")
    as_in_paper = options.paper and survey.programme == "ipums-usa"
    ranges = options.age_ranges() or (list(PAPER_US_AGES) if as_in_paper else [COMPLETED_AGES])
    eligible = _paper_us_women(survey) if as_in_paper else np.ones(len(survey), dtype=bool)
    only_married = as_in_paper or options.women == "ever-married"
    weighted = not options.paper and options.weights != "none"
    factor = None
    if only_married:
        eligible &= _ever_married(survey)
    elif weighted:
        factor = selection.all_women_factor(survey)
    elif survey.ever_married and not selection.is_by_marriage(survey):
        survey.warn("only ever-married women were asked, and plain counts do not restore the single ones")
    weights, universe = survey.weights(weighted), survey.universe(factor)
    if only_married and universe != MOTHERS:
        universe = EVER_MARRIED
    children = survey.living if options.children == "living" else survey.parity
    if options.children == "living" and (children[survey.parity > 0] == UNKNOWN).all():
        raise InputError(f"{survey.origin}: it does not record which children are alive; use --children born")
    for low, high in ranges:
        ages = f"{low}-{high}"
        aged = _women_aged(survey, low, high) & eligible
        if unknown := (aged & (children == UNKNOWN)).sum():
            survey.warn(f"{unknown:,} women aged {ages} are left out: their living children are unknown")
        groups = list(selection.groups(survey, aged & (children != UNKNOWN)))
        if not groups:
            raise InputError(f"{survey.location}: no woman aged {ages} meets the conditions")
        if as_in_paper and not options.age_ranges():
            # The letter of a census's second sample would pass for that of the younger women.
            stem = re.sub(r"(?<=\d)[b-z]$", lambda end: f"-{ord(end[0]) - ord('a') + 1}", survey.survey)
            stem += PAPER_US_AGES[low, high]
        else:
            stem = survey.survey if len(ranges) == 1 else f"{survey.survey} {ages}"
        for labels, members in groups:
            name = " ".join([stem, *labels.values()])
            women = np.flatnonzero(members)
            if options.paper and len(women) > PAPER_MOST_WOMEN:
                random = np.random.default_rng([options.seed, crc32(name.encode())])
                women = random.choice(women, PAPER_MOST_WOMEN, replace=False)
            weight = weights[women]
            never_married = weight * (factor[women] - 1) if factor is not None else np.zeros(len(women))
            counts = np.bincount(children[women], weight)
            counts[0] += never_married.sum()
            if weighted:
                counts *= _kish_effective_size(weight) / counts.sum()
            carried = {
                **survey.carried,
                "cohort": birth_cohort(survey.year, low, high) if survey.year and high < MAX_AGE else None,
                "ages": ages,
                "universe": universe,
                "children_counted": options.children,
                "sample_size": len(women),
                **_covariates(survey, women, weight if factor is None else weight * factor[women]),
            }
            classes = _classes(counts, _top(survey, options))
            yield HistogramRow(name, classes, carried | labels, women, weight, never_married)


def _kish_effective_size(weight: Float[np.ndarray, " woman"]) -> float:
    """Kish's number of equally weighted women who would give the same precision."""
    relative = weight / weight.max()
    return float(relative.sum() ** 2 / (relative**2).sum())


def _women_aged(survey: BirthHistories, low: int, high: int) -> Mask:
    """The women of these ages. Warns of those whom the file lacks or could not use."""
    aged = (survey.age >= low) & (survey.age <= high)
    youngest, oldest = survey.age.min(), survey.age.max()
    if not aged.any():
        raise InputError(
            f"{survey.location}: no women aged {low}-{high}, only {youngest}-{oldest}; "
            "choose others with --ages"
        )
    if oldest < high < MAX_AGE or low < youngest:
        remedy = f"; --ages {low - 5}-{low - 1} takes a whole group" if oldest == low > youngest + 5 else ""
        survey.warn(f"its women are aged {youngest}-{oldest}, which covers only part of {low}-{high}{remedy}")
    if lost := sum(int(((ages >= low) & (ages <= high)).sum()) for ages in survey.left_out.values()):
        survey.warn(f"at ages {low}-{high}, {lost:,} women ({lost / (lost + aged.sum()):.1%}) are left out")
    return aged


def _ever_married(survey: BirthHistories) -> Mask:
    never = CLASSES["marital"][0]
    if survey.ever_married:
        known = survey.traits.get("marital")
        return ~known.among(never) if known else np.ones(len(survey), dtype=bool)
    marital = survey.trait("marital")
    if never not in marital.labels:
        raise InputError(
            f"{survey.origin}: marital status does not show who never married ({listed(marital.labels)}); "
            "choose the ever-married with --where marital=VALUES"
        )
    if unknown := (marital.class_index == UNKNOWN).sum():
        survey.warn(f"{unknown:,} women of unknown marital status are left out")
    return (marital.class_index != UNKNOWN) & ~marital.among(never)


def _paper_us_women(survey: BirthHistories) -> Mask:
    """White, non-Hispanic women whose children and marital status were not imputed."""
    needed = {"race": "RACE", "hispan": "HISPAN", "marital": "MARST"}
    if lacking := [variable for name, variable in needed.items() if name not in survey.traits]:
        raise InputError(f"{survey.origin}: --paper needs {listed(lacking)}; add them to the IPUMS extract")

    def coded(name: str, code: str) -> Mask:
        trait = survey.traits[name]
        if code not in trait.codes:
            return np.zeros(len(survey), bool)
        return trait.class_index == trait.codes.index(code)

    keep = coded("race", "1") & coded("hispan", "0")
    for flag in ("qchborn", "qmarst"):
        if flag in survey.traits:
            keep &= coded(flag, "0") | (survey.traits[flag].class_index == UNKNOWN)
        else:
            survey.warn(f"it has no {flag.upper()}, so imputed answers stay in, unlike in the paper")
    return keep


def _top(survey: BirthHistories, options: TabulationOptions) -> int:
    if not options.paper:
        return survey.top
    top = PAPER_US_TOP if survey.programme == "ipums-usa" else PAPER_TOP
    return top if survey.top == CLOSED else min(top, survey.top)


def _classes(counts: Float[np.ndarray, " parity"], top: int) -> dict[ParityClass, float]:
    if top == CLOSED:
        return {ParityClass(k, k): float(count) for k, count in enumerate(counts)}
    closed = np.pad(counts, (0, top))[:top]
    return _classes(closed, CLOSED) | {ParityClass(top, None): float(counts[top:].sum())}


def _covariates(survey: BirthHistories, women: np.ndarray, weight: np.ndarray) -> dict[str, object]:
    """Of the women counted: the shares with at least primary and at least secondary schooling, and wealth."""

    def mean(values: np.ndarray, known: np.ndarray) -> float | None:
        return float(np.average(values[known], weights=weight[known])) if known.any() else None

    covariates: dict[str, object] = {}
    education = survey.traits.get("education")
    if education and education.labels == CLASSES["education"]:
        level = education.class_index[women]
        covariates["share_primary"] = mean(level >= 1, level != UNKNOWN)
        covariates["share_secondary"] = mean(level >= 2, level != UNKNOWN)
    if survey.wealth is not None:
        # A rank within the survey averages about 3 everywhere, and must not pass for the paper's wealth.
        is_rank = "wealth" in survey.traits and survey.traits["wealth"].labels == CLASSES["wealth"]
        name = "mean_wealth_quintile" if is_rank else "mean_wealth"
        covariates[name] = mean(survey.wealth[women], np.isfinite(survey.wealth[women]))
        covariates["wealth_measure"] = survey.wealth_measure
    return covariates
