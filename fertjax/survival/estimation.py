"""From populations to tidy tables. Nothing here reads or writes a file, or draws."""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import ceil, floor
from typing import NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.checks import ALL_WOMEN
from fertjax.data.design import Design
from fertjax.data.populations import Population, check_span
from fertjax.inference.hardware import Hardware
from fertjax.runtime.errors import InputError, warn
from fertjax.runtime.progress import Progress
from fertjax.runtime.threads import thread_pool
from fertjax.survival import first_births, likelihood, status
from fertjax.survival.attribution import Fitted, attribute
from fertjax.survival.checks import check_table
from fertjax.survival.fitting import Optima, Problem, fit
from fertjax.survival.histories import Histories, histories_of
from fertjax.survival.parameters import STARTS
from fertjax.survival.programs import Programs
from fertjax.survival.replicas import Process, replicate, resampled
from fertjax.survival.settings import MECHANISMS, Settings
from fertjax.survival.tables import TOTAL, Tables
from fertjax.survival.timeline import FEWEST_YEARS, Timeline
from fertjax.survival.uncertainty import errors_of

FEWEST_LATER_BIRTHS, FEWEST_CLUSTERS = 500, 30
REPLICA_WOMEN = 60_000
WOMEN_AT_ONCE = 1_000_000
"""Populations are fitted together up to so many women, or as many as fill a tile."""


class _Case(NamedTuple):
    """A population that can be fitted, and the years to compare."""

    population: Population
    histories: Histories
    design: Design
    timeline: Timeline
    start: int
    end: int


class Estimates(NamedTuple):
    tables: dict[str, pd.DataFrame]
    """By the names of their files."""
    draws: dict[str, pd.DataFrame]
    """For each fitted population: draws of each mechanism's part, of their total, and of `targets`."""


def estimate(
    populations: Sequence[Population], settings: Settings, hardware: Hardware, progress: bool
) -> Estimates:
    """A population that cannot be fitted has blank rows of `attribution`, whose status says why."""
    parts: dict[str, dict[str, pd.DataFrame]] = defaultdict(dict)
    failures: dict[str, str] = {}
    draws = {}
    with thread_pool(hardware.threads) as pool, Progress("fitted", len(populations), progress) as bar:
        programs = None
        for cases in _batches(populations, settings, max(hardware.tile, hardware.threads), failures):
            programs = programs or Programs(hardware, pool)
            problems = [Problem.of(case.histories, case.timeline) for case in cases]
            for case, problem, optima in zip(cases, problems, fit(problems, programs), strict=True):
                tables, draws[case.population.name] = _results(case, problem, optima, settings.seed, programs)
                for name, table in tables.items():
                    parts[name][case.population.name] = table
                bar.advance(1)
    if not draws:
        raise InputError("\n".join(f"{name}: {reason}" for name, reason in failures.items()))
    for name, reason in failures.items():
        warn(f"{name}: {reason}; it has no estimates")
        parts["attribution"][name] = pd.DataFrame({"mechanism": [*MECHANISMS, TOTAL], "status": reason})
    keys = pd.DataFrame([one.columns for one in populations], pd.Index([one.name for one in populations]))
    return Estimates({name: _with_keys(tables, keys) for name, tables in parts.items()}, draws)


def _with_keys(tables: dict[str, pd.DataFrame], keys: pd.DataFrame) -> pd.DataFrame:
    table = pd.concat(tables, names=["population", None]).reset_index("population")
    table = table.iloc[keys.index.get_indexer(pd.Index(table["population"])).argsort(kind="stable")]
    years = dict.fromkeys(table.columns.intersection(["start", "end"]), "Int64")
    return table.astype(years).join(keys, on="population").reset_index(drop=True)


def _batches(
    populations: Sequence[Population], settings: Settings, most: int, failures: dict[str, str]
) -> Iterator[list[_Case]]:
    cases: list[_Case] = []
    for population in populations:
        try:
            cases.append(_case(population, settings))
        except InputError as error:
            failures[population.name] = str(error).removeprefix(f"{population.name}: ")
        if len(cases) == most or sum(len(one.histories.women.born) for one in cases) > WOMEN_AT_ONCE:
            yield cases
            cases = []
    if cases:
        yield cases


