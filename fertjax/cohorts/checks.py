"""The paper's two checks: projected against later observed ratios, and total fertility against others'."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from fertjax.cohorts.cohort_tables import Given, read_labelled
from fertjax.cohorts.histograms import UNNAMED
from fertjax.cohorts.intervals import with_interval
from fertjax.cohorts.samples import TOP, Sample
from fertjax.cohorts.smoothing import interpolation_matrix
from fertjax.data.histograms import PROVENANCE, SYNTHETIC
from fertjax.data.tables import TableOptions
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

PROJECTION_COLUMNS = (
    *("cohort", "parity", "survey", "ages", "later_survey", "projected", "observed"),
    *("difference", "difference_lo", "difference_hi"),
)
MEAN_AGES = (15, 45)
_FORMS = "an outside series has the columns cohort,total_fertility or year,tfr,mean_age"


def projection_check(samples: Sequence[Sample], min_women: int) -> pd.DataFrame:
    """Each projected ratio beside that of every later survey whose completed cohorts enclose its own."""
    rows, differences = [], []
    draws = min(len(sample.values) for sample in samples)
    projecting = [sample for sample in samples if sample.source != "table"]
    for sample, later in permutations(projecting, 2) if any(s.projected.any() for s in samples) else ():
        if later.year > sample.year:
            for point, parity, observed in _enclosed(sample, later, min_women):
                projected = sample.values[:draws, point, parity]
                about = sample.cohort[point], parity, sample.survey, sample.ages[point], later.survey
                rows.append((*about, projected[0], observed[0]))
                differences.append(projected - observed[:draws])
    table = pd.DataFrame(rows, columns=list(PROJECTION_COLUMNS[:-3]))
    return table.assign(**with_interval("difference", np.reshape(differences, (len(rows), draws)).T))


def _enclosed(sample: Sample, later: Sample, min_women: int) -> Iterator[tuple[int, int, np.ndarray]]:
    cohorts = later.cohort[~later.projected]
    for point in np.flatnonzero(sample.projected):
        if cohorts.min(initial=np.inf) <= sample.cohort[point] <= cohorts.max(initial=-np.inf):
            weights = interpolation_matrix(cohorts, sample.cohort[[point]])[0]
            near = np.flatnonzero(~later.projected)[weights > 0]
            observed = np.einsum("p,dpf->df", weights[weights > 0], later.values[:, near])
            enough = np.minimum(later.women[near].min(axis=0), sample.women[point]) >= min_women
            known = enough & ~np.isnan(observed[0] + sample.values[0, point])
            yield from (
                (int(point), int(parity), observed[:, parity]) for parity in np.flatnonzero(known[:TOP])
            )


def read_outside(given: Given, options: TableOptions, mean_age: float | None) -> tuple[pd.DataFrame, Source]:
    """Total fertility by `population`, `series` and `cohort`. Period rates move back by the mean age."""
    options = replace(options, where=(), sheet=None)
    table = read_labelled(given, options, lambda key: key in ("total_fertility", "tfr"))
    if table is None:
        name = "DataFrame" if isinstance(given, pd.DataFrame) else given
        raise InputError(f"{name}: there is no column 'total_fertility' or 'tfr'; {_FORMS}")
    level = table.numbers(["total_fertility" if "total_fertility" in table.keys else "tfr"], 0, 20)[:, 0]
    if "cohort" in table.keys:
        dated = cohort = table.years("cohort")
    else:
        table.require("year", example=_FORMS)
        ages = table.numbers(["mean_age"], *MEAN_AGES)[:, 0] if "mean_age" in table.keys else level * np.nan
        ages = ages if mean_age is None else np.nan_to_num(ages, nan=mean_age)
        for row in np.flatnonzero(np.isnan(ages) & ~np.isnan(level))[:1]:
            raise InputError(
                f"{table.place(row)}: a period's rate needs the mean age at childbearing to find its cohort; "
                "give a column mean_age, or --mean-age"
            )
        dated = table.years("year")
        cohort = dated - ages
    series = table.text("series" if "series" in table.keys else "source")
    found = pd.DataFrame(
        {
            "population": [population.name for population in table.populations()],
            "series": np.where(series == "", "outside", series),
            "cohort": cohort,
            "outside": level,
            "synthetic": table.synthetic(),
        }
    )
    for row in np.flatnonzero(found[["population", "series"]].assign(dated=dated).duplicated())[:1]:
        raise InputError(
            f"{table.place(row)}: {dated[row]:g} comes twice; set the rows apart with a column `population` "
            "or `series`"
        )
    if blank := int(np.isnan(level).sum()):
        warn(f"{table.source.name}: {blank:,} rows have no value, and are left out")
    return found.dropna(), table.source


def outside_check(cohorts: pd.DataFrame, outside: pd.DataFrame | None) -> pd.DataFrame:
    """Our total fertility beside each outside series, interpolated to the cohorts that both cover."""
    names = list(cohorts.population.unique())
    outside = pd.DataFrame(columns=["population", "series", "cohort"]) if outside is None else outside
    if len(names) == 1 and set(outside.population) == {UNNAMED}:
        outside = outside.assign(population=names[0])
    own = ["total_fertility", "total_fertility_lo", "total_fertility_hi"]
    lead = list(cohorts.columns[: list(cohorts).index("cohort") + 1])
    ours = dict(list(cohorts.dropna(subset="total_fertility")[[*lead, *own]].groupby("population")))
    empty = cohorts[[*lead, *own]].iloc[:0].assign(series="", outside=np.nan)
    parts, unmatched = [], []
    for (population, series), theirs in outside.sort_values("cohort").groupby(["population", "series"]):
        part = ours.get(str(population), empty)
        part = part[part.cohort.between(theirs.cohort.min(), theirs.cohort.max())]
        if part.empty:
            unmatched.append(population)
            continue
        part = part.assign(series=str(series), outside=np.interp(part.cohort, theirs.cohort, theirs.outside))
        parts.append(part.assign(**{PROVENANCE: SYNTHETIC}) if theirs.synthetic.any() else part)
    if unmatched:
        warn(
            f"the outside series of {listed(list(dict.fromkeys(unmatched)))} meet no cohort of a population "
            f"of that name; the populations are {listed(names)}"
        )
    table = pd.concat(parts, ignore_index=True) if parts else empty
    return table.assign(difference=table.total_fertility - table.outside)
