"""From populations to tidy tables. Nothing here reads or writes a file, or draws."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fertjax.data.dating import period_label
from fertjax.inference.hardware import Hardware
from fertjax.periods import model as terms
from fertjax.periods.differences import group_differences
from fertjax.periods.episodes import FIRST_AGE, TOP_PARITY
from fertjax.periods.indicators import Indicator, indicators_of
from fertjax.periods.lifetable import duration_edges
from fertjax.periods.observed import ObservedCounts, observed_counts, preference_table
from fertjax.periods.pathway_tables import Transition, pathway_tables, transitions_of
from fertjax.periods.pathways import IndicatorSeries, ReferenceLines
from fertjax.periods.poisson import COEFFICIENTS
from fertjax.periods.populations import Population
from fertjax.periods.regression import Rates, fit_rates
from fertjax.periods.settings import Settings
from fertjax.periods.support import Periods, displaced_shares
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.progress import with_progress

DRAWS = 2_000
WOMEN_AT_ONCE = 4_000_000
"""The populations of up to so many women are fitted together, which bounds the memory for their cells."""

OVERALL = ("padtfr", "median_closed", "B60", "ppr_1plus", "b60_60", "B30", "b30_30", "mean_age_first_birth")
BY_PARITY = ("B60", "median_closed", "b60_60", "B30", "b30_30")


def estimate(
    populations: Sequence[Population], settings: Settings, quality: pd.DataFrame, hardware: Hardware
) -> tuple[dict[str, pd.DataFrame], ReferenceLines]:
    """The tables, by the names of their files, and the reference lines of the classification.

    A population that cannot be fitted has a row of `pathways` that says why. `quality` is quality.csv.
    """
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    transitions, failures = [], {}
    displacement = quality[quality["flagged"] & quality["cut_off"].notna()]
    fitted = with_progress("fitted", _fit_in_batches(populations, settings, hardware), len(populations))
    for place, (population, rates) in enumerate(fitted):
        tables = {"want_no_more": preference_table(population)}
        starts = [] if isinstance(rates, str) else _estimable_periods(population, rates)
        if isinstance(rates, str) or not starts:
            failures[place] = rates if isinstance(rates, str) else "no period has births in both models"
            transitions.append((Transition.missing(DRAWS),) * 2)
        else:
            counts = observed_counts(population)
            twins = 0.0 if settings.paper else float(counts.twins)
            indicators = indicators_of(rates, population.periods, starts, twins, settings.closure, hardware)
            tables |= _life_tables(indicators, starts, counts, rates, population.periods, settings.closure)
            tables["coefficients"] = coefficient_table(rates)
            notes = list(_notes(population, rates, counts, starts))
            tables["notes"] = pd.DataFrame({"note": notes}, dtype=str)
            surveys = [sample.survey.survey for sample in population.samples]
            displaced = displaced_shares(starts, displacement[displacement["survey"].isin(surveys)])
            tables["indicators"]["displaced"] = displaced
            transitions.append(_transitions(population, indicators, starts, counts, displaced, settings))
        for name, table in tables.items():
            parts[name].append(table.set_axis(np.full(len(table), place)))
    messages = [f"{populations[place].name}: {reason}" for place, reason in failures.items()]
    if len(failures) == len(populations):
        raise InputError("\n".join(messages))
    for message in messages:
        warn(f"{message}; it has no estimates")
    pathways, lines = pathway_tables(transitions, settings.refit)
    for table in pathways.values():
        table.loc[list(failures), "status"] = list(failures.values())
        table["surveys"] = [len(population.samples) for population in populations]
    keys = pd.DataFrame([{"population": group.name, **group.columns} for group in populations])
    # Empty frames are left out where possible, since they would change the types of the columns.
    tables = {name: pd.concat([df for df in frames if len(df)] or frames) for name, frames in parts.items()}
    names, areas = keys["population"].tolist(), [group.samples[0].survey.area for group in populations]
    tables |= pathways | {"differences": group_differences(tables["indicators"], names, areas)}
    return {name: _with_keys(keys, table) for name, table in tables.items()}, lines


def _transitions(
    population: Population,
    indicators: dict[str, Indicator],
    starts: list[int],
    counts: ObservedCounts,
    displaced: np.ndarray,
    settings: Settings,
) -> tuple[Transition, Transition]:
    # Seeded by name, so that a population's probabilities do not depend on the other populations.
    random = np.random.default_rng([settings.seed, zlib.crc32(ascii(population.name).encode())])
    padtfr, places = indicators["padtfr"], [population.periods.index(start) for start in starts]
    errors = random.standard_normal((DRAWS, padtfr.loadings.shape[-1]))
    used = [indicators[name] for name in IndicatorSeries._fields]
    extrapolated = counts.extrapolated[places].astype(float)
    return transitions_of(
        Periods(
            np.array(starts), padtfr.value, padtfr.se, extrapolated, displaced, counts.deliveries[places]
        ),
        IndicatorSeries._make(indicator.value for indicator in used),
        IndicatorSeries._make(indicator.draws(errors) for indicator in used),
        settings.min_decline,
    )


def _with_keys(keys: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    if taken := keys.columns.intersection(table.columns).tolist():
        raise InputError(f"--by cannot be {taken[0]}, which is a column of the results")
    return pd.concat([keys.loc[table.index].reset_index(drop=True), table.reset_index(drop=True)], axis=1)


def _fit_in_batches(
    populations: Sequence[Population], settings: Settings, hardware: Hardware
) -> Iterator[tuple[Population, Rates | str]]:
    sizes = np.array([sum(sample.members.sum() for sample in group.samples) for group in populations])
    batch = (np.cumsum(sizes) - sizes) // WOMEN_AT_ONCE
    for number in np.unique(batch):
        members = [populations[place] for place in np.flatnonzero(batch == number).tolist()]
        yield from zip(members, fit_rates(members, settings, hardware), strict=True)


def _estimable_periods(population: Population, rates: Rates) -> list[int]:
    """The first years of the periods to report, less those that either model cannot estimate."""
    first = rates.first.levels_that_are(terms.PERIOD, terms.ESTIMATED, terms.REFERENCE)
    later = rates.later.levels_that_are(terms.PERIOD, terms.ESTIMATED, terms.REFERENCE)
    known = np.array(population.periods)[np.intersect1d(first, later)]
    return [start for start in population.reported if start in known]


def _life_tables(
    indicators: dict[str, Indicator],
    starts: list[int],
    counts: ObservedCounts,
    rates: Rates,
    periods: range,
    closure: int,
) -> dict[str, pd.DataFrame]:
    places = [periods.index(start) for start in starts]
    extrapolated = counts.extrapolated[places].astype(int)
    edges = duration_edges(closure)

    def table(keys: dict[str, np.ndarray], chosen: dict[str, Indicator]) -> pd.DataFrame:
        rows = len(next(iter(keys.values()))) if keys else 1
        columns = {"period_start": np.repeat(starts, rows)}
        columns |= {name: np.tile(values, len(starts)) for name, values in keys.items()}
        errors: dict[str, np.ndarray] = {}
        for name, indicator in chosen.items():
            errors |= indicator.columns(name)
            columns[name] = errors.pop(name)
        return pd.DataFrame(columns | {"extrapolated": np.repeat(extrapolated, rows)} | errors)

    def from_parity_0(indicator: Indicator) -> Indicator:
        value, loadings = (np.insert(array, 0, np.nan, axis=1) for array in indicator[:2])
        return Indicator(value, loadings, indicator.is_share)

    overall = table({}, {name: indicators[name] for name in OVERALL})
    overall.insert(1, "excluded", 0)
    overall.insert(3, "un_tfr", np.nan)
    after = overall.columns.tolist().index("extrapolated") + 1
    overall.insert(after, "survey_tfr", counts.tfr[places])
    overall.insert(after, "oldest_age", counts.oldest_age[places])
    by_parity = {"ppr": indicators["ppr"]}
    by_parity |= {name: from_parity_0(indicators[f"{name}_by_parity"]) for name in BY_PARITY}
    durations = {"duration_start": edges[:-1], "duration_end": edges[1:]}
    return {
        "indicators": overall,
        "indicators_by_parity": table({"parity": np.arange(TOP_PARITY + 1)}, by_parity).assign(
            ppr_observed=rates.observed_ppr[places].ravel(),
            births=counts.deliveries[places].ravel().astype(int),
        ),
        "rates_by_duration": table(durations, {"rate": indicators["rate"]}),
    }


def coefficient_table(rates: Rates) -> pd.DataFrame:
    """Both models, a row for each term and level."""
    errors = np.sqrt(np.maximum(np.diag(rates.covariance), 0))
    rows = []
    for name, model, offset in (("first", rates.first, 0), ("later", rates.later, COEFFICIENTS)):
        for place, ((term, level), status) in enumerate(zip(model.names, model.status, strict=True)):
            value = rates.coefficients[offset + place]
            if (name, term) == ("first", "constant"):
                value += np.log(12)  # The authors' first-birth model is of yearly rates.
            known = status in (terms.ESTIMATED, terms.REFERENCE, terms.ALIASED)
            se = errors[offset + place] if status == terms.ESTIMATED else np.nan
            rows.append((name, term, level, value if known else np.nan, se, status))
    return pd.DataFrame(rows, columns=["model", "term", "level", "coefficient", "se", "status"])


def _notes(population: Population, rates: Rates, counts: ObservedCounts, starts: list[int]) -> Iterator[str]:
    """The rows of notes.csv. Those on what may bias the estimates are also given as warnings."""
    risks = []
    if len(population.samples) == 1:
        risks.append("it has one survey, so its trends rest on recall, and its early periods on young women")
    if lost := [period_label(start) for start in population.reported if start not in starts]:
        risks.append(f"{listed(lost)}: no life table, for want of first or of later births")
    if (oldest := int(counts.oldest_age.max())) < 49:
        risks.append(
            f"no woman was seen above age {oldest}, so its life tables have no births after that age"
        )
    elif counts.extrapolated[population.periods.index(starts[-1])]:
        risks.append("its last period, on which the classes rest, lacks women of some ages from 15 to 49")
    clusters = sum(len(np.unique(sample.survey.cluster[sample.members])) for sample in population.samples)
    if np.isnan(rates.covariance).any():
        risks.append("a survey has a single cluster, so there are no standard errors or probabilities")
    elif clusters < 30:
        risks.append(f"its women come from only {clusters} clusters, so its intervals may be too narrow")
    for name, model in (("first births", rates.first), ("later births", rates.later)):
        by_status = defaultdict(list)
        for (term, level), status in zip(model.names, model.status, strict=True):
            by_status[status.partition(" with ")[0]].append(f"{term} {level}".strip())
        if aliased := by_status[terms.ALIASED]:
            risks.append(f"{name}: held fixed, as aliased with other terms: {listed(aliased)}")
        for status, meaning in (
            (terms.NO_EXPOSURE, "no exposure, so no rate"),
            (terms.NO_BIRTHS, "no births, so a rate of zero"),
            (terms.SHARED, f"under {terms.SLOPE_BIRTHS} births, so a neighbour's trend"),
            (terms.LEFT_OUT, "too few births for these terms of the extended model"),
        ):
            if by_status[status]:
                yield f"{name}: {meaning}: {listed(by_status[status], most=20)}"
    if counts.early:
        yield f"births before February {population.periods.start}, which add only to parity: {counts.early:,}"
    if counts.young:
        young = f"births by the mother's {FIRST_AGE}th birthday"
        yield f"{young}, outside the first-birth model: {counts.young:,}"
    for note in risks:
        warn(f"{population.title}: {note}")
    yield from risks
