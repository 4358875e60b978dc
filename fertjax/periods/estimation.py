"""From populations to tidy tables. Nothing here reads or writes a file, or draws."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.periods import model as terms
from fertjax.periods.episodes import FIRST_AGE, TOP
from fertjax.periods.indicators import Indicator, indicators_of
from fertjax.periods.lifetable import duration_edges
from fertjax.periods.observed import Lexis, lexis, wanting_no_more
from fertjax.periods.pathways import Lines, Series, measure, pathways_table, stacked
from fertjax.periods.poisson import COEFFICIENTS
from fertjax.periods.populations import Population
from fertjax.periods.regression import Rates, fit_rates
from fertjax.periods.settings import Settings
from fertjax.runtime.errors import InputError, listed, warn

DRAWS = 2_000
WOMEN_AT_ONCE = 4_000_000
"""The populations of up to so many women are fitted together, which bounds the memory for their cells."""

OVERALL = ("padtfr", "median_closed", "B60", "ppr_1plus", "b60_60", "B30", "b30_30")
BY_PARITY = ("B60", "median_closed", "b60_60", "B30", "b30_30")
_PREFERENCES = ["survey", "year", "parity", "share", "share_se", "n"]


class Estimates(NamedTuple):
    """The tables, by the names of their files, and the lines behind the two residual measures."""

    tables: dict[str, pd.DataFrame]
    lines: Lines


def estimate(populations: Sequence[Population], settings: Settings) -> Estimates:
    """Every table of the method. A population that cannot be fitted has a row of `pathways` that says why."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    points, draws, failures = [], [], {}
    for place, (population, rates) in enumerate(_fitted(populations, settings)):
        tables = {"want_no_more": _preferences(population)}
        starts = [] if isinstance(rates, str) else _starts(population, rates)
        if isinstance(rates, str) or not starts:
            failures[place] = rates if isinstance(rates, str) else "no period has births in both models"
            points.append(measure(Series.missing()))
            draws.append({name: np.full(DRAWS, np.nan) for name in points[-1]})
        else:
            seen = lexis(population)
            twins = 0.0 if settings.paper else float(seen.twins)
            found = indicators_of(rates, population.periods, starts, twins, settings.closure)
            tables |= _life_tables(found, starts, seen, population.periods, settings.closure)
            tables["coefficients"] = coefficient_table(rates)
            tables["notes"] = pd.DataFrame({"note": list(_notes(population, rates, seen, starts))}, dtype=str)
            # A stream of its own, so that a population's probabilities do not depend on its company.
            random = np.random.default_rng([settings.seed, zlib.crc32(ascii(population.name).encode())])
            errors = random.standard_normal((DRAWS, found["padtfr"].loadings.shape[-1]))
            points.append(measure(Series(*(found[name].value for name in Series._fields))))
            draws.append(measure(Series(*(found[name].draws(errors) for name in Series._fields))))
        for name, table in tables.items():
            parts[name].append(table.set_axis(np.full(len(table), place)))
    messages = [f"{populations[place].name}: {reason}" for place, reason in failures.items()]
    if len(failures) == len(populations):
        raise InputError("\n".join(messages))
    for message in messages:
        warn(f"{message}; it has no estimates")
    pathways, lines = pathways_table(stacked(points), settings.refit, stacked(draws))
    for place, reason in failures.items():
        pathways.loc[place, "status"] = reason
    pathways = pathways.assign(surveys=[len(population.samples) for population in populations])
    keys = pd.DataFrame([{"population": own.name, **own.carried} for own in populations])
    joined = {name: pd.concat([own for own in some if len(own)] or some) for name, some in parts.items()}
    return Estimates(
        {name: _keyed(keys, own) for name, own in (joined | {"pathways": pathways}).items()}, lines
    )


