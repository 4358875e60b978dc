"""The completed and projected ratios of one survey's five-year age groups."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from fertjax.cohorts import recent_births
from fertjax.cohorts.bootstrap import Resampling, resample
from fertjax.cohorts.progression import as_factors, cumulative_counts, project, ratios
from fertjax.cohorts.recent_births import Parities
from fertjax.cohorts.samples import FACTORS, TOP, CohortSample, PopulationName, survey_rng
from fertjax.cohorts.settings import Settings
from fertjax.data.dating import birth_cohort
from fertjax.data.histograms import CLOSED
from fertjax.data.histories import CLASSES, BirthHistories
from fertjax.data.selection import Mask, Selection
from fertjax.runtime.errors import InputError

FIRST_AGE, WIDTH, GROUPS = 30, 5, 7
"""The age groups run from 30-34 to 60-64, the oldest that the paper takes from censuses."""
MIDDLES = FIRST_AGE + WIDTH * np.arange(GROUPS) + WIDTH // 2
NON_MIGRANT = CLASSES["migration"][0]
MOST_GROUPS = 200
MOST_INVENTED = 0.01


def survey_samples(
    survey: BirthHistories, selection: Selection, settings: Settings, cap: int
) -> list[CohortSample]:
    """A sample for each group of women. All share the survey's bootstrap draws."""
    _check(survey, selection, settings)
    # A group that the survey's ages only graze, such as two women of 50, stands for no five-year cohort.
    covered = (survey.age.min() <= MIDDLES) & (survey.age.max() >= MIDDLES)
    aged = np.isin((survey.age.astype(int) - FIRST_AGE) // WIDTH, np.flatnonzero(covered))
    resampling = resample(survey, settings.replicates, survey_rng(settings.seed, survey.survey))
    if settings.replicates and np.ptp(survey.cluster) == 0:
        survey.warn("it has one cluster, so the bootstrap draws its women one by one")
    factor = selection.all_women_factor(survey) if settings.weights == "survey" else None
    universe = survey.universe(factor)
    year = float(survey.year or 0)
    samples = []
    warned: set[str] = set()
    for population, non_migrants_of, members in _groups(survey, selection, settings):
        earlier, source, caution = _earlier_parities(survey, members, settings)
        if earlier is not None and _top_misleads(survey, earlier):
            earlier, source = None, "parities"
            caution = f"its parities stop at {survey.top}+, hiding recent births"
        if earlier is None:
            caution += f", so ages under {settings.complete_from} are not projected"
        if caution and caution not in warned:
            warned.add(caution)
            survey.warn(caution)
        groups, values, women = _estimate(survey, resampling, members & aged, factor, earlier, settings, cap)
        if not len(groups):
            survey.warn(f"{population.name} has no women aged {settings.complete_from}-64, and is left out")
            continue
        ranges = [(middle - 2, middle + 2) for middle in MIDDLES[groups]]
        samples.append(
            CohortSample(
                population=population,
                survey=survey.survey,
                year=year,
                cohort=np.array([birth_cohort(year, low, high) for low, high in ranges]),
                ages=tuple(f"{low}-{high}" for low, high in ranges),
                projected=MIDDLES[groups] < settings.complete_from,
                values=values,
                women=women,
                source=source,
                cap=cap,
                synthetic=survey.synthetic,
                universe=universe,
                non_migrants_of=non_migrants_of,
            )
        )
    if not samples:
        raise InputError(
            f"{survey.location}: no woman aged {settings.complete_from}-64 meets the conditions, "
            "so it has no completed cohort"
        )
    return samples


def _check(survey: BirthHistories, selection: Selection, settings: Settings) -> None:
    survey.weights(settings.weights == "survey")  # It refuses a file that lacks them.
    if survey.mothers_only:
        cause = (
            "this is a births file, in which childless women have no row, so it cannot give progression "
            "ratios; give the women's file (the DHS individual recode, IR)"
        )
    elif not survey.year:
        cause = "it has no year, so its cohorts are unknown; name the column with --map year=COLUMN"
    elif survey.age.max() < settings.complete_from + 2:
        cause = f"its women are aged {survey.age.min()}-{survey.age.max()}, so it has no completed cohort"
    elif any(len(survey.trait(name).labels) > MOST_GROUPS for name in selection.by):
        cause = f"--by would make more than {MOST_GROUPS} groups"
    else:
        return
    raise InputError(f"{survey.location}: {cause}")


def _groups(
    survey: BirthHistories, selection: Selection, settings: Settings
) -> Iterator[tuple[PopulationName, str | None, Mask]]:
    migration = survey.traits.get("migration") if settings.non_migrants else None
    if settings.non_migrants and migration is None:
        survey.warn("it does not record where women grew up, so the series of non-migrants lacks it")
    for labels, members in selection.groups(survey, np.ones(len(survey), bool)):
        population = PopulationName(survey.area, tuple(labels.items()))
        yield population, None, members
        if migration is not None:
            non_migrants = population._replace(labels=(*population.labels, ("migration", NON_MIGRANT)))
            yield non_migrants, population.name, members & migration.among(NON_MIGRANT)


def _earlier_parities(
    survey: BirthHistories, members: Mask, settings: Settings
) -> tuple[Parities | None, str, str]:
    """The parities of five years ago, their source, and what the user should know of them."""
    if survey.history_months is not None and survey.history_months < 12 * WIDTH - 1:
        return None, "parities", f"its histories reach back {survey.history_months} months only"
    if survey.births is not None:
        return recent_births.from_history(survey, survey.births), "birth histories", ""
    if survey.own_children is None:
        return None, "parities", "it has neither birth dates nor children linked to mothers"
    survival = settings.child_survival or recent_births.share_surviving(survey, members)
    seen = recent_births.share_matched(survey.own_children) * (1 if survival is None else survival)
    if seen < recent_births.LEAST_SEEN:
        return None, "parities", "under half of recent births are children listed with a mother"
    caution = (
        "it does not say how many children of young women are alive, so recent births omit the dead and "
        "projected ratios are too low; --child-survival gives the share of children under 5 who are alive"
    )
    earlier = recent_births.from_own_children(survey.parity.astype(int), survey.own_children, seen)
    return earlier, "own children", caution if survival is None else ""


def _top_misleads(survey: BirthHistories, earlier: Parities) -> bool:
    """Taking two recent births from "7 or more" invents a woman of parity 5. A few of those do no harm."""
    in_open_class = survey.parity[earlier.woman] == survey.top
    invented = earlier.share[in_open_class & (earlier.parity < TOP)].sum()
    return bool(invented > MOST_INVENTED * (survey.parity >= TOP).sum())


def _estimate(
    survey: BirthHistories,
    resampling: Resampling,
    members: Mask,
    all_women_factor: Float[np.ndarray, " woman"] | None,
    earlier: Parities | None,
    settings: Settings,
    cap: int,
) -> tuple[np.ndarray, ...]:
    """The age groups that have any ratio, oldest first; their values; and the women behind those."""
    weights = survey.weight.astype(float) if settings.weights == "survey" else np.ones(len(survey))
    anchor = (settings.complete_from - FIRST_AGE) // WIDTH

    def count(parities: Parities) -> tuple[Float[np.ndarray, "draw group factor"], np.ndarray]:
        """The members' ratios by age group in every bootstrap draw, and the unweighted women behind each."""
        woman, parity, share = (column[members[parities.woman]] for column in parities)
        parity = parity.astype(int)
        weight = weights[woman] * share
        level = np.minimum(parity, TOP)
        group = (survey.age[woman].astype(int) - FIRST_AGE) // WIDTH
        cell = resampling.unit[woman] * GROUPS + group
        cells = resampling.multiplier.shape[1] * GROUPS
        by_parity = np.bincount(cell * FACTORS + level, weight, cells * FACTORS).reshape(-1, GROUPS, FACTORS)
        if all_women_factor is not None:
            never_married = weights[woman] * (all_women_factor[woman] - 1)
            by_parity[..., 0] += np.bincount(cell, never_married * share, cells).reshape(-1, GROUPS)
        later_births = np.bincount(cell, weight * (np.clip(parity, TOP - 1, cap) - (TOP - 1)), cells)
        totals = resampling.totals(cumulative_counts(by_parity, later_births.reshape(-1, GROUPS)))
        women = np.bincount(group * FACTORS + level, share, GROUPS * FACTORS).reshape(GROUPS, FACTORS)
        return ratios(totals), cumulative_counts(women, np.zeros(GROUPS))[:, :FACTORS].round().clip(0)

    values, women = count(Parities(np.arange(len(survey)), survey.parity, np.ones(len(survey))))
    if earlier is None:
        values[:, :anchor] = np.nan
    else:
        then, women_then = count(earlier)
        values[:, :anchor] = project(values[:, : anchor + 1], then[:, : anchor + 1])
        for group in reversed(range(anchor)):
            # A chain is as weak as the smallest of its denominators.
            women[group] = np.min([women[group], women[group + 1], women_then[group + 1]], axis=0)
    if survey.top != CLOSED and survey.top < cap:
        values[..., survey.top :] = np.nan
    groups = np.flatnonzero(~np.isnan(values[0, :, 0]))[::-1]
    return groups, as_factors(values[:, groups], cap), women[groups]