def _case(population: Population, settings: Settings) -> _Case:
    histories, design = histories_of(population)
    if (births := int(histories.deliveries.is_closed.sum())) < FEWEST_LATER_BIRTHS:
        raise InputError(f"too few second and later births ({births} of the {FEWEST_LATER_BIRTHS} needed)")
    timeline = Timeline.of(histories.women)
    check_span(population.name, round(timeline.last - timeline.first))
    if timeline.end - timeline.start < FEWEST_YEARS:
        raise InputError(
            f"its women were born within too few years to show {FEWEST_YEARS} years of change at all ages; "
            "give women of all ages, or more surveys"
        )
    start = timeline.start if settings.start is None else settings.start
    end = timeline.end if settings.end is None else settings.end
    first, last = ceil(timeline.first), floor(timeline.last)
    if not (first <= start <= last and first <= end <= last):
        raise InputError(f"its histories cover {first} to {last}, and so cannot compare {start} with {end}")
    if start >= end:
        raise InputError(f"the start, {start}, must be before the end, {end}; give both --start and --end")
    return _Case(population, histories, design, timeline, start, end)


def _results(
    case: _Case, problem: Problem, optima: Optima, seed: int, programs: Programs
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    # Seeded by name, so that a population's results do not depend on the other populations.
    random = np.random.default_rng([seed, zlib.crc32(ascii(case.population.name).encode())])
    first = first_births.fit_first_births(case.histories, case.timeline, len(case.design.stratum))
    fits = [
        Fitted(np.append(one, first.coefficients), case.histories.twinning, case.timeline)
        for one in optima.parameters
    ]
    vector = optima.parameters[optima.best]
    errors = errors_of(problem, optima, first, case.design, programs, random)
    results = Tables(fits[optima.best], errors, case.start, case.end, programs)
    checks = _checks(case, problem, vector, first.coefficients, programs, random)

    by_start = np.array(
        [attribute(one, case.start, case.end, programs).value[: len(MECHANISMS)] for one in fits]
    )
    gaps = optima.log_likelihood.max() - optima.log_likelihood
    draws = pd.DataFrame(results.draws(results.whole)[:, : len(MECHANISMS) + 1], columns=[*MECHANISMS, TOTAL])
    draws["targets"] = results.draws(results.targets())[:, 0]
    faults = [
        *([] if optima.has_converged[optima.best] else [status.Fault("not converged")]),
        *status.misfits(checks),
        *status.confusions(draws[list(MECHANISMS)].to_numpy()),
        *status.blurred_stopping(vector, by_start[optima.best]),
        *status.rivals(gaps, by_start),
        *map(status.Fault, _faults_of_sample(case)),
    ]
    if faults:
        warn(f"{case.population.title}: {status.status_of(faults)}")
    between = {
        "attribution": results.attribution().assign(status=status.status_of(faults)),
        "separable": results.sums({" + ".join(group): group for group in status.groups_of(faults)}),
        "stopping_split": results.stopping_split(),
    }
    for table in between.values():
        table.insert(0, "end", case.end)
        table.insert(0, "start", case.start)
    searches = {
        "search": list(STARTS),
        "log_likelihood": optima.log_likelihood,
        "converged": optima.has_converged,
    }
    return between | results.paths() | {
        "stopping_by_parity": results.stopping_by_parity(),
        "behaviour": results.behaviour(),
        "checks": checks,
        "optima": pd.DataFrame(searches | dict(zip(MECHANISMS, by_start.T, strict=True))),
    }, draws


def _checks(
    case: _Case,
    problem: Problem,
    vector: np.ndarray,
    coefficients: np.ndarray,
    programs: Programs,
    random: np.random.Generator,
) -> pd.DataFrame:
    ((births, stopping),) = programs.map(
        likelihood.births_and_stopping, [(vector.astype(np.float32), problem.calendar)]
    )
    rates = np.exp(first_births.design(case.timeline) @ coefficients).reshape(-1, first_births.DATES)
    process = Process(case.timeline, rates, births, stopping, case.histories.twinning)
    replica = replicate(process, resampled(case.histories.women, REPLICA_WOMEN, random), random)
    return check_table(case.histories, replica, case.start, case.end)


def _faults_of_sample(case: _Case) -> Iterator[str]:
    universes = {sample.survey.universe(sample.factor) for sample in case.population.samples}
    if selected := sorted(universes - {ALL_WOMEN}):
        yield f"first births are of {' and '.join(selected)} only, who are selected for having them early"
    if (clusters := len(np.unique(case.histories.women.cluster))) < FEWEST_CLUSTERS:
        yield f"only {clusters} clusters, so the intervals may be too narrow"