def _keyed(keys: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    if taken := keys.columns.intersection(table.columns).tolist():
        raise InputError(f"--by cannot be {taken[0]}, which is a column of the results")
    return pd.concat([keys.loc[table.index].reset_index(drop=True), table.reset_index(drop=True)], axis=1)


def _fitted(
    populations: Sequence[Population], settings: Settings
) -> Iterator[tuple[Population, Rates | str]]:
    sizes = np.array([sum(sample.members.sum() for sample in own.samples) for own in populations])
    batch = (np.cumsum(sizes) - sizes) // WOMEN_AT_ONCE
    for number in np.unique(batch):
        some = [populations[place] for place in np.flatnonzero(batch == number).tolist()]
        yield from zip(some, fit_rates(some, settings), strict=True)


def _starts(population: Population, rates: Rates) -> list[int]:
    """The periods to report, but for those whose level one of the models cannot tell."""
    first, later = (own.levels_that_are(terms.PERIOD, terms.ESTIMATED, terms.REFERENCE) for own in rates[:2])
    known = np.array(population.periods)[np.intersect1d(first, later)]
    return [start for start in population.reported if start in known]


def _life_tables(
    found: dict[str, Indicator], starts: list[int], seen: Lexis, periods: range, closure: int
) -> dict[str, pd.DataFrame]:
    places = [periods.index(start) for start in starts]
    extrapolated, edges = seen.extrapolated[places].astype(int), duration_edges(closure)

    def table(keys: dict[str, Any], indicators: dict[str, Indicator]) -> pd.DataFrame:
        rows = len(next(iter(keys.values()))) if keys else 1
        columns = {"period_start": np.repeat(starts, rows)}
        columns |= {name: np.tile(values, len(starts)) for name, values in keys.items()}
        errors: dict[str, np.ndarray] = {}
        for name, indicator in indicators.items():
            errors |= indicator.columns(name)
            columns[name] = errors.pop(name)
        return pd.DataFrame(columns | {"extrapolated": np.repeat(extrapolated, rows)} | errors)

    def from_parity_0(own: Indicator) -> Indicator:
        value, loadings = (np.insert(array, 0, np.nan, axis=1) for array in own[:2])
        return Indicator(value, loadings, own.is_share)

    overall = table({}, {name: found[name] for name in OVERALL})
    overall.insert(1, "excluded", 0)
    overall.insert(3, "un_tfr", np.nan)
    after = overall.columns.tolist().index("extrapolated") + 1
    overall.insert(after, "survey_tfr", seen.tfr[places])
    overall.insert(after, "oldest_age", seen.oldest_age[places])
    by_parity = {"ppr": found["ppr"]} | {
        name: from_parity_0(found[f"{name}_by_parity"]) for name in BY_PARITY
    }
    return {
        "indicators": overall,
        "indicators_by_parity": table({"parity": np.arange(TOP + 1)}, by_parity),
        "rates_by_duration": table(
            {"duration_start": edges[:-1], "duration_end": edges[1:]}, {"rate": found["rate"]}
        ),
    }


def coefficient_table(rates: Rates) -> pd.DataFrame:
    """Both models, a row for each term and level."""
    errors, rows = np.sqrt(np.maximum(np.diag(rates.covariance), 0)), []
    for name, model, offset in (("first", rates.first, 0), ("later", rates.later, COEFFICIENTS)):
        for place, ((term, level), status) in enumerate(zip(model.names, model.status, strict=True)):
            # The authors' first-birth model is of yearly rates.
            value = rates.coefficients[offset + place] + (np.log(12) if offset + place == 0 else 0)
            known = status in (terms.ESTIMATED, terms.REFERENCE, terms.ALIASED)
            se = errors[offset + place] if status == terms.ESTIMATED else np.nan
            rows.append((name, term, level, value if known else np.nan, se, status))
    return pd.DataFrame(rows, columns=["model", "term", "level", "coefficient", "se", "status"])


def _preferences(population: Population) -> pd.DataFrame:
    rows = [
        {"survey": sample.survey.survey, "year": sample.year, **row}
        for sample in population.samples
        for row in wanting_no_more(sample)
    ]
    return pd.DataFrame(rows, columns=_PREFERENCES)


def _notes(population: Population, rates: Rates, seen: Lexis, starts: list[int]) -> Iterator[str]:
    """What was left out, held or borrowed. The user is also warned of what may bias the estimates."""
    grave = []
    if len(population.samples) == 1:
        grave.append("it has one survey, so its trends rest on recall, and its early periods on young women")
    if lost := [terms.period_label(start) for start in population.reported if start not in starts]:
        grave.append(f"{listed(lost)}: no life table, for want of first or of later births")
    if (oldest := int(seen.oldest_age.max())) < 49:
        grave.append(
            f"no woman was seen above age {oldest}, so its life tables have no births after that age"
        )
    elif seen.extrapolated[population.periods.index(starts[-1])]:
        grave.append("its last period, on which the classes rest, lacks women of some ages from 15 to 49")
    if np.isnan(rates.covariance).any():
        grave.append("a survey has a single cluster, so there are no standard errors or probabilities")
    elif (
        clusters := sum(len(np.unique(own.survey.cluster[own.members])) for own in population.samples)
    ) < 30:
        grave.append(f"its women come from only {clusters} clusters, so its intervals may be too narrow")
    for name, model in (("first births", rates.first), ("later births", rates.later)):
        own = defaultdict(list)
        for (term, level), status in zip(model.names, model.status, strict=True):
            own[terms.SHARED if status.startswith(terms.SHARED) else status].append(f"{term} {level}".strip())
        if own[terms.ALIASED]:
            grave.append(f"{name}: held fixed, as aliased with other terms: {listed(own[terms.ALIASED])}")
        for status, meaning in (
            (terms.NO_EXPOSURE, "no exposure, so no rate"),
            (terms.NO_BIRTHS, "no births, so a rate of zero"),
            (terms.SHARED, f"under {terms.SLOPE_BIRTHS} births, so a neighbour's trend"),
            (terms.LEFT_OUT, "too few births for these terms of the extended model"),
        ):
            if own[status]:
                yield f"{name}: {meaning}: {listed(own[status], most=20)}"
    if seen.early:
        yield f"births before February {population.periods.start}, which add only to parity: {seen.early:,}"
    if seen.young:
        yield f"births by the mother's {FIRST_AGE}th birthday, outside the first-birth model: {seen.young:,}"
    for note in grave:
        warn(f"{population.name}: {note}")
    yield from grave
