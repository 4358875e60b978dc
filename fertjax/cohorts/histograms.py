"""The ratios of histograms of completed cohorts. Their women are resampled one by one."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fertjax.cohorts.progression import as_factors, cumulative_counts, ratios
from fertjax.cohorts.samples import FACTORS, TOP, CohortSample, PopulationName, populations_of, survey_rng
from fertjax.cohorts.settings import Settings
from fertjax.data.dating import date_histograms
from fertjax.data.histograms import CLOSED, Histograms
from fertjax.runtime.errors import InputError, listed, warn


def _origin(histograms: Histograms) -> str:
    """How messages name this input."""
    return ", ".join(source.name for source in histograms.sources) or "histograms"


def histogram_populations(histograms: Histograms, by: Sequence[str]) -> list[PopulationName]:
    """The population of each histogram."""
    carried = histograms.carried.rename(columns=lambda name: re.sub("(?i)^population$", "population", name))
    if lacking := [name for name in by if name not in carried]:
        raise InputError(
            f"{_origin(histograms)}: --by {lacking[0]} needs a column that is constant within each "
            f"histogram; it has {listed(list(carried)) or 'none'}"
        )
    return populations_of(carried, by)


def histogram_samples(
    histograms: Histograms, populations: Sequence[PopulationName], settings: Settings, caps: Mapping[str, int]
) -> tuple[list[CohortSample], list[str]]:
    """A sample for each histogram, and a message about those that have no cohort."""
    origin = _origin(histograms)
    synthetic = histograms.synthetic
    universes = histograms.carried.get("universe", pd.Series()).dropna()
    datings = date_histograms(histograms)
    samples, undated, young = [], [], []
    for row, (name, population) in enumerate(zip(histograms.surveys, populations, strict=True)):
        dating = datings[row]
        if np.isnan(dating.cohort):
            undated.append(name)
        elif dating.youngest_age < settings.complete_from:
            young.append(name)
        else:
            cap = caps.get(population.area, TOP)
            values, women = _estimate(histograms, row, cap, settings)
            samples.append(
                CohortSample(
                    population=population,
                    survey=name,
                    year=dating.year or np.nan,
                    cohort=np.array([dating.cohort]),
                    ages=(dating.ages,),
                    projected=np.zeros(1, bool),
                    values=values[:, None],
                    women=women[None],
                    source="histogram",
                    cap=cap,
                    synthetic=synthetic[row],
                    universe=universes.get(row),
                )
            )
    faults = []
    if undated:
        faults.append(
            f"{origin}: no cohort is given for {listed(undated)}; add a column `cohort` with the women's "
            "year of birth, such as 1950 or 1950-1954, or the columns `year` and `ages`; or name them, as in "
            "--columns cohort=COLUMN"
        )
    if young:
        message = (
            f"{origin}: {listed(young)} are left out, as their women are under {settings.complete_from}; "
            "only survey files allow the projection of unfinished families"
        )
        if samples:
            warn(message)
        else:
            faults.append(message)
    _warn_of_duplicates(origin, samples)
    return samples, faults


def _estimate(histograms: Histograms, row: int, cap: int, settings: Settings) -> tuple[np.ndarray, ...]:
    classes = histograms.classes(row)
    counts = np.array(list(classes.values()))
    low = np.array([span.low for span in classes])
    middle = np.array([(span.low + (span.high or span.low)) / 2 for span in classes])
    random = survey_rng(settings.seed, histograms.surveys[row])
    drawn = random.multinomial(max(round(counts.sum()), 1), counts / counts.sum(), settings.replicates)
    draws = np.vstack([counts, drawn])
    by_parity = draws @ (np.minimum(low, TOP)[:, None] == np.arange(FACTORS))
    totals = cumulative_counts(by_parity, draws @ (np.clip(middle, TOP - 1, cap) - (TOP - 1)))
    # An open or a grouped class hides how many of its women went beyond its lowest parity.
    hidden = np.pad(histograms.joined[row], (0, FACTORS))[: FACTORS + 1]
    hidden[FACTORS] = False
    if histograms.top[row] != CLOSED and histograms.top[row] < cap:
        hidden[histograms.top[row] + 1 :] = True
    totals[:, hidden] = np.nan
    return as_factors(ratios(totals), cap), totals[0, :FACTORS]


def _warn_of_duplicates(origin: str, samples: Sequence[CohortSample]) -> None:
    keys = [(sample.population.name, str(sample.year), sample.cohort[0]) for sample in samples]
    counts = Counter(keys)
    if duplicates := [sample.survey for sample, key in zip(samples, keys, strict=True) if counts[key] > 1]:
        warn(
            f"{origin}: several histograms share a population, a cohort and a year, and are averaged as "
            f"independent samples: {listed(duplicates, most=4)}. If they are different groups of women, set "
            "them apart with --by COLUMN or a column `population`, or choose with --where"
        )
