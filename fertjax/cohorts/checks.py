"""The paper's two checks: projected against later observed ratios, and total fertility against others'."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from fertjax.cohorts.cohort_tables import TableInput, read_cohort_table
from fertjax.cohorts.intervals import with_interval
from fertjax.cohorts.samples import TOP, UNNAMED, CohortSample
from fertjax.cohorts.smoothing import interpolation_matrix
from fertjax.data.histograms import with_provenance
from fertjax.data.tables import TableOptions
from fertjax.runtime.errors import InputError, listed, warn
from fertjax.runtime.provenance import Source

PROJECTION_COLUMNS = (
    *("cohort", "parity", "survey", "ages", "later_survey", "projected", "observed"),
    *("difference", "difference_lo", "difference_hi"),
)
MEAN_AGES = (15, 45)
_FORMS = "an outside series has the columns cohort,total_fertility or year,tfr,mean_age"


def projection_check(samples: Sequence[CohortSample], min_women: int) -> pd.DataFrame:
    """Each projected ratio beside that of every later survey whose completed cohorts enclose its own."""
    rows, differences = [], []
    draws = min(len(sample.values) for sample in samples)
    surveys = [sample for sample in samples if sample.source != "table"]
    for sample, later in product([sample for sample in surveys if sample.projected.any()], surveys):
        if later.year > sample.year:
            for point, parity, observed in _observed_later(sample, later, min_women):
                projected = sample.values[:draws, point, parity]
                labels = sample.cohort[point], parity, sample.survey, sample.ages[point], later.survey
                rows.append((*labels, projected[0], observed[0]))
                differences.append(projected - observed[:draws])
    table = pd.DataFrame(rows, columns=list(PROJECTION_COLUMNS[:-3]))
    return table.assign(**with_interval("difference", np.reshape(differences, (len(rows), draws)).T))


def _observed_later(
    sample: CohortSample, later: CohortSample, min_women: int
) -> Iterator[tuple[int, int, np.ndarray]]:
    cohorts = later.cohort[~later.projected]
    for point in np.flatnonzero(sample.projected):
        if cohorts.min(initial=np.inf) <= sample.cohort[point] <= cohorts.max(initial=-np.inf):
            weights = interpolation_matrix(cohorts, sample.cohort[[point]])[0]
            near = np.flatnonzero(~later.projected)[weights > 0]
            observed = np.einsum("p,dpf->df", weights[weights > 0], later.values[:, near])
            enough = np.minimum(later.women[near].min(axis=0), sample.women[point]) >= min_women
            known = enough & ~np.isnan(observed[0] + sample.values[0, point])
            for parity in np.flatnonzero(known[:TOP]):
                yield int(point), int(parity), observed[:, parity]


def read_outside(
    given: TableInput, options: TableOptions, mean_age: float | None
) -> tuple[pd.DataFrame, Source]:
    """Total fertility by `population`, `series` and `cohort`. Period rates move back by the mean age."""
    options = replace(options, where=(), sheet=None)
    table = read_cohort_table(given, options, lambda key: key in ("total_fertility", "tfr"))
    if table is None:
        name = "DataFrame" if isinstance(given, pd.DataFrame) else given
        raise InputError(f"{name}: there is no column 'total_fertility' or 'tfr'; {_FORMS}")
    level = table.numbers(["total_fertility" if "total_fertility" in table.keys else "tfr"], 0, 20)[:, 0]
    if "cohort" in table.keys:
        date = cohort = table.years("cohort")
    else:
        table.require("year", example=_FORMS)
        ages = table.numbers(["mean_age"], *MEAN_AGES)[:, 0] if "mean_age" in table.keys else level * np.nan
        ages = ages if mean_age is None else np.nan_to_num(ages, nan=mean_age)
        if (no_age := np.isnan(ages) & ~np.isnan(level)).any():
            raise InputError(
                f"{table.location(no_age.argmax())}: a period's rate needs the mean age at childbearing to "
                "find its cohort; give a column mean_age, or --mean-age"
            )
        date = table.years("year")
        cohort = date - ages
    series = table.text("series" if "series" in table.keys else "source")
    outside = pd.DataFrame(
        {
            "population": [population.name for population in table.populations()],
            "series": np.where(series == "", "outside", series),
            "cohort": cohort,
            "outside": level,
            "synthetic": table.synthetic(),
        }
    )
    if (repeated := outside[["population", "series"]].assign(date=date).duplicated()).any():
        row = int(repeated.argmax())
        raise InputError(
            f"{table.location(row)}: {date[row]:g} comes twice; set the rows apart with a column "
            "`population` or `series`"
        )
    if blank := int(np.isnan(level).sum()):
        warn(f"{table.source.name}: {blank:,} rows have no value, and are left out")
    return outside.dropna(), table.source


def outside_check(cohorts: pd.DataFrame, outside: pd.DataFrame | None) -> pd.DataFrame:
    """Our total fertility beside each outside series, interpolated to the cohorts that both cover."""
    names = list(cohorts.population.unique())
    outside = pd.DataFrame(columns=["population", "series", "cohort"]) if outside is None else outside
    if len(names) == 1 and set(outside.population) == {UNNAMED}:
        outside = outside.assign(population=names[0])
    labels = list(cohorts.columns[: list(cohorts).index("cohort") + 1])
    cohorts = cohorts[[*labels, "total_fertility", "total_fertility_lo", "total_fertility_hi"]]
    estimates = dict(list(cohorts.dropna(subset="total_fertility").groupby("population")))
    empty = cohorts.iloc[:0].assign(series="", outside=np.nan)
    parts, unmatched = [], []
    for (population, series), reference in outside.sort_values("cohort").groupby(["population", "series"]):
        part = estimates.get(str(population), empty)
        part = part[part.cohort.between(reference.cohort.min(), reference.cohort.max())]
        if part.empty:
            unmatched.append(population)
            continue
        interpolated = np.interp(part.cohort, reference.cohort, reference.outside)
        part = part.assign(series=str(series), outside=interpolated)
        parts.append(with_provenance(part, reference.synthetic.any()))
    if unmatched:
        warn(
            f"the outside series of {listed(list(dict.fromkeys(unmatched)))} meet no cohort of a population "
            f"of that name; the populations are {listed(names)}"
        )
    table = pd.concat(parts, ignore_index=True) if parts else empty
    return table.assign(difference=table.total_fertility - table.outside)
