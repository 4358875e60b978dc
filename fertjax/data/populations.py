"""Pool the surveys of each country, or of each group within it, and say who cannot be used."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.data.checks import warn_of_mixed_universes
from fertjax.data.design import Design
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.histories import BirthHistories, year_of
from fertjax.data.places import population_names
from fertjax.data.selection import Selection
from fertjax.runtime.errors import InputError, listed, warn

FIRST_AGE, END_AGE = 12, 50
MAX_SPAN_YEARS = 200


class Sample(NamedTuple):
    """The women of one survey who belong to a population. Their weights have a mean of 1."""

    survey: BirthHistories
    members: Bool[np.ndarray, " woman"]
    weight: Float[np.ndarray, " woman"]
    factor: Float[np.ndarray, " woman"] | None

    @property
    def year(self) -> int:
        """The year of the median interview."""
        return year_of(float(np.median(self.survey.interview)))


class Population(NamedTuple):
    """The samples that are fitted together. `columns` identify its rows in the results."""

    name: str
    columns: dict[str, object]
    samples: tuple[Sample, ...]

    @property
    def title(self) -> str:
        """For messages: with the country by name, if its code leaves no doubt."""
        files = (source.name for sample in self.samples for source in sample.survey.sources)
        return population_names([(self.name, self.columns["country"])], files).get(self.name, self.name)


def check_span(name: str, years: int) -> None:
    """Refuse a population whose histories cover too long a time."""
    if years > MAX_SPAN_YEARS:
        raise InputError(
            f"{name}: its histories span {years} years, past the limit of {MAX_SPAN_YEARS}; "
            "are all its surveys in one calendar?"
        )


def pool_surveys(
    surveys: Sequence[BirthHistories], selection: Selection, weighted: bool
) -> tuple[list[Population], list[str]]:
    """The populations, in the order in which they first appear, and a message for each unusable survey."""
    pooled: dict[tuple[str, ...], Population] = {}
    faults = []
    for survey in surveys:
        try:
            samples = _samples(survey, selection, weighted)
        except InputError as error:
            faults.append(str(error))
            continue
        for labels, sample in samples:
            key = (survey.area, *labels.values())
            population = pooled.get(key, Population(" ".join(key), {"country": survey.country, **labels}, ()))
            if survey.synthetic:
                population.columns[PROVENANCE] = SYNTHETIC
            pooled[key] = population._replace(samples=(*population.samples, sample))
    if len(nameless := [survey.survey for survey in surveys if not survey.country]) > 1:
        warn(f"{listed(nameless)}: with no country, each is a population of its own; --country pools them")
    names: set[str] = set()
    for population in pooled.values():
        if population.name in names:
            raise InputError(f"two populations would both be named {population.name!r}; relabel one of them")
        names.add(population.name)
        universes = [(one.survey.survey, one.survey.universe(one.factor)) for one in population.samples]
        warn_of_mixed_universes(population.title, universes)
    return list(pooled.values()), faults


def _samples(
    survey: BirthHistories, selection: Selection, weighted: bool
) -> list[tuple[dict[str, str], Sample]]:
    if survey.births is None:
        raise InputError(
            f"{survey.location}: it has no birth histories: its {len(survey):,} women report "
            f"{survey.parity.sum(dtype=np.int64):,} children, and none has a date of birth; "
            "give an individual recode, or name the dates with --map births=PATTERN"
        )
    if survey.mothers_only:
        raise InputError(
            f"{survey.location}: a births file holds only the {len(survey):,} mothers, and first births "
            "need the childless women too; give the individual recode"
        )
    if survey.history_months is not None:
        raise InputError(
            f"{survey.location}: its histories reach back {survey.history_months} months only, and "
            "progression by parity needs every birth; `fertjax rates` gives its recent fertility"
        )
    if broken := int((~survey.complete).sum()):
        lost = survey.parity[~survey.complete].sum(dtype=np.int64)
        message = (
            f"{survey.location}: {broken:,} of {len(survey):,} women, with {lost:,} children, have "
            "births with missing or impossible dates"
        )
        if broken > (survey.parity > 0).sum() / 2:
            raise InputError(f"{message}; that is most of the mothers, so the rest cannot stand for all")
        warn(f"{message}, and are left out of whatever needs those dates")
    design = Design.of(survey)
    if len(design.stratum) == len(survey):
        survey.warn("without clusters (--map cluster=COLUMN), the intervals take women as drawn one by one")
    elif strata := design.single_cluster_strata:
        survey.warn(f"a lone cluster in {strata} of its strata is compared with the mean of all clusters")
    factor = selection.all_women_factor(survey)
    weight = survey.weights(weighted)
    samples = [
        (labels, Sample(survey, members, weight / weight[members].mean(), factor))
        for labels, members in selection.groups(survey, survey.complete)
    ]
    if not samples:
        raise InputError(f"{survey.location}: no woman meets the conditions")
    return samples
